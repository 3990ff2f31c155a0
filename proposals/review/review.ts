import { randomUUID } from 'node:crypto';
import { accessSync, constants, rmdirSync, rmSync } from 'node:fs';
import { relative, resolve } from 'node:path';
import {
  type Content,
  isExecutable,
  isUnreadable,
  sameContent,
  statOf,
  writeAtomically,
} from '../../base/disk.ts';
import { Failure, messageOf, unlessMissing } from '../../base/errors.ts';
import { hasMarkers, merge } from '../text/merge.ts';
import { countLines, gitPatch, readableDiff, readableText } from '../text/patch.ts';
import { realPath } from '../../base/paths.ts';
import type { Outcome, Proposal, Run } from '../spool/spool.ts';
import type { Workspace } from '../workspace.ts';

/** A proposal as it stands against the user's text now. */
export interface Review extends Proposal {
  kind: 'create' | 'modify' | 'delete';
  current: Content;
  /** What accepting gives, with any conflict marked. */
  merged: Content;
  conflict: boolean;
}

export interface ProposalSummary extends Pick<
  Review,
  'path' | 'kind' | 'revision' | 'conflict' | 'executable'
> {
  /** The path from the project's root. */
  name: string;
  binary: boolean;
  added: number;
  removed: number;
  /** The last command that ran in the preview with this revision. */
  lastRun?: Omit<Run, 'revisions'>;
}

/** The end of a review, or of part of one. */
export interface Decision extends Pick<Review, 'path' | 'revision' | 'proposed' | 'merged'> {
  /** The user's text before and after. They are the same if nothing was accepted. */
  before: Content;
  after: Content;
  wasExecutable?: boolean;
  /** What the user has yet to decide on: `after` with the undecided hunks. */
  remaining?: Content;
  /** Set if any of the proposal was turned down. */
  rejected?: boolean;
  reason?: string;
}

export function review(workspace: Workspace, proposal: Proposal): Review {
  const { result: merged, conflict } = workspace.merged(proposal);
  const current = isUnreadable(proposal.path) ? null : workspace.current(proposal.path);
  const kind = merged === null ? 'delete' : current === null ? 'create' : 'modify';
  return { ...proposal, kind, current, merged, conflict };
}

/** The path that a proposal is kept under, even if its file has since become a link. */
export function keyOf(workspace: Workspace, path: string): string {
  const written = resolve(workspace.project.cwd, path);
  return workspace.spool.get(written) ? written : workspace.resolve(path);
}

/** The reviews of `paths`, or of all that is pending. */
export function reviews(workspace: Workspace, paths?: string[]): Review[] {
  const proposals =
    paths?.map((path) => {
      const proposal = workspace.spool.get(keyOf(workspace, path));
      if (!proposal) throw new Failure(`${path}: has no pending proposal.`, 'input');
      return proposal;
    }) ?? workspace.spool.list();
  return proposals.map((proposal) => review(workspace, proposal));
}

export function summarize(workspace: Workspace, all: Review[]): ProposalSummary[] {
  const run = workspace.spool.lastRun();
  const tested = new Set(run?.revisions);
  return all.map(({ path, kind, revision, conflict, executable, current, merged, charset }) => {
    const [before, after] = [readableText(current, charset), readableText(merged, charset)];
    const binary = before === undefined || after === undefined;
    return {
      path,
      name: relative(workspace.project.root, path),
      kind,
      revision,
      conflict,
      executable,
      binary,
      ...(binary ? { added: 0, removed: 0 } : countLines(before, after)),
      lastRun:
        run && tested.has(revision)
          ? { command: run.command, exitCode: run.exitCode, signal: run.signal }
          : undefined,
    };
  });
}

export function patchOf(
  workspace: Workspace,
  { path, current, merged, executable }: Review,
): Buffer {
  const was = isExecutable(statOf(path));
  if (sameContent(current, merged) && (executable ?? was) === was) return Buffer.alloc(0);
  return gitPatch(
    relative(workspace.project.root, path),
    { content: current, executable: was },
    { content: merged, executable: executable ?? was },
  );
}

