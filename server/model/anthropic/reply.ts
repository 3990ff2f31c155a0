import { ModelError } from '../errors.ts';
import type { Reply, Usage } from '../model.ts';
import type { Ending, ReplyBuilder } from '../wire/reply-builder.ts';

interface Block {
  type: string;
  text?: string;
  thinking?: string;
  signature?: string;
  id?: string;
  name?: string;
  input?: unknown;
}

interface Counts {
  input_tokens?: number | null;
  output_tokens?: number | null;
  cache_read_input_tokens?: number | null;
  cache_creation_input_tokens?: number | null;
}

interface StopDetails {
  category?: string | null;
  explanation?: string | null;
}

interface StreamEvent {
  type: string;
  index?: number;
  message?: { usage?: Counts };
  content_block?: Block;
  delta?: Omit<Block, 'type'> & {
    partial_json?: string;
    stop_reason?: string | null;
    stop_details?: StopDetails | null;
  };
  usage?: Counts;
}

const ENDINGS: Record<string, Ending> = {
  max_tokens: 'length',
  model_context_window_exceeded: 'length',
  refusal: 'blocked',
};

export async function readReply(
  events: AsyncIterable<StreamEvent>,
  builder: ReplyBuilder,
): Promise<Reply> {
  const open = new Map<number | undefined, { block: Block; json: string }>();
  const counts: Counts = {};
  let ending: Ending | undefined;
  let stop: StopDetails = {};
  const close = (index?: number): void => {
    const { block, json } = open.get(index) ?? {};
    open.delete(index);
    if (block?.type === 'tool_use')
      builder.addCall(block.id, block.name ?? '', json || block.input);
    else if (block?.type.endsWith('thinking')) builder.addReasoning(block);
  };
  for await (const { type, index, message, content_block: begun, delta, usage } of events) {
    if (begun) open.set(index, { block: { ...begun }, json: '' });
    const current = open.get(index);
    if (current && delta) {
      const { block } = current;
      current.json += delta.partial_json ?? '';
      if (delta.thinking) block.thinking = (block.thinking ?? '') + delta.thinking;
      if (delta.signature) block.signature = (block.signature ?? '') + delta.signature;
    }
    await builder.addThought((delta ?? begun)?.thinking);
    await builder.addText((delta ?? begun)?.text);
    if (type === 'content_block_stop') close(index);
    if (delta?.stop_reason) ending = ENDINGS[delta.stop_reason] ?? 'done';
    stop = delta?.stop_details ?? stop;
    for (const [key, count] of Object.entries(usage ?? message?.usage ?? {}))
      if (count) counts[key as keyof Counts] = count as number;
  }
  for (const index of open.keys()) close(index);
  return builder.finish(ending, readUsage(counts)).catch((error: unknown) => {
    throw error instanceof ModelError && error.details.isBlocked
      ? explainRefusal(error, stop)
      : error;
  });
}

/** Claude's classifiers can stop harmless work, and another Claude will usually answer. */
function explainRefusal(error: ModelError, { category, explanation }: StopDetails): ModelError {
  const why = [category, explanation].filter(Boolean).join(': ') || 'none was given';
  const reason = `The reason: ${why.replace(/\.$/, '')}.`;
  return new ModelError(`${error.message} ${reason} Another /model may answer.`, 'refused', {
    isBlocked: true,
    isPerModel: true,
    summary: `It refused to answer. ${reason}`,
  });
}

function readUsage(counts: Counts): Partial<Usage> {
  const cached = counts.cache_read_input_tokens ?? 0;
  const cacheWrites = counts.cache_creation_input_tokens ?? undefined;
  const input = (counts.input_tokens ?? 0) + cached + (cacheWrites ?? 0);
  return { input, cached, cacheWrites, output: counts.output_tokens ?? undefined };
}
