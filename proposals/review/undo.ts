import { type Content, statOf } from '../../base/disk.ts';
import { Failure } from '../../base/errors.ts';
import { merge } from '../text/merge.ts';
import { checkWritable, deletionsFirst, writeUserFile } from './review.ts';
import type { Workspace } from '../workspace.ts';

/** A file without the last accept, but with all that the user has done since. */
export interface Restoration {
  path: string;
  current: Content;
  merged: Content;
  executable?: boolean;
}

/** What taking back the last accept would do. It is all of its files or none. */
export function planUndo(workspace: Workspace, except: string[] = []): Restoration[] {
  const accepted = workspace.spool.accepted();
  if (accepted.length === 0) throw new Failure('There is no accept to take back.');
  return accepted
    .filter(({ path }) => !except.includes(path))
    .map(({ path, before, after, charset, executable, wasExecutable }) => {
      const current = !after && statOf(path)?.isDirectory() ? null : workspace.current(path);
      const { result: merged, conflict } = merge(after, current, before, charset);
      if (conflict) {
        throw new Failure(
          `${workspace.name(path)}: you have since edited what was accepted, so nothing was taken back.`,
        );
      }
      return {
        path,
        current,
        merged,
        executable: executable !== undefined || !after ? wasExecutable : undefined,
      };
    });
}

/** Records that the plan was carried out, and makes what was accepted pending again. */
function finishUndo({ spool }: Workspace): void {
  spool.locked(() => {
    for (const { path, before, after, charset, executable } of spool.accepted()) {
      const pending = spool.get(path);
      const both = pending && merge(pending.base, after, pending.proposed, charset);
      if (!both?.conflict) {
        spool.put({
          path,
          base: before,
          proposed: both ? both.result : after,
          charset,
          executable: pending?.executable ?? executable,
        });
      }
      spool.addOutcome({ path, verdict: 'undone' });
    }
    spool.forgetAccepted();
  });
}

/** Takes back the last accept. `restored` are the files that an editor has seen to. */
export function undo(workspace: Workspace, restored: string[] = []): string[] {
  return workspace.spool.locked(() => {
    const plan = deletionsFirst(planUndo(workspace, restored));
    for (const { path } of plan) checkWritable(path);

    for (const { path, merged, executable } of plan) writeUserFile(path, merged, executable);
    finishUndo(workspace);
    return [...restored, ...plan.map(({ path }) => path)];
  });
}
