import type { Content } from '@google/genai';
import type { Message } from '../messages.ts';

/** A history in Google's own type, which is how the SDK shows a conversation. */
export type Transcript = Content[];

/** Tells the API not to check the signature of a call that has none. */
const UNSIGNED = 'skip_thought_signature_validator';

/** A shaped history as Gemini takes it: each step's first call signed, and no other's reasoning. */
export function toContents(history: Message[]): Message[] {
  return history.map((message) => {
    const first = message.parts.find((part) => part.functionCall);
    const isSigned = !first || first.thoughtSignature;
    if (isSigned && !message.parts.some((part) => part.reasoning)) return message;
    const parts = message.parts
      .filter((part) => !part.reasoning)
      .map((part) => (part === first ? { thoughtSignature: UNSIGNED, ...part } : part));
    return { ...message, parts };
  });
}
