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
      .filter((part) => part.text !== ''),
  }));
}
