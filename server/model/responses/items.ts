// A reply's output items, which must go back as they came: the reasoning is tied to those after it.
import { tryParseJson } from '../../../base/json.ts';
import { listCalls, type Message, messageText, type Part, type ToolCall } from '../messages.ts';

/** The fields that we read. The others are kept, unread. */
export interface OutputItem {
  type: string;
  id?: string;
  status?: string;
  content?: { text?: string; refusal?: string }[] | null;
  encrypted_content?: string | null;
  call_id?: string;
  name?: string;
  arguments?: string;
}

/** The `data` of a reasoning part. */
export interface StoredOutput {
  output: OutputItem[];
}

export function readStoredItems({ reasoning }: Part): OutputItem[] {
  return (reasoning?.data as Partial<StoredOutput> | undefined)?.output ?? [];
}

export function readItemText({ type, content }: OutputItem): string {
  if (type !== 'message') return '';
  return (content ?? []).map(({ text, refusal }) => text ?? refusal ?? '').join('');
}

/** The items of a reply that can be sent back in a request with `store: false`. */
export function keepReturnable(output: OutputItem[]): OutputItem[] {
  const items = output.filter(({ type }) => /^(reasoning|message|function_call)$/.test(type));
  // Reasoning is refused unless what it led to follows it.
  while (items.at(-1)?.type === 'reasoning') items.pop();
  const isOnlyAnId = (item: OutputItem): boolean =>
    item.type === 'reasoning' && !item.encrypted_content && !item.content?.length;
  if (!items.some(isOnlyAnId)) return items;
  // An item's id makes the server look for the reasoning that came with it.
  return items
    .filter(({ type }) => type !== 'reasoning')
    .map(({ id: _id, status: _status, ...item }) => item);
}

/**
 * The items of a model's message. They are made anew, without reasoning or ids, if another model
 * wrote it, or if it is no longer what the model said, as after a hook or a repaired call.
 */
export function toOutputItems(message: Message): object[] {
  const stored = message.parts.flatMap(readStoredItems);
  const [text, calls] = [messageText(message), listCalls(message)];
  const storedCalls = stored.filter(({ type }) => type === 'function_call');
  const isUnchanged =
    withoutSpaces(stored.map(readItemText).join('')) === withoutSpaces(text) &&
    storedCalls.length === calls.length &&
    calls.every((call, i) => isSameCall(call, storedCalls[i]));
  // A call has a new `call_id` if its own was not unique, and its result goes by that.
  const withId = (item: OutputItem): OutputItem => {
    const call = calls[storedCalls.indexOf(item)];
    return call ? { ...item, call_id: call.id } : item;
  };
  if (isUnchanged) return stored.map(withId);
  return [
    ...(text ? [{ role: 'assistant', content: text }] : []),
    ...calls.map(({ id, name, args = {} }) => ({
      type: 'function_call',
      call_id: id,
      name,
      arguments: JSON.stringify(args),
    })),
  ];
}

/** The record joins a reply's messages with blank lines, and drops one that is only spaces. */
function withoutSpaces(text: string): string {
  return text.replaceAll(/\s/g, '');
}

function isSameCall({ name, args }: ToolCall, item?: OutputItem): boolean {
  const stored = tryParseJson(item?.arguments ?? '');
  return item?.name === name && JSON.stringify(stored) === JSON.stringify(args ?? {});
}