/** Records a decision that has been carried out. `batch` is shared by those of one accept. */
export function record({ spool }: Workspace, decision: Decision, batch: string): void {
  const { path, before, after, remaining, rejected, wasExecutable = false } = decision;
  spool.locked(() => {
    const pending = spool.get(path);
    const { charset, executable } = pending ?? {};
    const tookMode = executable !== undefined && !rejected && remaining === undefined;
    if (tookMode || !sameContent(before, after))
      spool.addAccepted({ path, batch, before, after, charset, wasExecutable, executable });
    const outcome = outcomeOf(decision, charset);
    spool.addOutcome(outcome);

    const isNewer = pending !== undefined && pending.revision !== decision.revision;
    if (isNewer && outcome.verdict === 'rejected') return;
    const proposed = isNewer ? withLaterWork(decision, pending) : remaining;
    if (proposed === undefined) {
      if (!isNewer) spool.remove(path);
    } else if (sameContent(proposed, after) && executable === undefined) {
      spool.remove(path);
    } else {
      // A revision stands for what accepting would give, so it lasts while that does.
      const revision = sameContent(proposed, decision.merged) ? pending?.revision : undefined;
      spool.put({ path, base: after, proposed, charset, executable, revision });
    }
  });
}

/**
 * What the user kept of the reviewed revision, with what a newer one has added since.
 * Undefined if the newer one cannot be placed, and so must stay as it is.
 */
function withLaterWork(
  { before, after, merged, remaining = after }: Decision,
  { base, proposed, charset }: Proposal,
): Content | undefined {
  const newer = merge(base, before, proposed, charset);
  if (newer.conflict) return undefined;
  const { result, conflict } = merge(merged, remaining, newer.result, charset);
  return conflict && !hasMarkers(result) ? undefined : result;
}

function outcomeOf(decision: Decision, charset?: string): Outcome {
  const { path, merged, before, after, remaining, reason } = decision;
  const kept = remaining === undefined ? after : remaining;
  if (!decision.rejected && sameContent(kept, merged)) {
    return { path, verdict: remaining === undefined ? 'accepted' : 'partial' };
  }
  if (remaining === undefined && sameContent(after, before))
    return { path, verdict: 'rejected', reason };
  return { path, verdict: 'edited', reason, diff: readableDiff(merged, kept, charset) };
}

export function reject(workspace: Workspace, paths?: string[], reason?: string): string[] {
  return workspace.spool.locked(() =>
    reviews(workspace, paths).map((one) => {
      record(
        workspace,
        { ...one, before: one.current, after: one.current, rejected: true, reason },
        '',
      );
      return one.path;
    }),
  );
}

export interface ApplyResult {
  applied: string[];
  /** Files that were not written. Their proposals are still pending. */
  failed: { path: string; error: string }[];
}

/** The order to write files in, since a folder may take the place of a file, or a file of one. */
export function deletionsFirst<T extends { merged: Content }>(files: T[]): T[] {
  return files.toSorted((a, b) => Number(!b.merged) - Number(!a.merged));
}

/** Writes proposals to their files. */
export function apply(workspace: Workspace, paths?: string[]): ApplyResult {
  const result: ApplyResult = { applied: [], failed: [] };
  const batch = randomUUID();
  workspace.spool.locked(() => {
    for (const one of deletionsFirst(reviews(workspace, paths))) {
      const { path, current, merged, executable } = one;
      try {
        if (one.conflict) {
          throw new Failure(
            `${workspace.name(path)}: conflicts with your own edits and was not written. ` +
              'Review it in Emacs, or reject it.',
          );
        }
        const wasExecutable = isExecutable(statOf(path));
        writeUserFile(path, merged, executable);
        record(workspace, { ...one, before: current, after: merged, wasExecutable }, batch);
        result.applied.push(path);
      } catch (error) {
        result.failed.push({ path, error: messageOf(error) });
      }
    }
  });
  return result;
}

/** Writes what an editor accepted for a file that it does not have open. */
export function carryOut(workspace: Workspace, decision: Decision, executable?: boolean): void {
  const { path, before, after } = decision;
  if (!sameContent(workspace.current(path), before)) {
    throw new Failure(
      `${workspace.name(path)}: has changed since it was shown, and was not written.`,
    );
  }
  writeUserFile(path, after, executable);
}

export function checkWritable(path: string): void {
  if (realPath(path) !== path) throw new Failure(`${path}: now leads elsewhere through a link.`);
  // A rename would replace a read-only file without complaint.
  unlessMissing(() => accessSync(path, constants.W_OK));
}

export function writeUserFile(path: string, content: Content, executable?: boolean): void {
  checkWritable(path);
  // An accept may have made a folder in the place of a file that it deleted.
  if (content && statOf(path)?.isDirectory()) rmdirSync(path);
  if (content) writeAtomically(path, content, { executable });
  else rmSync(path, { force: true });
}
