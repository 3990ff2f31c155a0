// Reviews and their hunks as an editor gets them. docs/protocol.md has the fields.
import { relative } from 'node:path';
import { compare } from '../../../proposals/review/hunks.ts';
import { judgeFamiliarity, listIds } from '../../../proposals/review/looks.ts';
import { digestReview } from '../../../proposals/review/review.ts';
import { summarizeChange } from '../../../proposals/review/summary.ts';
import type { Review } from '../../../proposals/review/types.ts';
import { describeClashes } from '../../../proposals/review/words.ts';
import { findClashes } from '../../../proposals/tasks/clashes.ts';
import type { Workspace } from '../../../proposals/workspace.ts';

interface DescribedReview {
  /**
   * What the review's key needs beside its digest. `isSeen` is left out, so that looking at a
   * review does not make the editor draw it again.
   */
  keyParts: object;
  describe: () => object;
  listHunks: (isQuoted?: boolean) => object[];
}

/** A hunk comes in parts, one for each changed passage, if `isSplit` holds for any of its ids. */
export function makeReviewDescriber(
  workspace: Workspace,
  isSplit: (id: string) => boolean,
): (review: Review) => DescribedReview {
  const [listClashes, judge] = [findClashes(workspace), judgeFamiliarity(workspace)];
  const allRemarks = workspace.spool.remarks();
  const name = (file: string): string => relative(workspace.project.root, file);
  return (review) => {
    const { path, source, conflict } = review;
    const [clashes, ids] = [describeClashes(listClashes(review)), listIds(review)];
    const remarks = allRemarks.filter(
      // A remark from before `since` was about another proposal for the file.
      (remark) => remark.name === name(path) && Number(remark.id) > (review.proposal.since ?? 0),
    );
    const hunks = compare(review)
      .hunks.flatMap((hunk) => (listIds(review, hunk.spans).some(isSplit) ? hunk.split() : hunk))
      .map((hunk) => {
        const own = listIds(review, hunk.spans);
        const noted = remarks.filter((remark) => remark.ids.some((id) => own.includes(id)));
        return { hunk, facts: { ids: own, ...judge(own), remarks: noted.map(({ text }) => text) } };
      });
    return {
      keyParts: [
        ids[0],
        clashes,
        review.surroundings,
        remarks,
        judge(ids).isNew,
        hunks.map(({ facts }) => facts.isNew),
      ],
      describe() {
        const change = summarizeChange(review);
        return {
          path,
          name: name(path),
          from: source && { path: source.path, name: name(source.path) },
          digest: digestReview(review),
          conflict,
          ...change,
          notes: [...change.notes, ...clashes],
          ids,
          ...judge(ids),
          remarks: remarks.map(({ text }) => text),
        };
      },
      listHunks: (isQuoted) =>
        hunks.map(({ hunk: { format, spans, quote }, facts }) => ({
          text: format(),
          spans: isQuoted ? quote() : spans,
          ...facts,
        })),
    };
  };
}
