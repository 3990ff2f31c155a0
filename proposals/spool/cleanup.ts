import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { listNames, makePrivateFolder, removeTree, tryStat } from '../../base/disk.ts';
import { LIMITS } from '../../base/limits.ts';
import { isRunning } from '../../base/lock.ts';
import { isInside, type Project, realPath } from '../../base/paths.ts';
import { Spool } from './spool.ts';

/** A private folder for this process. It is outside the project, even one that is the home folder. */
export function makeScratchFolder({ root, state }: Project): string {
  if (isInside(root, state)) return mkdtempSync(join(realPath(tmpdir()), 'gemini-emacs-'));
  return mkdtempSync(join(makePrivateFolder(join(state, 'scratch')), `${process.pid}-`));
}

/** Removes what dead processes left, and old logs, outcomes and journal entries. */
export function cleanUp(state: string): void {
  const cutoff = Date.now() - LIMITS.keptDays * 24 * 3600 * 1000;
  const sweep = (folder: string, isStale: (path: string, name: string) => boolean): void => {
    for (const name of listNames(join(state, folder))) {
      const path = join(state, folder, name);
      if (isStale(path, name)) removeTree(path);
    }
  };
  sweep('scratch', (_path, name) => !isRunning(Number.parseInt(name)));
  sweep('output', (path) => (tryStat(path)?.mtimeMs ?? 0) < cutoff);
  const spool = new Spool(state);
  spool.forgetOutcomes(cutoff);
  spool.journal.prune(cutoff, LIMITS.journalBytes);
}
