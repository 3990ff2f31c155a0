// What the user has looked at. That changes at every key, and little is lost with it, so it takes no
// step.
import { type Content, sameContent } from '../../base/disk.ts';
import { tryTo } from '../../base/errors.ts';
import { memoizeWeakly } from '../../base/memo.ts';
import { digest } from '../../base/paths.ts';
import { readRecord, replaceRecord } from '../../base/record-file.ts';
import { nextNumber } from '../spool/records.ts';
import type { Proposal } from '../spool/types.ts';
import type { Span } from '../text/lines.ts';
import { merge } from '../text/merge.ts';
import { readableDiff } from '../text/unified.ts';
import type { Workspace } from '../workspace.ts';
import { compare, listLines } from './hunks.ts';
import { pendingReviews } from './review.ts';
import type { Review } from './types.ts';

const REMEMBERED_CHANGES = 10_000;

/** Times are in microseconds, as revisions are. A round ends when the agent edits again. */
interface Looks {
  /** When each change was first seen, by its id. */
  seen: Record<string, number>;
  /** When the user last looked. */
  last: number;
  /** When they last looked in the round before. */
  lastRound: number;
}

export interface Familiarity {
  isSeen?: true;
  /** Set if the agent has made it since the user's last round. It stays so through this round. */
  isNew?: true;
}

/** An id for each changed passage of a review, which holds while other lines change. */
const identifySpans = memoizeWeakly((review: Review): Map<Span, string> => {
  const [before, after] = listLines(review);
  const identify = ({ start, end, newStart, newEnd }: Span): string => {
    const lines = [before.slice(start, end), after.slice(Math.max(0, newStart - 1), newEnd + 1)];
    return digest(JSON.stringify([review.path, review.proposal.since, lines])).slice(0, 12);
  };
  const spans = compare(review).hunks.flatMap((hunk) => hunk.spans);
  return new Map(spans.map((span) => [span, identify(span)]));
});

/** The ids of `spans`, by default all. A review that has none gets one for the whole. */
export function listIds(review: Review, spans?: Span[]): string[] {
  const ids = identifySpans(review);
  if (ids.size > 0) return (spans ?? [...ids.keys()]).flatMap((span) => ids.get(span) ?? []);
  const { path, proposal, merged, permissions } = review;
  const facts = [path, proposal.since, merged && digest(merged), permissions];
  return [digest(JSON.stringify(facts)).slice(0, 12)];
}

/** Notes that the user is at the task's review, and has seen the changes with these ids. */
export function noteLook(workspace: Workspace, ids: string[] = []): void {
  const looks = readLooks(workspace);
  const last = nextNumber();
  const fresh = ids.filter((id) => !(id in looks.seen)).map((id) => [id, last] as const);
  const seen = Object.fromEntries(
    [...Object.entries(looks.seen), ...fresh].slice(-REMEMBERED_CHANGES),
  );
  tryTo(() => replaceRecord(workspace.spool.looksFile, { ...looks, seen, last }));
}

/** Makes a function that says how well the user knows the changes with these ids. */
export function judgeFamiliarity(workspace: Workspace): (ids: string[]) => Familiarity {
  const proposals = workspace.spool.list();
  const { seen, lastRound } = readLooks(workspace, proposals);
  const isLaterRound = proposals.some(({ since = 0 }) => since < lastRound);
  return (ids) => ({
    ...(ids.every((id) => id in seen) && { isSeen: true }),
    ...(isLaterRound && ids.some((id) => (seen[id] ?? Infinity) > lastRound) && { isNew: true }),
  });
}

/** How the proposals differ from those that the user's last round ended with, as a diff. */
export function diffSinceLastRound(workspace: Workspace): string {
  const { spool } = workspace;
  const { lastRound } = readLooks(workspace);
  const ended = spool.journal
    .entries()
    .filter(({ number, fate }) => number > lastRound && /^(superseded|withdrawn)$/.test(fate))
    .map((entry) => spool.journal.read(entry));
  const then = new Map(
    [...ended, ...spool.list()]
      .filter(({ revision }) => revision <= lastRound)
      .map((proposal) => [proposal.path, proposal]),
  );
  const now = new Map(pendingReviews(workspace).map((review) => [review.path, review]));
  const diffFile = (path: string, old?: Proposal, review?: Review): string => {
    if (old?.revision === spool.get(path)?.revision) return '';
    const current = review ? review.current : workspace.current(path);
    const before: Content = old ? merge(old, current).result : current;
    const after = review ? review.merged : current;
    if (sameContent(before, after)) return '';
    const name = workspace.name(path);
    const hunks = readableDiff(before, after, workspace.charset(path));
    return `--- a/${name}\n+++ b/${name}\n${hunks || 'No line differs, but its bytes do.\n'}`;
  };
  return [...new Set([...then.keys(), ...now.keys()])]
    .toSorted()
    .map((path) => diffFile(path, then.get(path), now.get(path)))
    .join('');
}

/** If the agent has edited since the last look, that look ended a round. */
function readLooks({ spool }: Workspace, proposals: Proposal[] = spool.list()): Looks {
  const stored = tryTo(() => readRecord(spool.looksFile)) as Looks | undefined;
  const looks = stored ?? { seen: {}, last: 0, lastRound: 0 };
  const hasEdited = proposals.some(({ author, revision }) => author && revision > looks.last);
  return hasEdited ? { ...looks, lastRound: looks.last } : looks;
}
