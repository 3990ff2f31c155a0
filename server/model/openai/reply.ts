import { tryParseJson } from '../../../base/json.ts';
import { ModelError } from '../errors.ts';
import type { Reply, Usage } from '../model.ts';
import type { Ending, ReplyBuilder } from '../wire/reply-builder.ts';

type Text = string | null;

interface CallDelta {
  index?: number;
  id?: Text;
  function?: { name?: Text; arguments?: unknown };
}

/** OpenRouter's record of a model's reasoning. Its text comes in pieces, and then its signature. */
interface Detail {
  type?: string;
  index?: number;
  text?: Text;
  summary?: Text;
  signature?: Text;
}

interface Delta {
  content?: Text | { text?: string }[];
  refusal?: Text;
  reasoning?: Text;
  reasoning_content?: Text;
  reasoning_details?: Detail[] | null;
  tool_calls?: CallDelta[] | null;
}

interface Chunk {
  /** Stands for the `[DONE]` that ends a stream: see `EndpointClient`. */
  done?: true;
  /** A server that does not stream gives a `message`. */
  choices?: {
    delta?: Delta;
    message?: Delta;
    finish_reason?: Text;
  }[];
  usage?: {
    prompt_tokens?: number;
    completion_tokens?: number;
    prompt_tokens_details?: { cached_tokens?: number; cache_write_tokens?: number } | null;
    /** DeepSeek's. */
    prompt_cache_hit_tokens?: number;
    /** OpenRouter's, in US dollars. With the user's own key to a provider, it is only a fee. */
    cost?: unknown;
    is_byok?: boolean;
    completion_tokens_details?: { reasoning_tokens?: number } | null;
  } | null;
  /** llama.cpp's. */
  timings?: { cache_n?: number };
}

interface Call {
  index?: number;
  id?: string;
  name: string;
  json: string;
}

const ENDINGS: Record<string, Ending> = { length: 'length', content_filter: 'blocked' };

export async function readReply(
  chunks: AsyncIterable<Chunk>,
  builder: ReplyBuilder,
): Promise<Reply> {
  let calls: Call[] = [];
  const details: Detail[] = [];
  // Servers differ in which field they use, and expect the same one back.
  const reasoning: { reasoning?: string; reasoning_content?: string } = {};
  let ending: Ending | undefined;
  let usage: Partial<Usage> = {};
  for await (const chunk of chunks) {
    const { message, delta = message, finish_reason: finish } = chunk.choices?.[0] ?? {};
    if (finish === 'error')
      throw new ModelError('The reply failed, for no given reason.', 'unusable');
    const field = delta?.reasoning_content ? 'reasoning_content' : 'reasoning';
    const thought = delta?.[field];
    if (thought) reasoning[field] = (reasoning[field] ?? '') + thought;
    await builder.addThought(thought);
    await builder.addText(readContent(delta));
    for (const detail of delta?.reasoning_details ?? []) addDetail(details, detail);
    const known = calls.length;
    for (const call of delta?.tool_calls ?? []) addCallDelta(calls, call);
    const whole = calls.length > known ? calls.filter(({ json }) => isJson(json)) : [];
    if (builder.shouldStop(whole.map(({ name, json }) => [name, json]))) {
      [calls, ending] = [whole, 'done'];
      break;
    }
    if (finish) ending = ENDINGS[finish] ?? 'done';
    if (chunk.done ?? message) ending ??= 'done';
    if (chunk.usage) usage = readUsage(chunk);
  }
  const kept = { ...reasoning, ...(details[0] && { reasoning_details: details }) };
  if (Object.keys(kept).length > 0) builder.addReasoning(kept);
  // A closing piece that only repeats a call's id and name is no further call.
  const distinct = calls.filter(({ id, json }, i) => json || !id || id !== calls[i - 1]?.id);
  // A call that was cut before its arguments gets broken JSON, so that it is not run with none.
  for (const { id, name, json } of distinct)
    builder.addCall(id, name, json || (ending === 'length' ? '{' : ''));
  return builder.finish(ending, usage);
}

function readContent({ content, refusal }: Delta = {}): string {
  return Array.isArray(content)
    ? content.map(({ text = '' }) => text).join('')
    : content || refusal || '';
}

/** Adds a streamed piece to its call. Servers may omit ids and indexes, or repeat them. */
export function addCallDelta(calls: Call[], { index, id, function: called }: CallDelta): void {
  const given = called?.arguments ?? '';
  const json = typeof given === 'string' ? given : JSON.stringify(given);
  const name = called?.name ?? '';
  const known = calls.findLast(
    (call) => (!id || (call.id ?? id) === id) && (call.index ?? index) === (index ?? call.index),
  );
  // Some servers repeat the name in each piece, so a name begins a call only after a whole one.
  const isNext = known?.name && name && (name !== known.name || isJson(known.json));
  if (!known || isNext) return void calls.push({ index, id: id || undefined, name, json });
  known.id ??= id || undefined;
  known.name ||= name;
  known.json += json;
}

function isJson(text: string): boolean {
  return tryParseJson(text) !== undefined;
}

function addDetail(details: Detail[], detail: Detail): void {
  const last = details.at(-1);
  const field = detail.type === 'reasoning.summary' ? 'summary' : 'text';
  const isPiece = detail.type === `reasoning.${field}`;
  const isSameBlock = last && last.type === detail.type && last.index === detail.index;
  if (!isPiece || !isSameBlock || last.signature) return void details.push({ ...detail });
  Object.assign(last, detail, { [field]: (last[field] ?? '') + (detail[field] ?? '') });
}

function readUsage({ usage, timings }: Chunk): Partial<Usage> {
  const thoughts = usage?.completion_tokens_details?.reasoning_tokens ?? 0;
  return {
    input: usage?.prompt_tokens,
    output: Math.max(0, (usage?.completion_tokens ?? 0) - thoughts),
    thoughts,
    cached:
      usage?.prompt_tokens_details?.cached_tokens ??
      usage?.prompt_cache_hit_tokens ??
      timings?.cache_n,
    cacheWrites: usage?.prompt_tokens_details?.cache_write_tokens,
    cost: typeof usage?.cost === 'number' && !usage.is_byok ? usage.cost : undefined,
  };
}
