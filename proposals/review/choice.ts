import { isDeepStrictEqual } from 'node:util';
import { type Content, sameContent } from '../../base/disk.ts';
import { Failure } from '../../base/errors.ts';
import type { Proposal } from '../spool/types.ts';
import { countLines, type Span } from '../text/lines.ts';
import { hasMarkers } from '../text/merge.ts';
import type { Workspace } from '../workspace.ts';
import type { Decision } from './commit.ts';
import { clipSpans, compare, dropHunk, takeHunk } from './hunks.ts';
import { digestReview, reviewAgainst } from './review.ts';
import type { Review } from './types.ts';

/** What the user says to a review. */
export interface Choice {
  path: string;
  /** `later` leaves it pending, as the user has edited it. */
  verdict: 'accept' | 'reject' | 'later';
  /** The digest of the review that was shown. The choice fails if that has changed. */
  digest?: string;
  /** The one hunk that is meant, counted from 0. */
  hunk?: number;
  /** Or else the old and the new lines whose changes are meant. */
  lines?: Span;
  reason?: string;
  /** Accepts the proposal over the user's own change to the whole file. */
  overrule?: boolean;
  /** Set if an editor is to write the file, through its buffer. */
  held?: boolean;
  sides?: Sides;
}

/** The texts of a review in ediff, where the user can edit both sides while the agent goes on. */
export interface Sides {
  /** The revision and the user's text that it was opened on. */
  revision: number;
  opened: Content;
  /** That text with what the user has typed since. */
  own?: Content;
  /** The user's buffer: `own` with the hunks that they took. */
  file?: Content;
  /** The proposal as the user has edited it. */
  proposal?: Content;
}

/** The failure of a choice that was made on something other than what is there now. */
export class Outdated extends Failure {}

/** The review that a choice is about, against the user's text now. `latest` is the pending one. */
export function findShown(workspace: Workspace, choice: Choice, latest?: Review): Review {
  const { path, verdict, digest, sides } = choice;
  const outdated = new Outdated(`${workspace.name(path)}: has changed since it was shown.`);
  if (!sides) {
    if (!latest || (digest !== undefined && digest !== digestReview(latest))) throw outdated;
    return latest;
  }
  const { revision, opened, own = opened } = sides;
  // If the revision is gone, an empty proposal stands in, so that the user's edit of it is not lost.
  const empty = { path, revision, base: opened, proposed: opened };
  const isLatest = latest?.proposal.revision === revision;
  const proposal = isLatest ? latest.proposal : (findRevision(workspace, path, revision) ?? empty);
  const shown = reviewAgainst(opened, proposal, latest?.source);
  if (verdict !== 'later' && digest !== digestReview(shown)) throw outdated;
  return own === opened ? shown : reviewAgainst(own, proposal, latest?.source);
}

function findRevision({ spool }: Workspace, path: string, revision: number): Proposal | undefined {
  const pending = spool.get(path);
  if (pending?.revision === revision) return pending;
  for (const entry of spool.journal.entries()) {
    // Both numbers are times, and a revision enters the journal only after it was made.
    if (entry.number < revision) break;
    const stored = entry.fate === 'accepted' ? undefined : spool.journal.read(entry);
    if (stored?.path === path && stored.revision === revision) return stored;
  }
  return undefined;
}

/** What a choice does to each file of its review. */
export function planDecisions(workspace: Workspace, review: Review, choice: Choice): Decision[] {
  const { path, proposal, source, current, merged, permissions, oldMode } = review;
  const effect = planEffect(workspace, review, choice);
  const { after, remaining, taken } = effect;
  const moves = source !== undefined && choice.verdict === 'accept';
  const setsMode = moves || (choice.verdict === 'accept' && remaining === undefined);
  const shared = { rejected: choice.verdict === 'reject', reason: choice.reason };
  const decision = {
    path,
    revision: proposal.revision,
    merged,
    before: current,
    ...effect,
    ...shared,
    permissions: setsMode && after ? permissions : undefined,
    old: { mode: oldMode },
  };
  if (!source) return [decision];

  const creation = { ...decision, before: null, after: moves ? after : null, taken: undefined };
  const deletion = {
    path: source.path,
    revision: source.revision,
    merged: null,
    before: current,
    old: decision.old,
  };
  if (moves) return [creation, { ...deletion, after: null }];
  // The file has not moved yet. Its deletion stays pending, now based on the user's new text.
  const stays = remaining === undefined ? shared : { remaining: null, taken };
  return [creation, { ...deletion, after, ...stays }];
}

type Effect = Pick<Decision, 'after' | 'remaining' | 'taken' | 'discarded'>;

/** The changes that a choice is about, unless it is about the whole file. */
function findPart(
  review: Review,
  { hunk, lines }: Choice,
): { spans: Span[]; isAll: boolean } | undefined {
  if (hunk === undefined && !lines) return undefined;
  const { hunks } = compare(review);
  const all = hunks.flatMap(({ spans }) => spans);
  const spans = lines ? clipSpans(all, lines) : hunks[hunk ?? 0]?.spans;
  if (!spans?.length)
    throw new Failure(lines ? 'No line changes there.' : `There is no hunk ${hunk}.`, 'input');
  return { spans, isAll: isDeepStrictEqual(countLines(spans), countLines(all)) };
}

function planEffect(workspace: Workspace, review: Review, choice: Choice): Effect {
  const { current, merged, conflict, source } = review;
  const { verdict, sides, overrule } = choice;
  const { file = current, proposal = merged } = sides ?? {};
  const refuseConflict = (): never => {
    throw new Failure(
      `${workspace.name(review.path)}: conflicts with your own edits and was not written. ` +
        'Review it in ediff, or reject it.',
    );
  };
  if (verdict === 'later') {
    const taken = file && !sameContent(file, current) ? file : undefined;
    return { after: current, remaining: proposal, taken };
  }
  const part = findPart(review, choice);
  // To reject the only edit of a rename is not to reject the rename.
  if (part && (!part.isAll || (source && verdict === 'reject'))) {
    if (conflict) refuseConflict();
    return verdict === 'accept'
      ? { after: takeHunk(review, part.spans), remaining: merged }
      : { after: current, remaining: dropHunk(review, part.spans) };
  }
  if (verdict === 'reject') {
    if (hasMarkers(file) && !hasMarkers(current))
      throw new Failure(
        `${workspace.name(review.path)}: has a conflict's marker in it, and was not written. Remove that.`,
      );
    const isEdited = proposal && !sameContent(proposal, merged) && !sameContent(proposal, file);
    return { after: file, discarded: isEdited ? proposal : undefined };
  }
  if (conflict && !overrule && sides?.proposal === undefined) refuseConflict();
  return { after: proposal };
}
