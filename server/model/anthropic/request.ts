import { THINKING_LEVELS, type ThinkingLevel } from '../../config/schema.ts';
import { hasToolResults, type Media, type Message, type Part } from '../messages.ts';
import type { ModelRequest } from '../model.ts';
import { listMedia, responseText } from '../wire/portable.ts';

type Support = { supported?: boolean };

/** What /v1/models says of one model. A gateway may say nothing. */
export interface ModelInfo {
  max_input_tokens?: number | null;
  max_tokens?: number | null;
  capabilities?: {
    effort?: Support & { xhigh?: Support | null };
    thinking?: { types?: { adaptive?: Support; enabled?: Support; disabled?: Support } };
  } | null;
}

export const OPTIONAL_FIELDS = [
  'temperature',
  'top_p',
  'top_k',
  'cache_control',
  'output_config',
  'thinking',
];

/** The API requires `max_tokens`, and takes that much from the context, so it is kept modest. */
const OUTPUT_TOKENS = { most: 32_000, assumed: 8192 };
/** Tokens of thinking for each level, for the models that lack adaptive thinking. */
const BUDGETS = { low: 1024, medium: 4096, high: 16_000, xhigh: 16_000 };
const TOOL_CHOICES = { AUTO: 'auto', ANY: 'any', NONE: 'none' };

export function listLevels({ capabilities }: ModelInfo): ThinkingLevel[] | undefined {
  const { adaptive, enabled, disabled } = capabilities?.thinking?.types ?? {};
  if (!capabilities) return undefined;
  if (!adaptive?.supported && !enabled?.supported) return [];
  const lacks: Partial<Record<ThinkingLevel, boolean>> = {
    off: disabled?.supported === false,
    xhigh: !capabilities.effort?.xhigh?.supported,
  };
  return THINKING_LEVELS.filter((level) => !lacks[level]);
}

export function makeBody(
  id: string,
  request: ModelRequest,
  info: ModelInfo,
): Record<string, unknown> {
  const { model, system, messages, tools = [], toolChoice, options = {} } = request;
  const most = Math.min(OUTPUT_TOKENS.most, Math.floor(model.contextTokens / 4));
  const maxTokens =
    Number(options.maxOutputTokens) || Math.min(most, info.max_tokens ?? OUTPUT_TOKENS.assumed);
  return {
    model: id,
    max_tokens: maxTokens,
    stream: true,
    cache_control: { type: 'ephemeral' },
    system: system || undefined,
    messages: messages.map(({ role, parts }) => ({
      role: role === 'model' ? 'assistant' : 'user',
      content: toBlocks(parts),
    })),
    ...(tools.length > 0 && {
      tools: tools.map(({ parameters, ...tool }) => ({ ...tool, input_schema: parameters })),
      tool_choice: toolChoice && { type: TOOL_CHOICES[toolChoice] },
    }),
    ...chooseThinking(request, info, maxTokens),
    temperature: options.temperature,
    top_p: options.topP,
    top_k: options.topK,
    stop_sequences: options.stopSequences,
  };
}

function chooseThinking(
  request: ModelRequest,
  { capabilities }: ModelInfo,
  maxTokens: number,
): object {
  const { adaptive, enabled } = capabilities?.thinking?.types ?? {};
  const level = request.model.thinking;
  if (level === 'off') return { thinking: { type: 'disabled' } };
  // The API refuses thinking in a request that forces a tool call.
  if ((!level && !request.think) || request.toolChoice === 'ANY') return {};
  if (adaptive?.supported) {
    const effort = capabilities?.effort?.supported && level;
    return {
      thinking: { type: 'adaptive', display: 'summarized' },
      ...(effort && { output_config: { effort } }),
    };
  }
  const budget = Math.min(BUDGETS[level ?? 'medium'], Math.floor(maxTokens / 2));
  const isPossible = (level ?? enabled?.supported) && budget >= BUDGETS.low;
  return isPossible && !beganWithoutThinking(request.messages)
    ? { thinking: { type: 'enabled', budget_tokens: budget } }
    : {};
}

/** The API refuses to turn thinking on in mid-turn, as would happen after a switch of model. */
function beganWithoutThinking(messages: Message[]): boolean {
  const prompt = messages.findLastIndex((one) => one.role === 'user' && !hasToolResults(one));
  const first = messages[prompt + 1];
  return first !== undefined && !first.parts[0]?.reasoning;
}

/** The API refuses a message without content, and text that is only space. */
function toBlocks(parts: Part[]): object[] {
  const blocks = parts.flatMap((part): object[] => {
    const { text, reasoning, inlineData, functionCall: call, functionResponse: result } = part;
    if (reasoning) return [reasoning.data];
    if (inlineData) return [toMediaBlock(inlineData)];
    if (call) return [{ type: 'tool_use', id: call.id, name: call.name, input: call.args ?? {} }];
    if (!result) return text?.trim() ? [{ type: 'text', text }] : [];
    const content = toBlocks([{ text: responseText(result) }]).concat(
      listMedia([part]).map(toMediaBlock),
    );
    const is_error = result.response.error === undefined ? undefined : true;
    return [{ type: 'tool_result', tool_use_id: result.id, content, is_error }];
  });
  return blocks.length > 0 ? blocks : [{ type: 'text', text: '(empty)' }];
}

function toMediaBlock({ mimeType, data }: Media): object {
  const source = { type: 'base64', media_type: mimeType, data };
  return { type: mimeType.startsWith('image/') ? 'image' : 'document', source };
}
