import { dirname } from 'node:path';
import { errorMessage } from '../../base/errors.ts';
import { linkTarget } from '../../base/link.ts';
import { decodeName } from '../../base/names.ts';
import { isInside } from '../../base/paths.ts';
import { findOtherBranch } from '../branch.ts';
import { readBranch } from '../git.ts';
import type { Workspace } from '../workspace.ts';
import type { Review } from './types.ts';
import { findTies } from './ties.ts';

/** Each review with its last notes. While those stay, so does the object, which caches go by. */
const annotated = new WeakMap<Review, Review>();

/** Adds to each review the others that it is tied to, and its `surroundings`. */
export function addSurroundings(workspace: Workspace, reviews: Review[]): Review[] {
  const branch = reviews.length > 0 ? readBranch(workspace.project.root) : undefined;
  const ties = new Map(
    findTies(reviews).flatMap((group) => {
      const tie = { reviews: group, words: describeTie(workspace, group) };
      return group.map((review) => [review, tie]);
    }),
  );
  return reviews.map((review) => {
    const [other, tie] = [findOtherBranch(review.proposal, branch), ties.get(review)];
    const surroundings = [
      describeDestination(workspace, review),
      tie?.words,
      other && `made on branch ${other}`,
    ].flatMap((note) => note ?? []);
    if (surroundings.length === 0) return review;
    const known = annotated.get(review);
    if (!tie && known?.surroundings?.join() === surroundings.join()) return known;
    const fresh = { ...review, surroundings, tied: tie?.reviews };
    annotated.set(review, fresh);
    return fresh;
  });
}

function describeTie(workspace: Workspace, group: Review[]): string {
  const paths = group.flatMap(({ source, path }) => (source ? [source.path, path] : path));
  const [top = '', ...rest] = paths.toSorted();
  const together = `decided together (${workspace.nameSome([...new Set([top, ...rest])])})`;
  if (!rest.some((path) => path !== top && isInside(top, path))) return together;
  const endsAsFile = group.some(({ path, merged }) => path === top && merged);
  const swap = endsAsFile ? 'folder NAME becomes a file' : 'file NAME becomes a folder';
  return `${swap.replace('NAME', () => workspace.name(top))}, ${together}`;
}

function describeDestination(workspace: Workspace, { path, merged }: Review): string | undefined {
  const target = linkTarget(merged);
  if (!target) return undefined;
  try {
    const end = workspace.follow(dirname(path), decodeName(target));
    return isInside(workspace.project.root, end) ? undefined : 'LEADS OUTSIDE THE PROJECT';
  } catch (error) {
    return errorMessage(error);
  }
}
