import { sameContent } from '../../base/disk.ts';
import { errorMessage, Failure } from '../../base/errors.ts';
import { isInside } from '../../base/paths.ts';
import { findOtherSpelling } from '../../base/spelling.ts';
import type { Workspace } from '../workspace.ts';
import { type Choice, findShown, planDecisions } from './choice.ts';
import { accepts, commit, type Decision, requireUnchanged } from './commit.ts';
import { findReviews, indexReviews, listPaths, type Review } from './review.ts';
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
  /** What an editor is to do in its buffers, and then to give to `recordEdits`. */
  edits: Decision[];
  failed: ApplyResult['failed'];
}

/** A folder may take the place of a file, or a file of a folder, so what goes away comes first. */
const ORDER: Review['kind'][] = ['delete', 'rename', 'modify', 'create'];

/**
 * Carries out the user's choices, as one step or as a part of an earlier one. If any was made on a
 * review that has changed since, it throws and does nothing. A file that cannot be written fails by
 * itself.
 */
export function decide(workspace: Workspace, choices: Choice[], earlierStep?: number): Decided {
  return workspace.spool.locked((step) => {
    const index = indexReviews(workspace);
    const chosen = choices
      .map((choice) => ({ choice, review: findShown(workspace, choice, index.get(choice.path)) }))
      .toSorted((a, b) => ORDER.indexOf(a.review.kind) - ORDER.indexOf(b.review.kind));
    const decided: Decided = { step, done: [], edits: [], failed: [] };
    for (const { choice, review } of chosen) {
      try {
        const blocker = choice.verdict === 'accept' ? index.get(choice.path)?.waitsFor : undefined;
        if (blocker) {
          const [from, to] = [choice.path, blocker].map((path) => workspace.name(path));
          throw new Failure(
            `${from}: is to become ${to}, which you have made too. Review that first.`,
          );
        }
        carryOut(workspace, review, choice, decided);
      } catch (error) {
        for (const path of listPaths(review))
          decided.failed.push({ path, error: errorMessage(error) });
      }
    }
    return decided;
  }, earlierStep);
}

function carryOut(workspace: Workspace, review: Review, choice: Choice, decided: Decided): void {
  const { path, source, current } = review;
  const { file = current } = choice.sides ?? {};
  const home = source?.path ?? path;
  // An editor only ever changes the text of its buffer. Files are deleted and moved from here.
  const isForEditor = (decision: Decision): boolean =>
    choice.held === true &&
    choice.verdict !== 'later' &&
    decision.path === home &&
    decision.after !== null &&
    (accepts(decision) || !sameContent(decision.after, file));
  const decisions = planDecisions(workspace, review, choice);
  for (const decision of decisions.filter((one) => accepts(one) && !isForEditor(one))) {
    requireUnchanged(workspace, decision.path, decision.path === home ? file : null);
    checkWritable(decision.path, decision.after);
  }
  // The new file is written before the old one goes, unless the old one is in its way.
  const isInWay = isInside(path, home) || isInside(home, path) || findOtherSpelling(path) === home;
  if (source && isInWay) decisions.reverse();
  for (const decision of decisions) {
    if (isForEditor(decision)) {
      decided.edits.push(decision);
    } else {
      commit(workspace, decision, true);
      decided.done.push(decision);
    }
  }
}

/** Records the edits that an editor has made, as a part of the step that asked for them. */
export function recordEdits(workspace: Workspace, edits: Decision[], step: number): void {
  workspace.spool.locked(() => {
    for (const edit of edits) commit(workspace, edit, false);
  }, step);
}

function decideWhole(
  workspace: Workspace,
  paths: string[] | undefined,
  choice: Omit<Choice, 'path'>,
): Decided {
  return workspace.spool.locked(() => {
    const choices = findReviews(workspace, paths).map(({ path }) => ({ path, ...choice }));
    return decide(workspace, choices);
  });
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
