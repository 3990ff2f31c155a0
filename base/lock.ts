import { readFileSync, readlinkSync, symlinkSync, unlinkSync } from 'node:fs';
import { uptime } from 'node:os';
import { tryLstat } from './disk.ts';
import { Failure, hasCode, tryTo, unlessMissing } from './errors.ts';

const TIMEOUT_MS = 30_000;

/** Names this process for `isRunning`. An id alone is given out again, at once in a container. */
export const THIS_PROCESS = `${process.pid}_${readStart(process.pid)}_${Date.now()}`;

/** Whether the process lives whose `THIS_PROCESS` is `name`. A bare process id names one too. */
export function isRunning(name: string): boolean {
  const [id, start] = name.split('_');
  const pid = Number.parseInt(id ?? '');
  if (start !== undefined && pid === process.pid) return name === THIS_PROCESS;
  try {
    process.kill(pid, 0);
  } catch (error) {
    return hasCode(error, 'EPERM');
  }
  return !start || start === readStart(pid);
}

/** When a process began, in clock ticks since boot. Empty where the system does not say. */
function readStart(pid: number): string {
  const stat = tryTo(() => readFileSync(`/proc/${pid}/stat`, 'utf8')) ?? '';
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  // In a container, often nothing clears away a process whose parent has died.
  return fields[0] === 'Z' ? 'ended' : (fields[19] ?? '');
}

/**
 * Takes a lock unless a living process has it. The lock is a symbolic link to its owner's
 * name: it appears whole, and a dead owner's lock is taken over without a wait.
 */
export function tryLock(path: string): boolean {
  if (take(path)) return true;
  if (!isAbandoned(path)) return false;
  // Without a second lock, a slow process could remove the lock of the one that beat it here.
  withLock(`${path}+`, () => isAbandoned(path) && unlock(path));
  return take(path);
}

/** Whether a living process has the lock. */
export function isLocked(path: string): boolean {
  return tryLstat(path) !== undefined && !isAbandoned(path);
}

export function unlock(path: string): void {
  unlessMissing(() => unlinkSync(path));
}

/** Runs `work` while no other process does. */
export function withLock<T>(path: string, work: () => T): T {
  const deadline = Date.now() + TIMEOUT_MS;
  while (!tryLock(path)) {
    if (Date.now() > deadline) {
      throw new Failure(`${path}: another process holds this lock. If none is running, remove it.`);
    }
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
  }
  try {
    return work();
  } finally {
    unlock(path);
  }
}

function take(path: string): boolean {
  try {
    symlinkSync(THIS_PROCESS, path);
    return true;
  } catch (error) {
    if (hasCode(error, 'EEXIST')) return false;
    throw error;
  }
}

function isAbandoned(path: string): boolean {
  const owner = (): string | undefined => unlessMissing(() => readlinkSync(path));
  const name = owner();
  const taken = tryLstat(path)?.mtimeMs;
  if (name === undefined || taken === undefined) return false;
  const beforeBoot = taken < Date.now() - uptime() * 1000 - TIMEOUT_MS;
  // An owner that released the lock and then exited is dead too, so look again.
  return (beforeBoot || !isRunning(name)) && owner() === name;
}
