import { setImmediate as nextTurn } from 'node:timers/promises';

const SLICE_MS = 10;

/** Makes a function to await often during long work. Now and then it lets other work have a turn. */
export function makePacer(signal?: AbortSignal): () => Promise<void> {
  let until = 0;
  return async () => {
    if (performance.now() < until) return;
    await nextTurn();
    signal?.throwIfAborted();
    until = performance.now() + SLICE_MS;
  };
}
