import { setTimeout as sleep } from 'node:timers/promises';
import type { Content, GenerateContentConfig } from '@google/genai';
import type { Client } from './client.ts';
import { classify, ModelError } from './errors.ts';
import { assemble, type Chunk, partsOf, type Reply, type Usage } from './reply.ts';

const UNUSABLE_ATTEMPTS = 4;
const NUDGE = 'Your last reply was empty. Answer, or call a tool.';

export interface ModelRequest {
  model: string;
  contents: Content[];
  config: GenerateContentConfig;
  /** Sees each chunk first, and may replace it. */
  onChunk?: (chunk: Chunk) => Promise<Chunk>;
}

export type ModelEvent =
  | { type: 'text' | 'thought'; text: string }
  /** The request is made again. Any text that it had given is void. */
  | { type: 'retry'; reason: string; delayMs: number }
  | { type: 'warning'; text: string }
  | { type: 'request'; model: string }
  | { type: 'request-error'; model: string; message: string; status?: number; durationMs: number }
  | { type: 'usage'; model: string; usage: Usage; durationMs: number };

export interface ModelContext {
  signal: AbortSignal;
  emit: (event: ModelEvent) => void;
}

export type Generate = (request: ModelRequest, context: ModelContext) => Promise<Reply>;

/** For a request whose text is not the user's to read. */
export function quietly({ signal, emit }: ModelContext): ModelContext {
  return {
    signal,
    emit: (event) => event.type !== 'text' && event.type !== 'thought' && emit(event),
  };
}

/** Streams replies from `client`, trying again where that can help. */
export function generator(client: () => Promise<Client>, maxAttempts: number): Generate {
  return async (request, context) => {
    const { signal, emit } = context;
    const { model } = request;
    const connected = await client();
    for (let attempt = 1, unusable = 0; ; attempt++) {
      const started = Date.now();
      emit({ type: 'request', model });
      try {
        const reply = await stream(connected, request, context);
        emit({ type: 'usage', model, usage: reply.usage, durationMs: Date.now() - started });
        return reply;
      } catch (thrown) {
        signal.throwIfAborted();
        const error = classify(thrown);
        if (!(error instanceof ModelError)) throw error;
        const { message, trouble, details } = error;
        emit({
          type: 'request-error',
          model,
          message,
          status: details.status,
          durationMs: Date.now() - started,
        });
        const worthIt =
          trouble === 'transient' || (trouble === 'unusable' && ++unusable < UNUSABLE_ATTEMPTS);
        if (!worthIt || attempt >= maxAttempts) throw error;
        if (unusable === 1 && details.empty) request = nudged(request);
        const delayMs = details.waitMs ?? backoff(trouble === 'unusable' ? 250 : 1000, attempt);
        emit({ type: 'retry', reason: message, delayMs });
        await sleep(delayMs, undefined, { signal });
      }
    }
  };
}

function backoff(firstMs: number, attempt: number): number {
  return Math.round(Math.min(30_000, firstMs * 2 ** (attempt - 1)) * (0.7 + Math.random() * 0.6));
}

function nudged(request: ModelRequest): ModelRequest {
  const { systemInstruction } = request.config;
  const before = typeof systemInstruction === 'string' ? `${systemInstruction}\n\n` : '';
  return { ...request, config: { ...request.config, systemInstruction: before + NUDGE } };
}

async function stream(
  client: Client,
  request: ModelRequest,
  { signal, emit }: ModelContext,
): Promise<Reply> {
  const { model, contents, config, onChunk } = request;
  // The SDK never lets go of a signal, so each attempt has one of its own.
  const attempt = new AbortController();
  const abort = (): void => attempt.abort();
  signal.throwIfAborted();
  signal.addEventListener('abort', abort);
  const chunks: Chunk[] = [];
  try {
    const replies = await client.models.generateContentStream({
      model,
      contents,
      config: { ...config, abortSignal: attempt.signal },
    });
    for await (const received of replies) {
      signal.throwIfAborted();
      const chunk = onChunk ? await onChunk(received) : received;
      chunks.push(chunk);
      for (const { text, thought } of partsOf(chunk)) {
        if (text) emit({ type: thought ? 'thought' : 'text', text });
      }
    }
  } catch (error) {
    abort();
    throw error;
  } finally {
    signal.removeEventListener('abort', abort);
  }
  return assemble(chunks, contents.at(-1)?.parts?.some((part) => part.functionResponse) ?? false);
}
