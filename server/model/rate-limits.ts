// Tasks that use one model share its rate limit. If each found that out by itself, they would all
// try again together, and use up their tries.
import { utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { makePrivateFolder, tryStat } from '../../base/disk.ts';
import { tryTo } from '../../base/errors.ts';
import { tryLock, unlock } from '../../base/lock.ts';
import { digest } from '../../base/paths.ts';

/** For this long after a limit has passed, requests go one at a time. */
const ONE_AT_A_TIME_MS = 60_000;
const POLL_MS = 100;

/** Keeps an empty file for each model, whose mtime is when its last rate limit ends. */
export class RateLimits {
  /** If `waits` is false, limits are recorded for other processes, but `acquire` never waits. */
  constructor(
    private readonly folder: string,
    private readonly waits: boolean,
  ) {}

  note(model: string, waitMs: number): void {
    const end = new Date(Date.now() + waitMs);
    tryTo(() => {
      makePrivateFolder(this.folder);
      writeFileSync(this.#path(model), '');
      utimesSync(this.#path(model), end, end);
    });
  }

  /** Waits until a request may be sent. Call the function that it gives once that has ended. */
  async acquire(model: string, signal: AbortSignal, onWait: () => void): Promise<() => void> {
    const lock = `${this.#path(model)}.lock`;
    for (let round = 0; ; round++) {
      const left = (tryStat(this.#path(model))?.mtimeMs ?? 0) - Date.now();
      if (!this.waits || left < -ONE_AT_A_TIME_MS) return () => {};
      if (left <= 0 && tryLock(lock)) return () => unlock(lock);
      if (round === 1) onWait();
      await sleep(POLL_MS, undefined, { signal });
    }
  }

  #path(model: string): string {
    return join(this.folder, digest(model).slice(0, 16));
  }
}
