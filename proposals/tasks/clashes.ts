import { listPaths, pendingReviews } from '../review/review.ts';
import type { Review } from '../review/types.ts';
import { merge } from '../text/merge.ts';
import type { Workspace } from '../workspace.ts';

/** A review is one object for as long as it holds, so each pair is merged only once. */
const known = new WeakMap<Review, WeakMap<Review, boolean>>();

/** Gives, for each of the task's reviews, the names of the other tasks that change the same lines. */
export function findClashes(workspace: Workspace): (review: Review) => string[] {
  const others = workspace.spool
    .listTasks()
    .filter(({ id }) => id !== workspace.spool.task && workspace.spool.of(id).hasProposals)
    .map(({ id, name }) => ({ name, byPath: indexByPath(workspace.forTask(id)) }));
  return (review) =>
    others.flatMap(({ name, byPath }) =>
      listPaths(review).some((path) => clash(review, byPath.get(path))) ? name : [],
    );
}

function indexByPath(workspace: Workspace): Map<string, Review> {
  const reviews = pendingReviews(workspace);
  return new Map(reviews.flatMap((review) => listPaths(review).map((path) => [path, review])));
}

/** Whether accepting one would leave the other with a conflict. */
function clash(a: Review, b?: Review): boolean {
  if (!b) return false;
  const results = known.get(a) ?? new WeakMap<Review, boolean>();
  known.set(a, results);
  if (!results.has(b)) {
    const change = { base: a.current, proposed: a.merged, charset: a.charset };
    // A rename takes the file from under the other's edit.
    results.set(b, a.path !== b.path || merge(change, b.merged).conflict);
  }
  return results.get(b) ?? false;
}
