/** An image, a sound or a document. */
export interface Media {
  mimeType: string;
  /** In base64. */
  data: string;
}

export interface ToolCall {
  id?: string;
  name?: string;
  args?: Record<string, unknown>;
}

export interface ToolResponse {
  id?: string;
  name?: string;
  /** `{ output }`, or `{ error }`. */
  response: Record<string, unknown>;
  parts?: { inlineData: Media }[];
}

/** Text, media, a call or its response. Stored conversations use these field names. */
export interface Part {
  text?: string;
  /** Set on text that sums up the model's thinking. */
  thought?: boolean;
  /** Gemini's encrypted record of its thinking. It must be sent back on the same part. */
  thoughtSignature?: string;
  /** Another vendor's record of the thinking, which goes back untouched, and only to that model. */
  reasoning?: { model: string; data: object };
  inlineData?: Media;
  functionCall?: ToolCall;
  functionResponse?: ToolResponse;
}

/** Responses to tool calls have the role `user`, and share their message with nothing else. */
export interface Message {
  role: 'user' | 'model';
  parts: Part[];
}

export function userMessage(text: string): Message {
  return { role: 'user', parts: [{ text }] };
}

/** The text of `parts`, without thoughts. */
export function joinText(parts: Part[]): string {
  return parts.map((part) => (part.thought ? '' : (part.text ?? ''))).join('');
}

/** A user's parts are separate items, such as a file and a prompt. A model's form one text. */
export function messageText({ role, parts }: Message): string {
  return parts.flatMap(({ text }) => text || []).join(role === 'user' ? '\n\n' : '');
}

/** Joins neighbouring text parts and drops empty ones. A part with a signature stays as it is. */
export function joinPlainParts(parts: Part[]): Part[] {
  const isPlain = (part?: Part): part is { text: string } =>
    part?.text !== undefined && !part.thoughtSignature;
  const joined: Part[] = [];
  for (const part of parts) {
    const last = joined.at(-1);
    if (isPlain(last) && isPlain(part)) last.text += part.text;
    else if (part.thoughtSignature || (part.text !== '' && Object.keys(part).length > 0))
      joined.push({ ...part });
  }
  return joined;
}

/** The types that Gemini takes in a tool's result. Any history may go to Gemini after a switch. */
export function fitsInToolResult({ mimeType }: Media): boolean {
  return /^(image\/(png|jpeg|webp)|application\/pdf|text\/plain)$/.test(mimeType);
}

export function listCalls(message?: Message): ToolCall[] {
  return message?.parts.flatMap((part) => part.functionCall ?? []) ?? [];
}

export function hasToolResults(message?: Message): boolean {
  return message?.parts.some((part) => part.functionResponse) ?? false;
}

export function respondTo(
  { id, name }: ToolCall,
  response: Record<string, unknown>,
  media: Media[] = [],
): Part {
  const parts = media.map((inlineData) => ({ inlineData }));
  return { functionResponse: { ...(id && { id }), name, response, ...(parts[0] && { parts }) } };
}

/** Signed thinking is valid only for the key and server that made it, so others need it removed. */
export function withoutSignatures(messages: readonly Message[]): Message[] {
  return messages.map(({ role, parts }) => ({
    role,
    parts: parts
      .map(({ thoughtSignature: _dropped, ...part }) => part)
      .filter((part) => part.text !== '' && !part.reasoning),
  }));
}
