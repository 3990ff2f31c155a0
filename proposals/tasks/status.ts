// What a task's agent is doing. That changes at every tool call and no work is lost with it, so it
// is written outside any step, and is not synced.
import { rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { makePrivateFolder, tryLstat } from '../../base/disk.ts';
import { tryTo } from '../../base/errors.ts';
import { isRunning } from '../../base/lock.ts';
import type { Project } from '../../base/project.ts';
import { readRecord, replaceRecord } from '../../base/record-file.ts';
import type { Spool } from '../spool/spool.ts';

export interface Status {
  /** `queued` waits for another task to finish. */
  state: 'queued' | 'working' | 'asking' | 'failed' | 'idle';
  /** The question, the failure, or the last thing that was done or said. */
  text: string;
  /** The process, and when it wrote this. */
  owner: string;
  time: number;
  conversation?: string;
  /** In US dollars. `unpriced` counts the replies that are left out. */
  cost: number;
  unpriced: number;
  /** The prompt that began the present change, and the replies about it. */
  request?: string;
  summary?: string;
  /** Set once the user has looked at how it ended. */
  isSeen?: boolean;
}

export function isActive(status?: Status): boolean {
  return ['queued', 'working', 'asking'].includes(status?.state ?? '');
}

export function readStatus(spool: Spool): Status | undefined {
  const status = tryTo(() => readRecord(spool.statusFile)) as Status | undefined;
  if (!status || !isActive(status) || isRunning(status.owner)) return status;
  return { ...status, state: 'failed', text: 'Its agent ended in the middle of a turn.' };
}

/** A failure, such as a full disk, must not end the work that it is about. */
export function writeStatus(spool: Spool, status: Status): void {
  tryTo(() => {
    spool.requireTask();
    makePrivateFolder(dirname(spool.statusFile));
    replaceRecord(spool.statusFile, status);
  });
}

/** Asks the task's agent, in whatever process, to end its turn. */
export function requestStop(spool: Spool): void {
  if (isActive(readStatus(spool))) writeFileSync(`${spool.statusFile}.stop`, '');
}

export function takeStopRequest(spool: Spool): boolean {
  const path = `${spool.statusFile}.stop`;
  if (!tryLstat(path)) return false;
  rmSync(path, { force: true });
  return true;
}

/** Keeps a link to each project that has tasks, by which an editor finds them as it starts. */
export function noteHasTasks({ state, cwd }: Project, hasTasks: boolean): void {
  const link = join(dirname(state), 'with-tasks', basename(state));
  tryTo(() => {
    if (!hasTasks) return rmSync(link, { force: true });
    makePrivateFolder(dirname(link));
    if (!tryLstat(link)) symlinkSync(cwd, link);
  });
}
