import { type Content, isExecutable, type Permissions, setsPermissions } from '../../base/disk.ts';
import { statEntry } from '../../base/entry.ts';
import { Failure } from '../../base/errors.ts';
import { isLink } from '../../base/link.ts';
import type { JournalEntry } from '../spool/journal.ts';
import type { Spool } from '../spool/spool.ts';
import type { Accepted, Proposal, Task } from '../spool/types.ts';
import { merge } from '../text/merge.ts';
import type { Workspace } from '../workspace.ts';
import { hold, release } from './held.ts';
import { pairRenames } from './review.ts';
import { checkWritable, setPermissions, writeUserFile } from './user-file.ts';

/** A file without the last accept, but with all that the user has done since. */
export interface Restoration extends Permissions {
  path: string;
  current: Content;
  merged: Content;
  /** For a file that the accept renamed, its old path. */
  movesTo?: string;
  /** Set if it is or becomes a link, which no editor can write through a buffer. */
  link?: true;
}

/** The newest accept that has not been taken back. It must be `step`, if that is given. */
function findLastAccept(spool: Spool, step?: number): { step: number; entries: JournalEntry[] } {
  const entries = spool.journal.entries().filter(({ fate }) => fate === 'accepted');
  const last = entries[0]?.step;
  if (last === undefined) {
    const other = findLastAccepter(spool);
    const advice = other ? ` The last was in the task ${other.name}.` : '';
    throw new Failure(`There is no accept to take back.${advice}`);
  }
  if (last !== (step ?? last)) throw new Failure('Another accept has come in between.');
  return { step: last, entries: entries.filter((entry) => entry.step === last).toReversed() };
}

/** The task that has the project's newest accept. */
export function findLastAccepter(spool: Spool): Task | undefined {
  const entry = spool.journal.allEntries().find(({ fate }) => fate === 'accepted');
  const tasks = spool.listTasks();
  return entry && (tasks.find(({ id }) => id === entry.task) ?? tasks[0]);
}

/** What undo must set. A plain file whose mode the accept left alone keeps the one it has now. */
function oldPermissions(accepted: Accepted): Permissions {
  if (!setsPermissions(accepted) && accepted.proposed && !isLink(accepted.proposed)) return {};
  const { mode, executable = mode === undefined ? undefined : isExecutable(mode) } = accepted.old;
  return { mode, executable };
}

/** For the old half of a rename, `from` is the new half, whose file has the user's later edits. */
function planFile(
  workspace: Workspace,
  accepted: Accepted,
  from: Proposal = accepted,
): Restoration {
  const { path, base: before, charset } = accepted;
  const { proposed: after } = from;
  const current = workspace.current(from.path);
  const { result: merged, conflict } = merge({ base: after, proposed: before, charset }, current);
  if (conflict) {
    throw new Failure(
      `${workspace.name(from.path)}: you have since edited what was accepted, so nothing was taken back.`,
    );
  }
  return { path, current: from === accepted ? current : null, merged, ...oldPermissions(accepted) };
}

/** With `movesBack`, a renamed file returns to its old name with the user's later edits. */
function planFiles(workspace: Workspace, files: Accepted[], movesBack: boolean): Restoration[] {
  const renames = [...pairRenames(movesBack ? files : [])].filter(
    ([creation, deletion]) => !statEntry(deletion.path) && workspace.current(creation.path),
  );
  const oldNames = new Map(renames.map(([creation, deletion]) => [creation, deletion.path]));
  const creations = new Map(renames.map(([creation, deletion]) => [deletion, creation]));
  const plan = files.map((accepted): Restoration => {
    const { path } = accepted;
    const movesTo = oldNames.get(accepted);
    if (!movesTo) return planFile(workspace, accepted, creations.get(accepted));
    return { path, current: workspace.current(path), merged: null, movesTo };
  });
  for (const file of plan) if (isLink(file.current) || isLink(file.merged)) file.link = true;
  const removed = new Set(plan.flatMap(({ path, merged }) => (merged ? [] : path)));
  for (const { path, merged } of plan)
    checkWritable(workspace, path, merged, (other) => removed.has(other));
  return plan;
}

/**
 * What taking back the last accept would do. It is all of its files or none. An editor that deletes
 * files itself must not ask for `movesBack`: it would delete edits that are yet to be carried over.
 */
export function planUndo(
  workspace: Workspace,
  movesBack: boolean,
): { step: number; files: Restoration[] } {
  const { spool } = workspace;
  const { step, entries } = findLastAccept(spool);
  const accepts = entries.map((entry) => spool.journal.read(entry) as Accepted);
  return { step, files: planFiles(workspace, accepts, movesBack) };
}

/** Stores that an editor is about to restore the files at `paths`, to take back the accept `step`. */
export function beginUndo(workspace: Workspace, paths: string[], step: number): void {
  workspace.spool.locked(() => {
    findLastAccept(workspace.spool, step);
    release(workspace, step);
    for (const { path, merged } of planUndo(workspace, true).files)
      if (paths.includes(path)) hold(workspace, { path, after: merged, isUndo: true }, step);
  });
}

/**
 * Takes back the last accept, and makes it pending again. `restored` are the files whose text an
 * editor has restored itself, after planning for `step`.
 */
export function undo(workspace: Workspace, restored: string[] = [], step?: number): string[] {
  const { spool } = workspace;
  return spool.locked(() => {
    const { entries, step: last } = findLastAccept(spool, step);
    release(workspace, last);
    const accepts = entries.map((entry) => spool.journal.read(entry) as Accepted);
    const left = accepts.filter(({ path }) => !restored.includes(path));
    const plan = planFiles(workspace, left, true);
    for (const { path, merged, mode, executable } of plan)
      writeUserFile(workspace, path, merged, { mode, executable });
    for (const accepted of accepts) {
      if (restored.includes(accepted.path)) setPermissions(accepted.path, oldPermissions(accepted));
      proposeAgain(spool, accepted);
    }
    for (const entry of entries) spool.journal.markUndone(entry);
    return [...restored, ...plan.map(({ path }) => path)];
  });
}

/** Joins what was accepted to whatever has been proposed for its file since. */
function proposeAgain(spool: Spool, accepted: Accepted): void {
  const { path, base, proposed, charset } = accepted;
  const pending = spool.get(path);
  const both = pending ? merge(pending, proposed) : { result: proposed, conflict: false };
  const { executable = accepted.executable, mode = accepted.mode } = pending ?? {};
  const { since, branch, conversations } = pending ?? accepted;
  const change = { path, base, proposed: both.result, charset, executable, mode };
  if (!both.conflict) spool.put({ ...change, since, branch, conversations });
  spool.addOutcome({ path, verdict: 'undone', conversations: accepted.conversations });
}
