// Corrects what was assumed of the size of a model's context.
import type { Model } from './model.ts';

/** Every context holds this many tokens, so a shorter conversation need not know the real size. */
export const SMALLEST_CONTEXT = 4096;

/** Asks for the size, once, if the vendor put that off when it opened the model. */
export async function confirmContext(model: Model, signal?: AbortSignal): Promise<void> {
  const tokens = model.isContextAssumed && (await model.askContext?.(signal));
  signal?.throwIfAborted();
  model.askContext = undefined;
  if (tokens) learnContext(model, tokens);
}

/** Takes a size that the server has named. Only an assumed size can grow. */
export function learnContext(model: Model, tokens: number): void {
  if (model.isContextAssumed || tokens < model.contextTokens)
    Object.assign(model, { contextTokens: tokens, isContextAssumed: false, isCacheable: true });
}
