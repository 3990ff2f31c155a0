// What a task's accepts have done to the user's files, as far as git has yet to commit it.
import { dirname, relative } from 'node:path';
import { listUncommitted, readLastCommitTime } from '../git.ts';
import { findInstall } from '../review/installs.ts';
import { pairRenames } from '../review/review.ts';
import type { Accepted, Proposal } from '../spool/types.ts';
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

/** The old and the new path of each rename that was accepted, oldest first. */
export function listRenames({ spool: { journal } }: Workspace): [from: string, to: string][] {
  const steps = new Map<number, Proposal[]>();
  for (const entry of journal.entries().toReversed())
    if (entry.fate === 'accepted')
      steps.set(entry.step, [...(steps.get(entry.step) ?? []), journal.read(entry)]);
  const pairs = [...steps.values()].flatMap((accepts) => [...pairRenames(accepts)]);
  return pairs.map(([creation, deletion]) => [deletion.path, creation.path]);
}

/** Whether an accept from before `time` has yet to be committed. */
export function hasAcceptToCommit(workspace: Workspace, time: number): boolean {
  const { root } = workspace.project;
  return [...listAccepted(workspace).values()]
    .flat()
    .some(
      (one) => one.time < time && one.time > readLastCommitTime(root, relative(root, one.path)),
    );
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
