import { setTimeout as sleep } from 'node:timers/promises';
import type { Settings } from '../config/schema.ts';
import { learnContext } from './context.ts';
import { ModelError } from './errors.ts';
import { shapeHistory } from './history.ts';
import { userMessage } from './messages.ts';
import type { ModelContext, ModelRequest, Reply } from './model.ts';
import { computeCost } from './prices.ts';
import type { RateLimits } from './rate-limits.ts';

const UNUSABLE_ATTEMPTS = 4;
const AFTER_EMPTY_REPLY = 'Your last reply was empty. Answer, or call a tool.';

/** Gets a reply from the request's model, trying again where that can help. */
export type Generate = (request: ModelRequest, context: ModelContext) => Promise<Reply>;

/** For an internal request, such as a summary: retries and usage are reported, but not its text. */
export function withoutTextEvents<Event extends { type: string }>(
  context: ModelContext<Event>,
): ModelContext<Event> {
  const { signal, emit } = context;
  return {
    signal,
    emit: (event) => event.type !== 'text' && event.type !== 'thought' && emit(event),
  };
}

export function createGenerate({ general, geminiEmacs }: Settings, limits?: RateLimits): Generate {
  const maxAttempts = general?.maxAttempts ?? 10;
  return async (request, context) => {
    const { signal, emit } = context;
    const { name: model, attempt, credentialsError } = request.model;
    if (credentialsError) throw credentialsError;
    for (let attempts = 1, unusable = 0; ; attempts++) {
      const release = await limits?.acquire(model, signal, () =>
        emit({ type: 'warning', text: `Waiting for its turn: ${model} is at its rate limit.` }),
      );
      const started = Date.now();
      emit({ type: 'request', model });
      try {
        const reply = await attempt(request, context);
        const cost = computeCost(request.model, reply.usage, geminiEmacs?.models?.[model]?.price);
        const usage = { ...reply.usage, ...(cost !== undefined && { cost }) };
        release?.();
        emit({ type: 'usage', model, usage, durationMs: Date.now() - started });
        return reply;
      } catch (error) {
        const limit = error instanceof ModelError && error.details.status === 429 && error;
        if (limit && limit.category === 'transient') limits?.note(model, limit.details.waitMs ?? 0);
        release?.();
        signal.throwIfAborted();
        if (!(error instanceof ModelError)) throw error;
        const { message, category, details } = error;
        const durationMs = Date.now() - started;
        emit({ type: 'request-error', model, message, status: details.status, durationMs });
        if (details.contextTokens) learnContext(request.model, details.contextTokens);
        const mayRetry = details.tries
          ? attempts < details.tries
          : category === 'transient' || (category === 'unusable' && ++unusable < UNUSABLE_ATTEMPTS);
        if (!mayRetry || attempts >= maxAttempts) throw error;
        if (unusable === 1 && details.isEmpty)
          request = explainEmptyReply(request, details.isDropped);
        const delayMs = details.waitMs ?? backoff(category === 'unusable' ? 250 : 1000, attempts);
        emit({ type: 'retry', reason: message, delayMs });
        await sleep(delayMs, undefined, { signal });
      }
    }
  };
}

function explainEmptyReply(request: ModelRequest, isDropped?: boolean): ModelRequest {
  const { system, messages, tools = [] } = request;
  if (!isDropped || tools.length === 0)
    return { ...request, system: [system, AFTER_EMPTY_REPLY].filter(Boolean).join('\n\n') };
  const names = tools.map(({ name }) => name).join(', ');
  const advice = `Your reply was lost. A call must be valid JSON, and name one of these tools: ${names}. Call one of them, or answer.`;
  // It comes last, since a local server would take minutes to read a changed system prompt.
  return { ...request, messages: shapeHistory([...messages, userMessage(advice)]) };
}

function backoff(firstMs: number, attempts: number): number {
  return Math.round(Math.min(30_000, firstMs * 2 ** (attempts - 1)) * (0.7 + Math.random() * 0.6));
}
