import { spawn } from 'node:child_process';
import { readFileSync, renameSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { listNames, removeTree, tryStat } from '../../base/disk.ts';
import { unlessMissing } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { isLocked, isRunning, tryLock } from '../../base/lock.ts';
import type { Project } from '../../base/project.ts';
import { locateKept } from './kept-store.ts';
import { Spool } from './spool.ts';
import { DEFAULT_TASK } from './types.ts';

const DAY_MS = 24 * 3600 * 1000;

/** Removes what dead processes left, and old logs, tasks, outcomes, journal entries and previews. */
export function cleanUp(project: Project): void {
  const { state } = project;
  const cutoff = Date.now() - LIMITS.keptDays * DAY_MS;
  const sweep = (folder: string, isStale: (path: string, name: string) => boolean): void => {
    for (const name of listNames(join(state, folder))) {
      const path = join(state, folder, name);
      if (isStale(path, name)) removeTree(path);
    }
  };
  sweep('scratch', (_path, name) => !isRunning(name));
  sweep('conversations', (path, name) => name.endsWith('.lock') && tryLock(path));
  sweep('output', (path) => (tryStat(path)?.mtimeMs ?? 0) < cutoff);
  const spool = new Spool(project);
  for (const { id, created } of spool.listTasks()) {
    const own = spool.of(id);
    const used = Math.max(created, own.lastOutcomeTime, tryStat(own.statusFile)?.mtimeMs ?? 0);
    if (id !== DEFAULT_TASK && used < cutoff && !own.hasProposals) own.removeTask();
    else own.forgetOutcomes(cutoff);
  }
  spool.journal.prune(cutoff, LIMITS.journalBytes);
  prunePreviews(dirname(state));
}

/** Removes what these conversations built, and every unused copy of the project but the first. */
export function removePreviews(project: Project, conversations: string[]): void {
  const folder = join(project.state, 'previews');
  const copies = listNames(folder).filter((name) => /^copy-[1-9]\d*$/.test(name));
  const paths = [
    ...conversations.map((id) => locateKept(project, id)),
    ...copies.map((name) => join(folder, name)),
  ];
  for (const path of paths)
    if (tryStat(path) && tryLock(join(path, 'lock'))) removeInBackground(path);
}

/** Previews are large, so those of all projects count, also of one that is never opened again. */
function prunePreviews(states: string): void {
  const listPaths = (folder: string): string[] =>
    listNames(folder).map((name) => join(folder, name));
  const previews = listPaths(states)
    .flatMap((state) => listPaths(join(state, 'previews')))
    .map((path) => ({ path, used: tryStat(path)?.mtimeMs ?? 0 }));
  let bytes = 0;
  for (const { path, used } of previews.toSorted((a, b) => b.used - a.used)) {
    const read = (name: string): number =>
      Number(unlessMissing(() => readFileSync(join(path, name), 'utf8')) ?? 0);
    const size = read('bytes') + read('outside-bytes');
    const isOld = used < Date.now() - LIMITS.outputDays * DAY_MS || path.endsWith('.old');
    const isWanted = !isOld && bytes + size <= LIMITS.outputBytes;
    if (isWanted || isLocked(join(path, 'lock'))) bytes += size;
    else removeInBackground(path);
  }
}

function removeInBackground(path: string): void {
  const old = path.endsWith('.old') ? path : `${path}.${process.pid}.old`;
  unlessMissing(() => renameSync(path, old));
  const script = 'rm -rf "$0" || { chmod -R u+rwx "$0"; rm -rf "$0"; }';
  spawn('/bin/sh', ['-c', script, old], { stdio: 'ignore', detached: true }).unref();
}
