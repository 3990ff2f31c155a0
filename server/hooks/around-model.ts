import type { Content, FinishReason, FunctionCallingConfigMode, Tool } from '@google/genai';
import { wellFormed } from '../agent/history.ts';
import type { Generate, ModelRequest } from '../model/generate.ts';
import { resolveModel } from '../model/models.ts';
import { assemble, type Chunk, partsOf, textOf } from '../model/reply.ts';
import type { LlmRequest, LlmResponse, ToolConfig } from './events.ts';
import { haltIfDenied, type Hooks } from './hooks.ts';

/** Lets hooks see, change or answer each request, and each chunk of its reply. */
export function aroundModel(hooks: Hooks, generate: Generate): Generate {
  if (!hooks.has('BeforeModel', 'BeforeToolSelection', 'AfterModel')) return generate;
  return async (original, context) => {
    const before = await hooks.fire('BeforeModel', { llmRequest: viewOf(original) }, context);
    haltIfDenied(before);
    const answer = before.outputs.findLast((output) => output.llm_response)?.llm_response;
    if (answer) {
      const chunk = chunkOf(answer, { candidates: [{ finishReason: 'STOP' as FinishReason }] });
      context.emit({ type: 'text', text: textOf(partsOf(chunk)) });
      return assemble([chunk], true);
    }
    const changed = before.outputs.reduce(
      (request, output) => withChange(request, output.llm_request),
      original,
    );
    const llmRequest = viewOf(changed);
    const selection = await hooks.fire('BeforeToolSelection', { llmRequest }, context);
    const choices = [
      ...before.outputs.map((output) => output.llm_request),
      ...selection.outputs,
    ].flatMap((output) => output?.toolConfig ?? []);

    const onChunk = async (chunk: Chunk): Promise<Chunk> => {
      const content = { role: 'model', parts: [textOf(partsOf(chunk))].filter(Boolean) };
      const llmResponse = {
        candidates: [{ content, finishReason: chunk.candidates?.[0]?.finishReason }],
        usageMetadata: chunk.usageMetadata,
      };
      const after = await hooks.fire('AfterModel', { llmRequest, llmResponse }, context);
      haltIfDenied(after);
      const replacement = after.outputs.findLast((output) => output.llm_response)?.llm_response;
      return replacement ? chunkOf(replacement, chunk) : chunk;
    };
    return generate({ ...withTools(changed, choices), onChunk }, context);
  };
}

function viewOf({ model, contents, config }: ModelRequest): LlmRequest {
  const messages = contents
    .map(({ role = 'user', parts }) => ({ role, content: textOf(parts) }))
    .filter(({ content }) => content);
  return {
    model,
    messages,
    config: { temperature: config.temperature, maxOutputTokens: config.maxOutputTokens },
  };
}

function withChange(request: ModelRequest, change: Partial<LlmRequest> = {}): ModelRequest {
  const known = viewOf(request).messages;
  const { model = request.model, messages = known, config } = change;
  const contentsOf = (some: LlmRequest['messages']): Content[] =>
    some.map(({ role, content }) => ({
      role: role === 'model' ? role : 'user',
      parts: [{ text: content }],
    }));
  const sameShape = known.every(({ role }, i) => messages[i]?.role === role);
  // Hooks see no calls or results, so those are kept wherever the messages still line up.
  let next = 0;
  const kept = request.contents.map((content) => {
    const [old, now] = [textOf(content.parts), textOf(content.parts) && messages[next++]?.content];
    return old === now
      ? content
      : {
          ...content,
          parts: [
            ...(now ? [{ text: now }] : []),
            ...(content.parts ?? []).filter((part) => part.text === undefined),
          ],
        };
  });
  const contents = wellFormed(
    sameShape ? [...kept, ...contentsOf(messages.slice(known.length))] : contentsOf(messages),
  );
  return { model: resolveModel(model), contents, config: { ...request.config, ...config } };
}

/** Several hooks' lists of tools add up, and NONE outranks the other modes. */
function withTools(request: ModelRequest, choices: ToolConfig[]): ModelRequest {
  if (choices.length === 0) return request;
  const names = choices.flatMap((choice) => choice.allowedFunctionNames ?? []);
  const all = (request.config.tools as Tool[] | undefined)?.[0]?.functionDeclarations ?? [];
  const functionDeclarations = all.filter(
    ({ name = '' }) => names.length === 0 || names.includes(name),
  );
  const mode = (['NONE', 'ANY'].find((one) => choices.some((choice) => choice.mode === one)) ??
    'AUTO') as FunctionCallingConfigMode;
  const offer =
    functionDeclarations.length > 0
      ? { tools: [{ functionDeclarations }], toolConfig: { functionCallingConfig: { mode } } }
      : { tools: undefined };
  return { ...request, config: { ...request.config, ...offer } };
}

/** A hook's text in place of a chunk's. Calls and signatures, which it never saw, stay. */
function chunkOf({ candidates }: LlmResponse, original: Chunk): Chunk {
  const text = candidates?.[0]?.content?.parts?.join('') ?? '';
  const others = partsOf(original).flatMap((part) =>
    part.text === undefined ? [part] : part.thoughtSignature ? [{ ...part, text: '' }] : [],
  );
  return {
    usageMetadata: original.usageMetadata,
    candidates: [
      { ...original.candidates?.[0], content: { role: 'model', parts: [{ text }, ...others] } },
    ],
  };
}
