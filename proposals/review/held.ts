// An editor writes the files that it has open, so a step can outlast the call that began it. What
// the editor is to write is stored first. If it never reports back, the next process ends the step.
import { type Content, makeStamp, sameContent } from '../../base/disk.ts';
import { isUnreadableEntry, readEntry, statEntry } from '../../base/entry.ts';
import { isRunning, THIS_PROCESS } from '../../base/lock.ts';
import type { Workspace } from '../workspace.ts';
import type { Decision } from './commit.ts';

/** A file that an editor is to give the content `after`, for an accept or else for an undo. */
export type Edit = (Decision & { isUndo?: false }) | { path: string; after: Content; isUndo: true };

export type HeldEdit = Edit & {
  /** What the editor gives back to say that it has written the file. */
  id: string;
  step: number;
  /** The id of its task. An older release gave none. */
  task?: string;
  /** The process that the editor talks to. */
  owner: string;
  /** The file's stamp from before the editor wrote it. */
  stamp: string;
};

/** Stores `edit` as a part of `step`, and gives its id. */
export function hold({ spool }: Workspace, edit: Edit, step: number): string {
  const stamp = makeStamp(statEntry(edit.path));
  return spool.addHeld({ ...edit, step, owner: THIS_PROCESS, stamp });
}

/** Gives the edits that are held for `step`, which are then no longer held. */
export function release({ spool }: Workspace, step: number): HeldEdit[] {
  const edits = (spool.listHeld() as HeldEdit[]).filter((edit) => edit.step === step);
  for (const { id } of edits) spool.removeHeld(id);
  return edits;
}

/** The steps whose editors will never report back. */
export function listAbandoned({ spool }: Workspace): number[] {
  const edits = (spool.listHeld() as HeldEdit[]).filter(({ owner }) => !isRunning(owner));
  return [...new Set(edits.map(({ step }) => step))];
}

/** Whether the file is as it was when the edit was given out. */
export function isUntouched({ path, stamp }: HeldEdit): boolean {
  return makeStamp(statEntry(path)) === stamp;
}

export function wasSaved(edit: HeldEdit): boolean {
  const { path, after } = edit;
  return !isUntouched(edit) && !isUnreadableEntry(path) && sameContent(readEntry(path), after);
}
