import { dirname } from 'node:path';
import { ancestors } from '../../base/paths.ts';
import { digestContent } from '../text/moves.ts';
import type { Review } from './types.ts';

/**
 * The groups of reviews that must be decided together, because one without the others would lose
 * data: a file and the folder that takes its name, and a file that was moved onto another.
 */
export function findTies(reviews: Review[]): Review[][] {
  const groups = new Map<Review, Review[]>();
  const tie = (a: Review, b: Review | undefined): void => {
    if (!b || a === b) return;
    const [first, second] = [a, b].map((one) => groups.get(one) ?? [one]) as [Review[], Review[]];
    if (first === second) return;
    const [small, large] = first.length < second.length ? [first, second] : [second, first];
    large.push(...small);
    for (const one of [a, b, ...small]) groups.set(one, large);
  };
  const removals = reviews.filter(({ source, merged }) => source ?? !merged);
  if (removals.length === 0) return [];

  const byPath = new Map(reviews.map((review) => [review.path, review]));
  for (const review of removals) byPath.set((review.source ?? review).path, review);
  for (const [path, review] of byPath)
    for (const folder of ancestors(dirname(path))) tie(review, byPath.get(folder));

  const byContent = new Map<string, Review>();
  for (const review of reviews)
    if (review.kind === 'modify' && review.merged?.length)
      byContent.set(digestContent(review.merged), review);
  for (const review of removals)
    if (review.kind === 'delete' && review.current)
      tie(review, byContent.get(digestContent(review.current)));
  return [...new Set(groups.values())];
}
