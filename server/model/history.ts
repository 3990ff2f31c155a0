import { hasToolResults, listCalls, type Message, respondTo } from './messages.ts';

/** A model's message to insert between tool results and a new prompt, since roles must alternate. */
const BRIDGE = 'I have the results.';

/**
 * A conversation's record as every API accepts it, however it was cut short: roles alternate, every
 * call has its response, and a message of responses holds nothing else.
 */
export function shapeHistory(record: readonly Message[]): Message[] {
  const history: Message[] = [];
  for (const message of record.filter(({ parts }) => parts.some((part) => !part.reasoning))) {
    if (hasToolResults(message) && message.parts.length === listCalls(history.at(-1)).length) {
      history.push(message);
      continue;
    }
    closeCalls(history);
    const last = history.at(-1);
    if (hasToolResults(message) || (!last && message.role !== 'user')) continue;
    if (message.role === 'user' && hasToolResults(last)) {
      history.push({ role: 'model', parts: [{ text: BRIDGE }] }, message);
    } else if (last?.role === message.role) {
      history[history.length - 1] = { ...last, parts: [...last.parts, ...message.parts] };
    } else {
      history.push(message);
    }
  }
  closeCalls(history);
  return history;
}

/** Answers the calls of the last message with an error, since every call needs a response. */
function closeCalls(history: Message[]): void {
  const error = 'There is no result: the call was interrupted, or the API refused its result.';
  const parts = listCalls(history.at(-1)).map((call) => respondTo(call, { error }));
  if (parts.length > 0) history.push({ role: 'user', parts });
}
