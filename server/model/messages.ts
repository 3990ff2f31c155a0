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

/** A piece of a message: text, media, a call or its response. Conversations store these names. */
export interface Part {
  text?: string;
  /** Set on text that sums up the model's thinking. */
  thought?: boolean;
  /** The vendor's seal on that thinking, which must go back on the part that brought it. */
  thoughtSignature?: string;
  /** Another vendor's record of the thinking, which goes back untouched, and only to that model. */
  reasoning?: { model: string; data: object };
  inlineData?: Media;
  functionCall?: ToolCall;
  functionResponse?: ToolResponse;
}

/** Responses to calls are in a message of the user's, with nothing else. */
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

/** All the text of a message as one. The user's parts are separate things, and the model's are not. */
export function messageText({ role, parts }: Message): string {
  return parts.flatMap(({ text }) => text || []).join(role === 'user' ? '\n\n' : '');
}

/** Joins the pieces of text that streaming has parted, and drops what is empty. */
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

/** Whether a call's response may hold this media, as it must be stored for any model to take over. */
export function isPortableInToolResult({ mimeType }: Media): boolean {
  return /^(image\/(png|jpeg|webp)|application\/pdf|text\/plain)$/.test(mimeType);
}

export function listCalls(message?: Message): ToolCall[] {
  return message?.parts.flatMap((part) => part.functionCall ?? []) ?? [];
}

export function isResponses(message?: Message): boolean {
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

/** Signatures hold only for the key and back end that made them. */
export function withoutSignatures(messages: readonly Message[]): Message[] {
  return messages.map(({ role, parts }) => ({
    role,
    parts: parts
      .map(({ thoughtSignature: _dropped, ...part }) => part)
      .filter((part) => part.text !== '' && !part.reasoning),
  }));
}
