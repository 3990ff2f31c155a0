import type { FunctionCallingConfigMode, GenerateContentConfig } from '@google/genai';
import { hasToolResults, type Part } from '../messages.ts';
import type { ModelContext, ModelRequest, Reply } from '../model.ts';
import type { Client } from './client.ts';
import { classify } from './errors.ts';
import { toContents } from './history.ts';
import { chooseThinking } from './models.ts';
import { joinChunks, type Received } from './reply.ts';

function makeConfig(request: ModelRequest): GenerateContentConfig {
  const { model, system, tools = [], toolChoice, think, search, options } = request;
  const functionDeclarations = tools.map(({ name, description, parameters }) => ({
    name,
    description,
    parametersJsonSchema: parameters,
  }));
  const mode = toolChoice as FunctionCallingConfigMode | undefined;
  return {
    systemInstruction: system,
    ...(search && { tools: [{ googleSearch: {} }] }),
    thinkingConfig:
      (think ?? model.thinking) ? chooseThinking(model.name, model.thinking) : undefined,
    ...options,
    ...(tools.length > 0 && {
      tools: [{ functionDeclarations }],
      toolConfig: mode && { functionCallingConfig: { mode } },
    }),
  };
}

export async function stream(
  client: Client,
  request: ModelRequest,
  { signal, emit }: ModelContext,
): Promise<Reply> {
  const { model, messages, onChunk } = request;
  signal.throwIfAborted();
  const chunks: Received[] = [];
  // The SDK leaves the connection open if we stop reading.
  const ended = new AbortController();
  try {
    const responses = await client.models.generateContentStream({
      model: model.name,
      contents: toContents(messages),
      config: { ...makeConfig(request), abortSignal: AbortSignal.any([signal, ended.signal]) },
    });
    for await (const response of responses) {
      signal.throwIfAborted();
      const { content, finishReason } = response.candidates?.[0] ?? {};
      const sent = (content?.parts ?? []) as Part[];
      const parts = onChunk
        ? await onChunk({ parts: sent, finishReason, usage: response.usageMetadata })
        : sent;
      chunks.push({ response, parts });
      for (const { text, thought } of parts) {
        if (text) emit({ type: thought ? 'thought' : 'text', text });
      }
    }
  } catch (error) {
    throw classify(error, request.search);
  } finally {
    ended.abort();
  }
  return joinChunks(chunks, hasToolResults(messages.at(-1)));
}
