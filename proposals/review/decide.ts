import { type Content, sameContent } from '../../base/disk.ts';
import { errorMessage, Failure } from '../../base/errors.ts';
import { isLink } from '../../base/link.ts';
import type { Workspace } from '../workspace.ts';
import { type Choice, findShown, planDecisions } from './choice.ts';
import { accepts, commitDecision, type Decision } from './commit.ts';
import { hold, release } from './held.ts';
import { storeMove } from './moved.ts';
import { findReviews, indexReviews, listPaths } from './review.ts';
import { settleOtherTasks } from './settle.ts';
import type { Review } from './types.ts';
import { checkWritable } from './user-file.ts';

export interface ApplyResult {
  applied: string[];
  /** Files that were not written. Their proposals are still pending. */
  failed: { path: string; error: string }[];
}

export interface Decided {
  /** The journal's step. Undo takes back all of it together. */
  step: number;
  /** What was carried out. */
  done: Decision[];
  /** What an editor is to do in its buffers, before it gives their ids to `recordEdits`. */
  edits: (Decision & { id: string })[];
  failed: ApplyResult['failed'];
}

interface Chosen {
  choice: Choice;
  review: Review;
}

/**
 * Carries out the user's choices, as one step or as a part of an earlier one. If any was made on a
 * review that has changed since, or the disk fails, it throws and does nothing. A file that must
 * not be written fails by itself, with those that are tied to it.
 */
export function decide(workspace: Workspace, choices: Choice[], earlierStep?: number): Decided {
  const { spool } = workspace;
  return spool.locked((step) => {
    const index = indexReviews(workspace);
    const groups = new Map<Review[] | Choice, Chosen[]>();
    const named = new Set<string>();
    for (const choice of choices) {
      const latest = index.get(choice.path);
      const { path } = latest ?? choice;
      // Each choice is worked out from the file as it is now, so a second would undo the first.
      if (named.has(path))
        throw new Failure(`${workspace.name(path)}: has two choices. Send one at a time.`, 'input');
      named.add(path);
      const key = latest?.tied ?? choice;
      const group = groups.get(key) ?? [];
      group.push({ choice, review: findShown(workspace, choice, latest) });
      groups.set(key, group);
    }
    const decided: Decided = { step, done: [], edits: [], failed: [] };
    // A deletion may make way for a file whose name differs only in case.
    const deletes = (group: Chosen[]): number => Number(group[0]?.review.kind === 'delete');
    for (const group of [...groups.values()].toSorted((a, b) => deletes(b) - deletes(a))) {
      try {
        const { done, edits } = spool.locked(() => carryOut(workspace, group, index));
        decided.done.push(...done);
        for (const edit of edits) decided.edits.push({ ...edit, id: hold(workspace, edit, step) });
      } catch (error) {
        for (const path of group.flatMap(({ review }) => listPaths(review)))
          decided.failed.push({ path, error: errorMessage(error) });
      }
    }
    if (decided.done.some(accepts)) spool.afterStep(() => settleOtherTasks(workspace));
    return decided;
  }, earlierStep);
}

/** Carries out one choice, or those on reviews that are tied. */
function carryOut(
  workspace: Workspace,
  group: Chosen[],
  index: Map<string, Review>,
): { done: Decision[]; edits: Decision[] } {
  const [done, edits]: [Decision[], Decision[]] = [[], []];
  for (const { choice, review } of addTied(workspace, group, index)) {
    const { path, source, current } = review;
    const latest = index.get(path);
    const { waitsFor, tied } = latest ?? {};
    if (latest) storeMove(workspace, latest);
    if (waitsFor && choice.verdict === 'accept') {
      const [from, to] = [path, waitsFor].map((one) => workspace.name(one));
      throw new Failure(`${from}: is to become ${to}, which you have made too. Review that first.`);
    }
    const { file = current } = choice.sides ?? {};
    // For a rename, the user's text and its buffer are still under the old name.
    const userPath = source?.path ?? path;
    for (const decision of planDecisions(workspace, review, choice)) {
      const { before, after } = decision;
      // An editor writes only text. Deletions, links and new files that are tied are written here.
      const isText = after && !isLink(after) && !isLink(before) && (before ?? !tied);
      const isHeld =
        choice.held && choice.verdict !== 'later' && decision.path === userPath && isText;
      const isForEditor = isHeld && (accepts(decision) || !sameContent(after, file));
      if (accepts(decision) && !isForEditor)
        requireUnchanged(workspace, decision.path, decision.path === userPath ? file : null);
      (isForEditor ? edits : done).push(decision);
    }
  }
  write(workspace, done);
  for (const { path, before, after } of edits) if (!before) checkWritable(workspace, path, after);
  return { done, edits };
}

