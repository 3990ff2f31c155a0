import { memoizeWeakly } from '../../base/memo.ts';
import { indexByPath, listPaths, pendingReviews } from '../review/review.ts';
import type { Review } from '../review/types.ts';
import { merge } from '../text/merge.ts';
import type { Workspace } from '../workspace.ts';

/** Gives, for each of the task's reviews, the names of the other tasks that change the same lines. */
export function findClashes(workspace: Workspace): (review: Review) => string[] {
  const others = workspace.spool
    .listTasks()
    .filter(({ id }) => id !== workspace.spool.task && workspace.spool.of(id).hasProposals)
    .map(({ id, name }) => ({ name, byPath: indexByPath(pendingReviews(workspace.forTask(id))) }));
  return (review) =>
    others.flatMap(({ name, byPath }) => {
      const theirs = listPaths(review).flatMap((path) => byPath.get(path) ?? []);
      return theirs.some(clashesWith(review)) ? name : [];
    });
}

/** Whether accepting `a` would leave `b` with a conflict. Each pair is merged only once. */
const clashesWith = memoizeWeakly((a: Review) =>
  memoizeWeakly((b: Review): boolean => {
    const change = { base: a.current, proposed: a.merged, charset: a.charset };
    // A rename takes the file from under the other's edit.
    return a.path !== b.path || merge(change, b.merged).conflict;
  }),
);
