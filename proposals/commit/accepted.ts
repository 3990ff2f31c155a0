// What a task's accepts have done to the user's files, as far as git has yet to commit it.
import { dirname, relative } from 'node:path';
import { listUncommitted, readLastCommitTime } from '../git.ts';
import { findInstall } from '../review/installs.ts';
import type { Accepted } from '../spool/types.ts';
import type { Workspace } from '../workspace.ts';

export type TimedAccept = Accepted & { time: number };

export interface Install {
  command: string;
  folder: string;
}

/** For each file that differs from the last commit, its accepts, oldest first. */
export function listAccepted(workspace: Workspace): Map<string, TimedAccept[]> {
  const { spool, project } = workspace;
  const entries = spool.journal.entries().filter(({ fate }) => fate === 'accepted');
  const uncommitted = entries.length > 0 ? listUncommitted(project.root) : undefined;
  const byPath = new Map<string, TimedAccept[]>();
  for (const entry of entries.toReversed()) {
    const accepted = spool.journal.read(entry) as Accepted;
    const { path } = accepted;
    if (uncommitted?.has(path) === false && !workspace.unsaved(path)) continue;
    byPath.set(path, [...(byPath.get(path) ?? []), { ...accepted, time: entry.number / 1000 }]);
  }
  return byPath;
}

/** What must be run for the dependencies that were accepted since their file's last commit. */
export function listInstalls(workspace: Workspace): Install[] {
  const { root } = workspace.project;
  const accepts = [...listAccepted(workspace).values()].flat();
  const installs = accepts.flatMap(({ path, base, proposed, time }) => {
    const command = findInstall(path, base, proposed);
    if (!command || readLastCommitTime(root, relative(root, path)) > time) return [];
    return { command, folder: dirname(path) };
  });
  return [...new Map(installs.map((one) => [JSON.stringify(one), one])).values()];
}
