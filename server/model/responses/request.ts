import { digest } from '../../../base/paths.ts';
import { type Media, type Message, messageText } from '../messages.ts';
import type { Model, ModelRequest } from '../model.ts';
import { TOOL_CHOICES } from '../openai/request.ts';
import { listMedia, responseText } from '../wire/portable.ts';
import { toOutputItems } from './items.ts';

export const OPTIONAL_FIELDS = ['temperature', 'top_p', 'prompt_cache_key'];

/** The parts of a request for reasoning that a model may refuse, as the user is told of them. */
export const REASONING = {
  summary: 'reasoning.summary',
  none: 'the effort none',
  xhigh: 'the effort xhigh',
  effort: 'reasoning.effort',
  ciphertext: 'reasoning.encrypted_content',
};

/** Any other model that does not reason is known by its refusal, which costs a request. */
const NEVER_REASONS = /^(ft:)?(gpt-[34]|chatgpt-)/;

export function makeBody(
  id: string,
  request: ModelRequest,
  unsupported: Set<string>,
): Record<string, unknown> {
  const { system, messages, tools = [], toolChoice, options = {} } = request;
  return {
    model: id,
    stream: true,
    store: false,
    instructions: system || undefined,
    ...(tools.length > 0 && {
      // In strict mode, which is the default, every parameter is required.
      tools: tools.map((tool) => ({ type: 'function', ...tool, strict: false })),
      tool_choice: toolChoice && TOOL_CHOICES[toolChoice],
    }),
    ...(!NEVER_REASONS.test(id) && askForReasoning(request, unsupported)),
    // The first message is the same throughout a conversation, also once it has been resumed.
    prompt_cache_key: digest(messages[0] ? messageText(messages[0]) : '').slice(0, 32),
    max_output_tokens: options.maxOutputTokens,
    temperature: options.temperature,
    top_p: options.topP,
    input: messages.flatMap(toItems),
  };
}

function askForReasoning({ model, think }: ModelRequest, unsupported: Set<string>): object {
  const effort = chooseEffort(model, unsupported);
  const summary =
    think && effort !== 'none' && !unsupported.has(REASONING.summary) ? 'auto' : undefined;
  return {
    reasoning: (effort ?? summary) && { effort, summary },
    include: unsupported.has(REASONING.ciphertext) ? undefined : [REASONING.ciphertext],
  };
}

function chooseEffort({ thinking }: Model, unsupported: Set<string>): string | undefined {
  if (unsupported.has(REASONING.effort)) return undefined;
  if (thinking === 'off') return unsupported.has(REASONING.none) ? 'low' : 'none';
  return thinking === 'xhigh' && unsupported.has(REASONING.xhigh) ? 'high' : thinking;
}

function toItems(message: Message): object[] {
  const { role, parts } = message;
  if (role === 'model') return toOutputItems(message);
  const results = parts.flatMap(({ functionResponse: result }) => {
    if (!result) return [];
    const [text, media] = [responseText(result), listMedia(result.parts ?? [])];
    const output = media.length > 0 ? toContent(text, media) : text;
    return { type: 'function_call_output', call_id: result.id, output };
  });
  if (results.length > 0) return results;
  return [{ role, content: toContent(messageText(message), listMedia(parts)) }];
}

function toContent(text: string, media: Media[]): object[] {
  const files = media.map(({ mimeType, data }) => {
    const url = `data:${mimeType};base64,${data}`;
    return mimeType.startsWith('image/')
      ? { type: 'input_image', image_url: url, detail: 'auto' }
      : { type: 'input_file', filename: 'attached.pdf', file_data: url };
  });
  return [{ type: 'input_text', text: text || 'Attached:' }, ...files];
}
