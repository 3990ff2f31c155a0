import { join } from 'node:path';
import { makeStamp, tryLstat, walk } from '../base/disk.ts';
import { LIMITS } from '../base/limits.ts';
import { digest, isInside } from '../base/paths.ts';
import type { Project } from '../base/project.ts';
import { listUnignored } from './git.ts';
import { ignoreTest } from './ignore.ts';

/** The files of a project that git does not ignore, each with when it last changed. */
export type Stamps = { path: string; stamp: string; changedAt: number }[];

/** Emacs's locks, auto-saves and backups, and our own temporary files. */
export const EDITOR_FILE = /\/(\.#[^/]*|#[^/]*#|[^/]*~|\.gemini-emacs[\w-]*\.tmp)$/;

/** Looks at every file of the project, reading none. Gives undefined if they are too many. */
export function stampFiles({ root, state }: Project): Stamps | undefined {
  const stamps: Stamps = [];
  const isFull = (): boolean => stamps.length > LIMITS.stampedFiles;
  const add = (folder: string): void => {
    for (const path of listFiles(folder)) {
      const stat = EDITOR_FILE.test(path) || isInside(state, path) ? undefined : tryLstat(path);
      if (!stat) continue;
      // Git names a submodule or a nested repository, but not the files in it.
      if (stat.isDirectory()) add(path);
      else stamps.push({ path, stamp: makeStamp(stat), changedAt: stat.ctimeMs });
      if (isFull()) return;
    }
  };
  add(root);
  return isFull() ? undefined : stamps.toSorted((a, b) => (a.path < b.path ? -1 : 1));
}

function* listFiles(folder: string): Generator<string> {
  const listed = tryLstat(join(folder, '.git')) && listUnignored(folder);
  if (listed) return yield* listed;
  const isIgnored = ignoreTest(folder, { git: true });
  for (const path of walk(folder, (inner) => !isIgnored(inner, true))) {
    if (!isIgnored(path)) yield path;
  }
}

/** A value that changes with any file of `stamps` but those that `except` names. */
export function digestStamps(stamps: Stamps, except: Record<string, unknown>): string {
  const others = stamps.filter(({ path }) => !(path in except));
  return digest(others.map(({ path, stamp }) => `${path}\0${stamp}\0`).join(''));
}
