import { resolve } from 'node:path';
import { applyPermissions, type Content, sameContent } from '../../base/disk.ts';
import { readEntryMode } from '../../base/entry.ts';
import { Failure } from '../../base/errors.ts';
import { memoizeWeakly } from '../../base/memo.ts';
import { toLossyName, toPrintedName } from '../../base/names.ts';
import { digest, isInside } from '../../base/paths.ts';
import type { Proposal } from '../spool/types.ts';
import { type Change, withUsersSide } from '../text/merge.ts';
import { matchMoves } from '../text/moves.ts';
import { type MergedProposal, mergeProposal, type Workspace } from '../workspace.ts';
import { followMove } from './moved.ts';
import { addSurroundings } from './surroundings.ts';
import type { Review } from './types.ts';

/** A review stays one object while its proposal and its file do, so that caches can go by it. */
const known = new WeakMap<MergedProposal, Review>();

/** Reviews a proposal, or a rename from `source`, against the text `current`. */
export function reviewAgainst(current: Content, proposal: Proposal, source?: Proposal): Review {
  return makeReview(mergeProposal(joinRename(proposal, source), current), proposal, source);
}

/** The one change that a rename makes to the old file's text. */
function joinRename(proposal: Proposal, source?: Proposal): Change {
  const charset = source?.charset ?? proposal.charset;
  return source ? { ...source, proposed: proposal.proposed, charset } : proposal;
}

function makeReview(merge: MergedProposal, proposal: Proposal, source?: Proposal): Review {
  const { current, result: merged, conflict } = merge;
  const { path, executable } = proposal;
  const oldMode = readEntryMode((source ?? proposal).path);
  const kind = source ? 'rename' : !merged ? 'delete' : !current ? 'create' : 'modify';
  const permissions = { executable, mode: proposal.mode ?? (source && oldMode) };
  const { charset } = joinRename(proposal, source);
  return { kind, path, proposal, source, current, merged, conflict, charset, oldMode, permissions };
}

function reviewNow(workspace: Workspace, proposal: Proposal, source?: Proposal): Review {
  const merge = workspace.merged(source ?? proposal);
  let review = known.get(merge);
  if (review?.proposal !== proposal) {
    review = source ? reviewAgainst(merge.current, proposal, source) : makeReview(merge, proposal);
    known.set(merge, review);
  }
  return review;
}

/** Which of `proposals` are renames: the deletion that belongs to each creation. */
export function pairRenames(proposals: Proposal[]): Map<Proposal, Proposal> {
  const gone = proposals.flatMap(({ path, base, proposed }) =>
    base && !proposed ? { path, content: base } : [],
  );
  const made = proposals.flatMap(({ path, base, proposed }) =>
    proposed && !base && gone.length > 0 ? { path, content: withUsersSide(proposed) } : [],
  );
  const byPath = new Map(proposals.map((proposal) => [proposal.path, proposal]));
  const pairs = new Map<Proposal, Proposal>();
  for (const [to, from] of matchMoves(gone, made)) {
    const [creation, deletion] = [byPath.get(to), byPath.get(from)];
    if (creation && deletion) pairs.set(creation, deletion);
  }
  return pairs;
}

/** A review of every stored proposal, oldest first. */
export function reviewAll(workspace: Workspace): Review[] {
  const proposals = workspace.spool.list();
  const reviewOne = (proposal: Proposal): Review => {
    const review = reviewNow(workspace, proposal);
    const isOnDisk = review.current && !workspace.unsaved(proposal.path);
    const moved = !isOnDisk && followMove(workspace, proposal);
    return moved ? { ...reviewNow(workspace, moved), storedAt: proposal.path } : review;
  };
  const reviews = new Map(proposals.map((proposal) => [proposal, () => reviewOne(proposal)]));
  for (const [creation, deletion] of pairRenames(proposals)) {
    const [target, source] = [workspace.merged(creation), workspace.merged(deletion)];
    if (source.current && !target.current) {
      reviews.set(creation, () => reviewNow(workspace, creation, deletion));
      reviews.delete(deletion);
    } else if (source.current && target.conflict) {
      reviews.set(deletion, () => ({ ...reviewNow(workspace, deletion), waitsFor: creation.path }));
    } else if (target.conflict) {
      // The user has made the same move, so only its edits are left to propose.
      reviews.set(creation, () => reviewNow(workspace, { ...creation, base: deletion.base }));
    }
  }
  const all = [...reviews.values()].map((review) => review());
  return addSurroundings(workspace, all);
}

/** Whether the user's file already is what accepting would make it. */
export function isAlreadyApplied(review: Review): boolean {
  const { source, conflict, current, merged, oldMode = 0, permissions } = review;
  if (source || conflict || !sameContent(current, merged)) return false;
  return !merged || applyPermissions(oldMode, permissions) === oldMode;
}

/** All that awaits a decision, oldest first. What is already applied is left out, not removed. */
export function pendingReviews(workspace: Workspace): Review[] {
  return reviewAll(workspace).filter((review) => !isAlreadyApplied(review));
}

/** How many files have a pending proposal. */
export function countPending(workspace: Workspace): number {
  return pendingReviews(workspace).flatMap(listPaths).length;
}

/** The files that a review is about: one, or for a rename the old and the new. */
export function listPaths({ source, path }: Review): string[] {
  return source ? [source.path, path] : [path];
}

/** Every review, by each of its paths. */
export function indexReviews(workspace: Workspace): Map<string, Review> {
  return indexByPath(reviewAll(workspace));
}

export function indexByPath(reviews: Review[]): Map<string, Review> {
  return new Map(reviews.flatMap((review) => listPaths(review).map((path) => [path, review])));
}

/** The path that a proposal is kept under, even if its file has since become a link. */
export function proposalPath(workspace: Workspace, path: string): string {
  const written = resolve(workspace.project.cwd, path);
  if (workspace.spool.get(written)) return written;
  // A name that is not UTF-8 comes as we print it, or has lost its bytes in becoming our argument.
  const alike = /[\ufffd\\]/.test(written)
    ? workspace.spool
        .list()
        .filter((one) => [toLossyName(one.path), toPrintedName(one.path)].includes(written))
    : [];
  return alike[0] && !alike[1] ? alike[0].path : workspace.resolve(path);
}

/** The reviews of `paths`, which may name folders, or of all that is pending. */
export function findReviews(workspace: Workspace, paths?: string[]): Review[] {
  if (!paths) return pendingReviews(workspace);
  const index = indexReviews(workspace);
  const found = paths.flatMap((path) => {
    // An unset variable in a script must not stand for the whole folder.
    if (!path) throw new Failure('A path is empty.', 'input');
    const top = proposalPath(workspace, path);
    const own = index.get(top);
    if (own) return own;
    const below = [...index].flatMap(([one, review]) =>
      isInside(top, one) && !isAlreadyApplied(review) ? review : [],
    );
    if (below.length === 0) throw new Failure(`${path}: has no pending proposal.`, 'input');
    return below;
  });
  return [...new Set(found)];
}

/** Stands for all that a review shows, and so for all that accepting it would do. */
export const digestReview = memoizeWeakly((review: Review): string => {
  const { current, merged, conflict, oldMode, permissions, charset } = review;
  const texts = [current, merged].map((content) => content && digest(content));
  return digest(
    JSON.stringify([listPaths(review), texts, conflict, oldMode, permissions, charset]),
  );
});