/** Throws if the user's text is no longer what a decision was made on. */
function requireUnchanged(workspace: Workspace, path: string, expected: Content): void {
  if (sameContent(workspace.current(path), expected)) return;
  throw new Failure(
    `${workspace.name(path)}: has changed since it was shown, and was not written.`,
  );
}

/** Writes and records `decisions`. Writes wait for the step's end, so a throw drops them. */
function write(workspace: Workspace, decisions: Decision[]): void {
  for (const decision of decisions) commitDecision(workspace, decision, true);
  for (const { path, after } of decisions.filter(accepts)) checkWritable(workspace, path, after);
}

/**
 * Like `decide`, for an editor that has worked out each file's text itself. Unless a decision says
 * to `write` it, the editor has done that too. Each fails by itself; gives those that did.
 */
export function decideTexts(
  workspace: Workspace,
  decisions: (Decision & { write?: boolean })[],
): Decided['failed'] {
  const { spool } = workspace;
  return spool.locked(() =>
    decisions.flatMap((decision) => {
      try {
        if (decision.write) requireUnchanged(workspace, decision.path, decision.before);
        spool.locked(() =>
          decision.write
            ? write(workspace, [decision])
            : commitDecision(workspace, decision, false),
        );
        return [];
      } catch (error) {
        return { path: decision.path, error: errorMessage(error) };
      }
    }),
  );
}

/** Adds the same verdict for the reviews that are tied to `group`, if it decides a whole file. */
function addTied(workspace: Workspace, group: Chosen[], index: Map<string, Review>): Chosen[] {
  const tied = index.get(group[0]?.choice.path ?? '')?.tied ?? [];
  const decidesFile = ({ choice, review }: Chosen): boolean =>
    planDecisions(workspace, review, choice).some(
      ({ before, after, remaining }) => remaining === undefined || (!before && after),
    );
  const leading = tied.length > 0 ? group.find(decidesFile) : undefined;
  if (!leading) return group;
  const { verdict, reason } = leading.choice;
  const named = new Set(group.map(({ review }) => review.path));
  const others = tied.filter(({ path }) => !named.has(path));
  const isUnsaved = (review: Review): boolean =>
    verdict === 'accept' && listPaths(review).some((path) => workspace.unsaved(path));
  if (group.some(({ choice }) => choice.verdict !== verdict) || others.some(isUnsaved)) {
    const names = workspace.nameSome(tied.map(({ path }) => path));
    throw new Failure(`${names}: these are decided together. Save them, and give one verdict.`);
  }
  const added = others.map((review) => ({
    review,
    choice: { path: review.path, verdict, reason },
  }));
  return [...group, ...added];
}

/** Records the edits of `step` that an editor has made, and lets go of those that it has not. */
export function recordEdits(workspace: Workspace, ids: string[], step: number): void {
  workspace.spool.locked(() => {
    for (const edit of release(workspace, step))
      if (!edit.isUndo && ids.includes(edit.id)) commitDecision(workspace, edit, false);
    workspace.spool.afterStep(() => settleOtherTasks(workspace));
  }, step);
}

function decideWhole(
  workspace: Workspace,
  paths: string[] | undefined,
  choice: Omit<Choice, 'path'>,
): Pick<Decided, 'done' | 'failed'> {
  let reviews: Review[] = [];
  try {
    return workspace.spool.locked(() => {
      reviews = findReviews(workspace, paths);
      const choices = reviews.map(({ path }) => ({ path, ...choice }));
      return decide(workspace, choices);
    });
  } catch (error) {
    if (reviews.length === 0) throw error;
    const failed = reviews.flatMap(listPaths).map((path) => ({ path, error: errorMessage(error) }));
    return { done: [], failed };
  }
}

/** Writes the proposals of `paths`, or all of them, to their files. */
export function apply(workspace: Workspace, paths?: string[]): ApplyResult {
  const { done, failed } = decideWhole(workspace, paths, { verdict: 'accept' });
  return { applied: done.map(({ path }) => path), failed };
}

/** Drops the proposals of `paths`, or all of them, and gives their paths. */
export function reject(workspace: Workspace, paths?: string[], reason?: string): string[] {
  const { done, failed } = decideWhole(workspace, paths, { verdict: 'reject', reason });
  if (failed[0]) throw new Failure(failed[0].error);
  return done.map(({ path }) => path);
}
