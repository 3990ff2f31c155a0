import type { Content } from '@google/genai';
import type { Message } from '../messages.ts';

/** A history in Google's type, which our public SDK promises for `transcript`. */
export type Transcript = Content[];

/** Tells the API not to check the signature of a call that has none. */
const UNSIGNED = 'skip_thought_signature_validator';

/** Gemini wants a signature on the first call of each reply, and cannot read others' reasoning. */
export function toContents(history: Message[]): Message[] {
  return history.map((message) => {
    const first = message.parts.find((part) => part.functionCall);
    const parts = message.parts
      .filter((part) => !part.reasoning)
      .map((part) => (part === first ? { thoughtSignature: UNSIGNED, ...part } : part));
    return { ...message, parts };
  });
}
