// The user may rename a file that has a proposal, or pull a commit that does. As in a merge of
// git's, the proposal's edits then belong to the file under its new name.
import { isUnreadableEntry, statEntry } from '../../base/entry.ts';
import { findNewName, stampIndex } from '../git.ts';
import type { Proposal } from '../spool/types.ts';
import { matchMoves } from '../text/moves.ts';
import type { Workspace } from '../workspace.ts';
import type { Review } from './types.ts';

/** Git's answers, since asking again on every key of a review would be felt. */
const known = new WeakMap<Proposal, { index: string; moved?: Proposal }>();

/** `proposal` under its file's new name, if git knows of one. The spool is not changed. */
export function followMove(workspace: Workspace, proposal: Proposal): Proposal | undefined {
  const [{ path, base, proposed }, { root }] = [proposal, workspace.project];
  if (!base || !proposed || statEntry(path)) return undefined;
  const index = stampIndex(root);
  if (known.get(proposal)?.index !== index) {
    const to = findNewName(root, path);
    known.set(proposal, { index, moved: to ? { ...proposal, path: to } : undefined });
  }
  const moved = known.get(proposal)?.moved;
  if (!moved || workspace.spool.get(moved.path) || isUnreadableEntry(moved.path)) return undefined;
  // The rename may have been that of an earlier file of the same name.
  const content = workspace.current(moved.path);
  const moves = content && matchMoves([{ path, content: base }], [{ path: moved.path, content }]);
  return moves?.size ? moved : undefined;
}

/** Stores the proposal of `review` under the name that it is reviewed by. Call it in a step. */
export function storeMove({ spool }: Workspace, { proposal, storedAt }: Review): void {
  if (!storedAt) return;
  spool.remove(storedAt);
  spool.put(proposal);
}
