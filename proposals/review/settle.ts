import { tryTo } from '../../base/errors.ts';
import { readBranch, readStashTime } from '../git.ts';
import { isActive, readStatus } from '../tasks/status.ts';
import type { Workspace } from '../workspace.ts';
import { storeMove } from './moved.ts';
import { isAlreadyApplied, pendingReviews, reviewAll } from './review.ts';
import type { Review } from './types.ts';

/**
 * Stores what the user has done to the proposals without a review: it ends those that their files
 * now equal, and follows a file that they have renamed. Listing reviews never stores that. It
 * passes over what may not last, because of another branch, a stash or an unsaved buffer.
 */
export function settleProposals(workspace: Workspace): void {
  const { spool, project } = workspace;
  if (spool.list().length === 0) return;
  const branch = readBranch(project.root);
  const stashed = readStashTime(project.root);
  const isDue = (review: Review): boolean =>
    (isAlreadyApplied(review) || review.proposal !== spool.get(review.path)) &&
    !workspace.unsaved(review.path) &&
    (review.proposal.branch ?? branch) === branch &&
    review.proposal.revision > stashed * 1000;
  const findDue = (): Review[] => reviewAll(workspace).filter(isDue);
  if (findDue().length === 0) return;
  spool.locked(() => {
    for (const review of findDue()) {
      storeMove(workspace, review);
      if (isAlreadyApplied(review)) spool.remove(review.path, 'met');
      else spool.put(review.proposal);
    }
  });
}

/**
 * After an accept, settles each other idle task that it has left with nothing to review, such as a
 * fork. That task may never have another turn, and a later edit would bring it back as a conflict.
 */
export function settleOtherTasks(workspace: Workspace): void {
  for (const { id } of workspace.spool.listTasks()) {
    const other = workspace.forTask(id);
    if (id === workspace.spool.task || isActive(readStatus(other.spool))) continue;
    // The accept is written by now, so a fault in another task must not make it fail.
    tryTo(() => pendingReviews(other).length === 0 && settleProposals(other));
  }
}
