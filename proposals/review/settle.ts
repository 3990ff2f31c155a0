import { readBranch, readStashTime } from '../git.ts';
import type { Workspace } from '../workspace.ts';
import { storeMove } from './moved.ts';
import { isAlreadyApplied, reviewAll } from './review.ts';

/**
 * Stores what the user has done to the proposals without a review: it ends those that their files
 * now equal, and notes a move that they have made themselves. Looking never does that. It passes
 * over what may only seem so, because of another branch, a stash or an unsaved buffer.
 */
export function settleProposals(workspace: Workspace): void {
  const { spool, project } = workspace;
  const findDue = (): ReturnType<typeof reviewAll> =>
    reviewAll(workspace).filter(
      (review) =>
        (isAlreadyApplied(review) || review.proposal !== spool.get(review.path)) &&
        !workspace.unsaved(review.path) &&
        (review.proposal.branch ?? branch) === branch &&
        review.proposal.revision > stashed * 1000,
    );
  if (spool.list().length === 0) return;
  const [branch, stashed] = [readBranch(project.root), readStashTime(project.root)];
  if (findDue().length === 0) return;
  spool.locked(() => {
    for (const review of findDue()) {
      storeMove(workspace, review);
      if (isAlreadyApplied(review)) spool.remove(review.path, 'met');
      else spool.put(review.proposal);
    }
  });
}
