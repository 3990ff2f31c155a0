import type { Generate } from '../model/generate.ts';
import { shapeHistory } from '../model/history.ts';
import { joinText, type Message, type Part } from '../model/messages.ts';
import type { Chunk, ModelRequest } from '../model/model.ts';
import type { Models } from '../model/models.ts';
import type { LlmRequest, LlmResponse, ToolConfig } from './events.ts';
import { haltIfDenied, type Hooks } from './hooks.ts';

const NO_USAGE = { input: 0, output: 0, cached: 0, thoughts: 0, total: 0 };

/** Lets hooks see, change or answer each request, and each chunk of its reply. */
export function aroundModel(services: {
  hooks: Hooks;
  generate: Generate;
  models: Models;
}): Generate {
  const { hooks, generate, models } = services;
  if (!hooks.has('BeforeModel', 'BeforeToolSelection', 'AfterModel')) return generate;
  return async (original, context) => {
    const before = await hooks.fire('BeforeModel', { llmRequest: toLlmRequest(original) }, context);
    haltIfDenied(before);
    const text = findReplyText(before.outputs);
    if (text !== undefined) {
      context.emit({ type: 'text', text });
      return { parts: text.trim() ? [{ text }] : [], usage: NO_USAGE };
    }
    const changes = before.outputs.flatMap((output) => output.llm_request ?? []);
    const wanted = changes.findLast((change) => change.model !== undefined)?.model;
    const model = wanted
      ? await models.openOverride(original.model, wanted, context.signal)
      : original.model;
    const changed = changes.reduce(withChange, { ...original, model });
    const llmRequest = toLlmRequest(changed);
    const selection = await hooks.fire('BeforeToolSelection', { llmRequest }, context);
    const choices = [...changes, ...selection.outputs].flatMap((one) => one.toolConfig ?? []);

    const onChunk = async ({ parts, finishReason, usage }: Chunk): Promise<Part[]> => {
      const content = { role: 'model', parts: [joinText(parts)].filter(Boolean) };
      const llmResponse = { candidates: [{ content, finishReason }], usageMetadata: usage };
      const after = await hooks.fire('AfterModel', { llmRequest, llmResponse }, context);
      haltIfDenied(after);
      const replacement = findReplyText(after.outputs);
      return replacement === undefined ? parts : withText(parts, replacement);
    };
    return generate({ ...withTools(changed, choices), onChunk }, context);
  };
}

/** A request as hooks see it. */
function toLlmRequest({ model, messages, options = {} }: ModelRequest): LlmRequest {
  return {
    model: model.name,
    messages: messages
      .map(({ role, parts }) => ({ role, content: joinText(parts) }))
      .filter(({ content }) => content),
    config: { temperature: options.temperature, maxOutputTokens: options.maxOutputTokens },
  };
}

/** The text of the last reply that a hook gave, if any did. */
function findReplyText(outputs: { llm_response?: LlmResponse }[]): string | undefined {
  const answer = outputs.findLast((output) => output.llm_response)?.llm_response;
  return answer && (answer.candidates?.[0]?.content?.parts?.join('') ?? '');
}

/** Applies a hook's `llm_request`. */
function withChange(request: ModelRequest, change: Partial<LlmRequest>): ModelRequest {
  const known = toLlmRequest(request).messages;
  const { messages: wanted = known, config } = change;
  const rebuilt = wanted.map(({ role, content }): Message => ({
    role: role === 'model' ? role : 'user',
    parts: [{ text: content }],
  }));
  // Hooks see only text. If the roles still match one for one, the calls and results can be kept.
  const hasSameRoles = known.every(({ role }, i) => wanted[i]?.role === role);
  let next = 0;
  const kept = request.messages.map(({ role, parts }) => {
    const old = joinText(parts);
    const text = old && wanted[next++]?.content;
    if (text === old) return { role, parts };
    return {
      role,
      parts: [...(text ? [{ text }] : []), ...parts.filter((part) => part.text === undefined)],
    };
  });
  const messages = shapeHistory(hasSameRoles ? [...kept, ...rebuilt.slice(known.length)] : rebuilt);
  return { ...request, messages, options: { ...request.options, ...config } };
}

/** Several hooks' lists of tools add up, and NONE outranks the other modes. */
function withTools(request: ModelRequest, choices: ToolConfig[]): ModelRequest {
  if (choices.length === 0) return request;
  const names = choices.flatMap((choice) => choice.allowedFunctionNames ?? []);
  const tools = request.tools?.filter(({ name }) => names.length === 0 || names.includes(name));
  const mode = (['NONE', 'ANY'] as const).find((one) => choices.some(({ mode }) => mode === one));
  return { ...request, tools, toolChoice: mode ?? 'AUTO' };
}

/** A hook's text in place of a chunk's. Calls and signatures, which it never saw, stay. */
function withText(parts: Part[], text: string): Part[] {
  const others = parts.filter((part) => part.text === undefined || part.thoughtSignature);
  return [{ text }, ...others.map((part) => (part.text ? { ...part, text: '' } : part))];
}
