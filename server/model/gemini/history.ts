import type { Content } from '@google/genai';
import { isResponses, listCalls, type Message, respondTo } from '../messages.ts';

/** A history in Google's own type, which is how the SDK shows a conversation. */
export type Transcript = Content[];

/** Stands between results and the user's next words, which may not share a message. */
const BRIDGE = 'I have the results.';
/** Tells the API not to check the signature of a call that has none. */
const UNSIGNED = 'skip_thought_signature_validator';

/** Roles alternate, every call has its response, and a message of responses holds nothing else. */
export function shapeHistory(record: readonly Message[]): Message[] {
  const history: Message[] = [];
  for (const message of record.filter(({ parts }) => parts.length > 0)) {
    if (isResponses(message) && message.parts.length === listCalls(history.at(-1)).length) {
      history.push(message);
      continue;
    }
    closeCalls(history);
    const last = history.at(-1);
    if (isResponses(message) || (!last && message.role !== 'user')) continue;
    if (message.role === 'user' && isResponses(last)) {
      history.push({ role: 'model', parts: [{ text: BRIDGE }] }, message);
    } else if (last?.role === message.role) {
      history[history.length - 1] = withSignature({
        ...last,
        parts: [...last.parts, ...message.parts],
      });
    } else {
      history.push(withSignature(message));
    }
  }
  closeCalls(history);
  return history;
}

function closeCalls(history: Message[]): void {
  const error = 'There is no result: the call was interrupted, or the API refused its result.';
  const parts = listCalls(history.at(-1)).map((call) => respondTo(call, { error }));
  if (parts.length > 0) history.push({ role: 'user', parts });
}

function withSignature(message: Message): Message {
  const first = message.parts.find((part) => part.functionCall);
  if (!first || first.thoughtSignature) return message;
  const signed = { ...first, thoughtSignature: UNSIGNED };
  return { ...message, parts: message.parts.map((part) => (part === first ? signed : part)) };
}
