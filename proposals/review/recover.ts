import { readlinkSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { CLOCK_TICK_MS, listNames, readPlainFile, removeTree } from '../../base/disk.ts';
import { statEntry } from '../../base/entry.ts';
import { errorMessage, Failure } from '../../base/errors.ts';
import { isRunning } from '../../base/lock.ts';
import { rawPath } from '../../base/names.ts';
import { DEFAULT_TASK } from '../spool/types.ts';
import type { Workspace } from '../workspace.ts';
import { commitDecision } from './commit.ts';
import { type HeldEdit, isUntouched, listAbandoned, release, wasSaved } from './held.ts';
import { undo } from './undo.ts';
import { checkWritable } from './user-file.ts';

/** Finishes or takes back each step whose process has died, and says which. */
export function recoverSteps(workspace: Workspace): string[] {
  const name = (paths: string[]): string => workspace.nameSome(paths);
  const notices = workspace.spool.takeRecoveries().map(({ ending, paths }) => {
    const what = paths.length > 0 ? name(paths) : 'the proposals';
    return `A change to ${what} was cut off, and has been ${ending}.`;
  });
  for (const step of listAbandoned(workspace)) {
    const end = (): string[] => {
      const edits = release(workspace, step);
      if (!edits[0]) return [];
      const what = `${edits[0].isUndo ? 'An undo' : 'An accept'} of ${name(edits.map(({ path }) => path))}`;
      const own = workspace.forTask(edits[0].task ?? DEFAULT_TASK);
      return [`${what} was cut off, and ${endStep(own, step, edits)}`];
    };
    try {
      notices.push(...workspace.spool.locked(end, step));
    } catch (error) {
      notices.push(`A change that was cut off cannot be finished yet. ${errorMessage(error)}`);
    }
  }
  return notices;
}

/** Finishes the step if it has changed any file, else takes it back. Gives the words for that. */
function endStep(workspace: Workspace, step: number, edits: HeldEdit[]): string {
  const { spool } = workspace;
  const isUndo = edits.some((edit) => edit.isUndo);
  for (const edit of edits) removeEditorsFiles(edit);
  const hasAccepted = spool.journal
    .entries()
    .some((one) => one.step === step && one.fate === 'accepted');
  if (!edits.some(wasSaved) && (isUndo || !hasAccepted)) return 'has been taken back.';
  const failures: string[] = [];
  const attempt = (work: () => unknown): void => {
    try {
      spool.locked(work);
    } catch (error) {
      failures.push(errorMessage(error));
    }
  };
  if (isUndo) attempt(() => undo(workspace, [], step));
  for (const edit of edits) {
    // Another process may have decided on the file before this step was found.
    if (edit.isUndo || !spool.get(edit.path)) continue;
    attempt(() => {
      if (wasSaved(edit)) return commitDecision(workspace, edit, false);
      if (!isUntouched(edit))
        throw new Failure(
          `${workspace.name(edit.path)}: has changed since, so it is still pending.`,
        );
      checkWritable(workspace, edit.path, edit.after);
      commitDecision(workspace, edit, true);
    });
  }
  return failures.length > 0
    ? `could not be finished in full. ${failures.join(' ')}`
    : 'has been finished.';
}

/** Removes what a dead Emacs has left beside a file that it was saving: its draft and its lock. */
function removeEditorsFiles({ path, after, id }: HeldEdit): void {
  const folder = dirname(path);
  if (!statEntry(folder)?.isDirectory()) return;
  for (const name of listNames(folder).filter((one) => /^tmp[\w-]{6}$/.test(one))) {
    const draft = join(folder, name);
    const isNew = (statEntry(draft)?.birthtimeMs ?? 0) > Number(id) / 1000 - CLOCK_TICK_MS;
    const content = isNew && readPlainFile(draft);
    if (content && after?.subarray(0, content.length).equals(content)) removeTree(draft);
  }
  const lock = join(folder, `.#${basename(path)}`);
  const owner =
    statEntry(lock)?.isSymbolicLink() &&
    /\.(\d+)(:\d+)?$/.exec(readlinkSync(rawPath(lock), 'utf8'));
  if (owner && !isRunning(owner[1] ?? '')) removeTree(lock);
}
