import type { Reply, Usage } from '../model.ts';
import type { Ending, ReplyBuilder } from '../wire/reply-builder.ts';
import { keepReturnable, type OutputItem, readItemText, type StoredOutput } from './items.ts';

interface ResponseObject {
  status?: string;
  output?: OutputItem[] | null;
  incomplete_details?: { reason?: string } | null;
  usage?: {
    input_tokens?: number;
    output_tokens?: number;
    input_tokens_details?: { cached_tokens?: number; cache_write_tokens?: number } | null;
    output_tokens_details?: { reasoning_tokens?: number } | null;
  } | null;
}

/** A server that does not stream sends the response itself, whose `object` says so. */
export interface StreamEvent extends ResponseObject {
  type?: string;
  object?: string;
  output_index?: number;
  summary_index?: number;
  delta?: string;
  item?: OutputItem;
  response?: ResponseObject;
}

export async function readReply(
  events: AsyncIterable<StreamEvent>,
  builder: ReplyBuilder,
): Promise<Reply> {
  const addText = inParagraphs((text) => builder.addText(text));
  const addThought = inParagraphs((text) => builder.addThought(text));
  const done: OutputItem[] = [];
  let begun: OutputItem | undefined;
  let hasText = false;
  for await (const event of events) {
    const { type = event.object, output_index: index, delta, item, response = event } = event;
    switch (type) {
      case 'response.output_text.delta':
      case 'response.refusal.delta':
        hasText = true;
        await addText(String(index), delta);
        break;
      case 'response.reasoning_summary_text.delta':
      case 'response.reasoning_text.delta':
        await addThought(`${index}.${event.summary_index}`, delta);
        break;
      case 'response.output_item.added':
        begun = item;
        break;
      case 'response.output_item.done':
        begun = undefined;
        if (item) done.push(item);
        break;
      case 'response':
      case 'response.completed':
      case 'response.incomplete': {
        const ending = readEnding(type, response);
        const items = completeItems(done, response.output ?? []);
        if (!hasText)
          for (const [i, one] of items.entries()) await addText(String(i), readItemText(one));
        if (ending === 'length' && begun && !items.some(({ id }) => id === begun?.id))
          items.push({ ...begun, status: 'incomplete' });
        addItems(items, builder);
        return builder.finish(ending, readUsage(response));
      }
      default:
    }
  }
  return builder.finish(undefined, {});
}

/** Puts a blank line between the texts of two items, which come without one. */
function inParagraphs(
  add: (text: string) => Promise<void>,
): (paragraph: string, text?: string) => Promise<void> {
  let last: string | undefined;
  return async (paragraph, text) => {
    if (!text) return;
    const gap = last === undefined || last === paragraph ? '' : '\n\n';
    last = paragraph;
    await add(gap + text);
  };
}

/** Azure may give the ciphertext only at the end, and a gateway may give the items only there. */
function completeItems(done: OutputItem[], final: OutputItem[]): OutputItem[] {
  if (done.length === 0) return final;
  return done.map((item) => {
    const late = final.find(({ id }) => id === item.id)?.encrypted_content;
    return late && !item.encrypted_content ? { ...item, encrypted_content: late } : item;
  });
}

function addItems(items: OutputItem[], builder: ReplyBuilder): void {
  const calls = items.filter(({ type }) => type === 'function_call');
  if (calls.length > 0 || items.some(readItemText))
    builder.addReasoning({ output: keepReturnable(items) } satisfies StoredOutput);
  // A call that was cut gets broken JSON, so that it is not run with the arguments that it has.
  for (const { call_id: id, name = '', status, arguments: json } of calls)
    builder.addCall(id, name, status === 'incomplete' ? '{' : json);
}

function readEnding(type: string, { status, incomplete_details: why }: ResponseObject): Ending {
  if (type !== 'response.incomplete' && status !== 'incomplete') return 'done';
  return why?.reason === 'content_filter' ? 'blocked' : 'length';
}

function readUsage({ usage }: ResponseObject): Partial<Usage> {
  if (!usage) return {};
  const thoughts = usage.output_tokens_details?.reasoning_tokens ?? 0;
  return {
    input: usage.input_tokens,
    output: Math.max(0, (usage.output_tokens ?? 0) - thoughts),
    thoughts,
    cached: usage.input_tokens_details?.cached_tokens,
    cacheWrites: usage.input_tokens_details?.cache_write_tokens,
  };
}
