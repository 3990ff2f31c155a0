import type { Endpoint } from '../../config/endpoints.ts';
import { listCalls, type Media, type Message, messageText } from '../messages.ts';
import type { ModelRequest } from '../model.ts';
import { listMedia, responseText } from '../wire/portable.ts';

export const OPTIONAL_FIELDS = ['stream_options', 'reasoning_effort', 'temperature', 'top_p'];

export const TOOL_CHOICES = { AUTO: 'auto', ANY: 'required', NONE: 'none' };

interface ChatMessage {
  role: 'system' | 'user' | 'assistant' | 'tool';
  content?: string | object[];
  [field: string]: unknown;
}

export function makeBody(
  id: string,
  request: ModelRequest,
  { protocol, isHosted, dropsCalls }: Endpoint & { dropsCalls?: boolean },
): Record<string, unknown> {
  const { model, system, tools = [], toolChoice, options = {} } = request;
  const isRouter = protocol === 'openrouter';
  const effort = model.thinking === 'off' ? 'none' : model.thinking;
  const messages: ChatMessage[] = [
    ...(system ? [{ role: 'system', content: system } as const] : []),
    ...request.messages.flatMap((message) => convert(message, dropsCalls)),
  ];
  return {
    model: id,
    messages: isRouter && id.includes('anthropic/') ? withCacheMarks(messages) : messages,
    stream: true,
    stream_options: { include_usage: true },
    ...(tools.length > 0 && {
      tools: tools.map((tool) => ({ type: 'function', function: tool })),
      tool_choice: toolChoice && TOOL_CHOICES[toolChoice],
    }),
    ...(isRouter ? { reasoning: effort && { effort } } : { reasoning_effort: effort }),
    [isHosted && !isRouter ? 'max_completion_tokens' : 'max_tokens']: options.maxOutputTokens,
    temperature: options.temperature,
    top_p: options.topP,
    stop: options.stopSequences,
  };
}

/** With `dropsCalls`, the model would not see its own calls, so they are in its text too. */
function convert(message: Message, dropsCalls?: boolean): ChatMessage[] {
  const { role, parts } = message;
  const written = (dropsCalls ? listCalls(message) : []).map(
    ({ name, args = {} }) =>
      `<tool_call>\n${JSON.stringify({ name, arguments: args })}\n</tool_call>`,
  );
  const text = [messageText(message) || [], written].flat().join('\n');
  if (role === 'model') {
    const calls = listCalls(message).map(({ id, name, args = {} }) => ({
      id,
      type: 'function',
      function: { name, arguments: JSON.stringify(args) },
    }));
    const reasoning = parts.find((part) => part.reasoning)?.reasoning?.data;
    if (calls.length === 0) return [{ role: 'assistant', content: text, ...reasoning }];
    return [{ role: 'assistant', content: text || undefined, ...reasoning, tool_calls: calls }];
  }
  const results = parts.flatMap(({ functionResponse: result }): ChatMessage[] =>
    result ? [{ role: 'tool', tool_call_id: result.id, content: responseText(result) }] : [],
  );
  // Few servers take media in a `tool` message, so it follows in a `user` message.
  const media = listMedia(parts).map(toContent);
  if (media.length === 0) return results.length > 0 ? results : [{ role: 'user', content: text }];
  const content = [{ type: 'text', text: text || 'Attached:' }, ...media];
  return [...results, { role: 'user', content }];
}

function toContent({ mimeType, data }: Media): object {
  const url = `data:${mimeType};base64,${data}`;
  return mimeType.startsWith('image/')
    ? { type: 'image_url', image_url: { url } }
    : { type: 'file', file: { filename: 'attached.pdf', file_data: url } };
}

/** Claude caches only up to a mark. One goes after the instructions, and one at the end. */
function withCacheMarks(messages: ChatMessage[]): ChatMessage[] {
  return messages.map((message, i) => {
    const { role, content = '' } = message;
    if (role !== 'system' && i < messages.length - 1) return message;
    const blocks = typeof content === 'string' ? [{ type: 'text', text: content }] : content;
    const marked = { ...blocks.at(-1), cache_control: { type: 'ephemeral' } };
    return { ...message, content: [...blocks.slice(0, -1), marked] };
  });
}
