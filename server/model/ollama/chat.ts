import { isTable } from '../../../base/json.ts';
import { ModelError } from '../errors.ts';
import { listCalls, type Message, messageText } from '../messages.ts';
import type { ModelRequest, Reply, Usage } from '../model.ts';
import type { Ending, ReplyBuilder } from '../wire/reply-builder.ts';
import { listMedia, responseText } from '../wire/portable.ts';

/** A reply that is really empty may still take this many tokens, for white space and tags. */
const EMPTY_REPLY_TOKENS = 10;
const DROPPED =
  'The reply was empty. Ollama drops a call that is malformed, or whose tool does not exist.';

interface Line {
  message?: {
    content?: string;
    thinking?: string;
    tool_calls?: { id?: string; function?: { name?: string; arguments?: unknown } }[];
  };
  done?: boolean;
  done_reason?: string;
  prompt_eval_count?: number;
  eval_count?: number;
}

export function makeBody(id: string, request: ModelRequest): Record<string, unknown> {
  const { model, system, messages, tools = [], toolChoice, options = {} } = request;
  const offered = toolChoice === 'NONE' ? [] : tools;
  return {
    model: id,
    messages: [
      ...(system ? [{ role: 'system', content: system }] : []),
      ...messages.flatMap(convert),
    ],
    tools:
      offered.length > 0
        ? offered.map((tool) => ({ type: 'function', function: tool }))
        : undefined,
    think: model.thinking === 'off' ? false : model.thinking,
    // Left to itself, Ollama takes a small context and silently drops what does not fit.
    truncate: false,
    shift: false,
    options: {
      num_ctx: model.contextTokens,
      num_predict: options.maxOutputTokens,
      temperature: options.temperature,
      top_p: options.topP,
      top_k: options.topK,
      stop: options.stopSequences,
    },
  };
}

function convert(message: Message): object[] {
  const { role, parts } = message;
  const content = messageText(message);
  if (role === 'model') {
    const calls = listCalls(message).map(({ id, name, args = {} }, index) => ({
      id,
      function: { index, name, arguments: args },
    }));
    const reasoning = parts.find((part) => part.reasoning)?.reasoning?.data;
    return [{ role: 'assistant', content, ...reasoning, ...(calls[0] && { tool_calls: calls }) }];
  }
  const results = parts.flatMap(({ functionResponse: result }) =>
    result
      ? {
          role: 'tool',
          content: responseText(result),
          tool_name: result.name,
          tool_call_id: result.id,
        }
      : [],
  );
  const images = listMedia(parts).map(({ data }) => data);
  if (results.length > 0 && images.length === 0) return results;
  return [...results, { role: 'user', content, ...(images[0] && { images }) }];
}

export async function readReply(lines: AsyncIterable<Line>, builder: ReplyBuilder): Promise<Reply> {
  const calls: unknown[] = [];
  let thinking = '';
  let isEmpty = true;
  let ending: Ending | undefined;
  let usage: Partial<Usage> = {};
  for await (const { message = {}, done, done_reason, ...counts } of lines) {
    thinking += message.thinking ?? '';
    if (message.content?.trim() || message.tool_calls?.length) isEmpty = false;
    await builder.addThought(message.thinking);
    await builder.addText(message.content);
    for (const { id, function: called } of message.tool_calls ?? []) {
      builder.addCall(id, called?.name ?? '', sortKeys(called?.arguments));
      calls.push([called?.name, called?.arguments]);
    }
    if (builder.shouldStop(calls)) {
      ending = 'done';
      break;
    }
    if (!done) continue;
    ending = done_reason === 'length' ? 'length' : 'done';
    usage = { input: counts.prompt_eval_count, output: counts.eval_count };
  }
  if (isEmpty && ending === 'done' && (usage.output ?? 0) > EMPTY_REPLY_TOKENS)
    throw new ModelError(DROPPED, 'unusable', { isEmpty: true, isDropped: true });
  if (thinking) builder.addReasoning({ thinking });
  return builder.finish(ending, usage);
}

/** Ollama shuffles a call's arguments, which would hide that the model is repeating itself. */
function sortKeys(args: unknown): unknown {
  if (!isTable(args)) return args;
  return Object.fromEntries(Object.entries(args).toSorted(([a], [b]) => (a < b ? -1 : 1)));
}
