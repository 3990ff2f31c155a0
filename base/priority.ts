// Background work must not slow down the editor. Linux shares its processors among sessions before
// it looks at any process's priority, so each new session must be lowered too.
import { readFileSync, writeFileSync } from 'node:fs';
import { getPriority, setPriority } from 'node:os';
import { hasCode, tryTo } from './errors.ts';

const NICE = 10;
/** Linux lets ordinary users lower one session in each tenth of a second. */
const RETRY_MS = 110;

export function lowerPriority(): void {
  tryTo(() => setPriority(NICE));
  passOnPriority(process.pid);
}

/** If this process has a low priority, gives the session that `pid` leads the same. */
export function passOnPriority(pid?: number): void {
  if (getPriority() < NICE) return;
  try {
    const session = /\) \S+ \d+ \d+ (\d+)/.exec(readFileSync(`/proc/${pid}/stat`, 'utf8'))?.[1];
    if (Number(session) === pid) writeFileSync(`/proc/${pid}/autogroup`, String(NICE));
  } catch (error) {
    if (hasCode(error, 'EAGAIN')) setTimeout(() => passOnPriority(pid), RETRY_MS).unref();
  }
}
