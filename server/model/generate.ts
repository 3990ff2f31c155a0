import { setTimeout as sleep } from 'node:timers/promises';
import { lazy } from '../../base/lazy.ts';
import { memoizeWeakly } from '../../base/memo.ts';
import type { Config } from '../config/config.ts';
import { ModelError } from './errors.ts';
import type { ModelContext, ModelRequest, Reply, Vendor } from './model.ts';

const UNUSABLE_ATTEMPTS = 4;
const NUDGE = 'Your last reply was empty. Answer, or call a tool.';

/** Gets a reply from the request's model, trying again where that can help. */
export type Generate = (request: ModelRequest, context: ModelContext) => Promise<Reply>;

/** For a request whose text is not the user's to read. */
export function quietly({ signal, emit }: ModelContext): ModelContext {
  return {
    signal,
    emit: (event) => event.type !== 'text' && event.type !== 'thought' && emit(event),
  };
}

/** A vendor is connected to on its first request, so what needs no model needs no key. */
export function createGenerate({ env, settings }: Pick<Config, 'env' | 'settings'>): Generate {
  const maxAttempts = settings.general?.maxAttempts ?? 10;
  const connection = memoizeWeakly((vendor: Vendor) => lazy(() => vendor.connect(env, settings)));
  return async (request, context) => {
    const { signal, emit } = context;
    const { name: model, vendor } = request.model;
    const attempt = await connection(vendor)();
    for (let attempts = 1, unusable = 0; ; attempts++) {
      const started = Date.now();
      emit({ type: 'request', model });
      try {
        const reply = await attempt(request, context);
        emit({ type: 'usage', model, usage: reply.usage, durationMs: Date.now() - started });
        return reply;
      } catch (error) {
        signal.throwIfAborted();
        if (!(error instanceof ModelError)) throw error;
        const { message, trouble, details } = error;
        const durationMs = Date.now() - started;
        emit({ type: 'request-error', model, message, status: details.status, durationMs });
        const isWorthIt =
          trouble === 'transient' || (trouble === 'unusable' && ++unusable < UNUSABLE_ATTEMPTS);
        if (!isWorthIt || attempts >= maxAttempts) throw error;
        if (unusable === 1 && details.empty) {
          request = { ...request, system: [request.system, NUDGE].filter(Boolean).join('\n\n') };
        }
        const delayMs = details.waitMs ?? backoff(trouble === 'unusable' ? 250 : 1000, attempts);
        emit({ type: 'retry', reason: message, delayMs });
        await sleep(delayMs, undefined, { signal });
      }
    }
  };
}

function backoff(firstMs: number, attempts: number): number {
  return Math.round(Math.min(30_000, firstMs * 2 ** (attempts - 1)) * (0.7 + Math.random() * 0.6));
}
