import { accessSync, constants, rmSync } from 'node:fs';
import { relative } from 'node:path';
import { type Content, isExecutable, sameContent, statOf, writeAtomically } from './disk.ts';
import { Failure, messageOf, unlessMissing } from './errors.ts';
import { countLines, gitPatch, readableText, unifiedDiff } from './patch.ts';
import { realPath } from './paths.ts';
import type { Outcome, Proposal, Run } from './spool.ts';
import type { Workspace } from './workspace.ts';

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
  const current =
    statOf(proposal.path)?.isFile() === false ? null : workspace.current(proposal.path);
  const kind = merged === null ? 'delete' : current === null ? 'create' : 'modify';
  return { ...proposal, kind, current, merged, conflict };
}

/** The reviews of `paths`, or of all that is pending. */
export function reviews(workspace: Workspace, paths?: string[]): Review[] {
  const proposals =
    paths?.map((path) => {
      const proposal = workspace.spool.get(workspace.resolve(path));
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

/** Records a decision that has been carried out. A newer revision stays pending. */
export function resolve({ spool }: Workspace, decision: Decision, batch: string): void {
  const { path, before, after, remaining, wasExecutable = false } = decision;
  spool.locked(() => {
    const pending = spool.get(path);
    const { charset, executable } = pending ?? {};
    const changed = !sameContent(before, after) || (!decision.rejected && executable !== undefined);
    if (changed)
      spool.addAccepted({ path, batch, before, after, charset, wasExecutable, executable });
    spool.addOutcome(outcomeOf(decision, charset));
    if (!pending) return;
    if (pending.revision === decision.revision) {
      if (remaining === undefined) spool.remove(path);
      else
        spool.put({
          ...pending,
          base: after,
          proposed: remaining,
          revision: sameContent(remaining, decision.merged) ? pending.revision : undefined,
        });
    } else if (changed && remaining === undefined) {
      // All of the reviewed revision is settled, so only what was added since is still on offer.
      spool.put({ ...pending, base: decision.proposed });
    }
  });
}

function outcomeOf(decision: Decision, charset?: string): Outcome {
  const { path, merged, before, after, remaining, reason } = decision;
  const kept = remaining === undefined ? after : remaining;
  if (!decision.rejected && sameContent(kept, merged)) {
    return { path, verdict: remaining === undefined ? 'accepted' : 'partial' };
  }
  if (remaining === undefined && sameContent(after, before))
    return { path, verdict: 'rejected', reason };
  const diff = unifiedDiff(readableText(merged, charset) ?? '', readableText(kept, charset) ?? '');
  return { path, verdict: 'edited', reason, diff };
}

export function reject(workspace: Workspace, paths?: string[], reason?: string): string[] {
  return workspace.spool.locked(() =>
    reviews(workspace, paths).map((one) => {
      resolve(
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

/** Writes proposals to their files. */
export function apply(workspace: Workspace, paths?: string[]): ApplyResult {
  const result: ApplyResult = { applied: [], failed: [] };
  const batch = `${process.pid}-${performance.timeOrigin + performance.now()}`;
  workspace.spool.locked(() => {
    // Deletions go first, since a new folder may take the place of a file.
    const chosen = reviews(workspace, paths).toSorted(
      (a, b) => Number(!b.merged) - Number(!a.merged),
    );
    for (const one of chosen) {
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
        resolve(workspace, { ...one, before: current, after: merged, wasExecutable }, batch);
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

export function writeUserFile(path: string, content: Content, executable?: boolean): void {
  if (realPath(path) !== path) throw new Failure(`${path}: now leads elsewhere through a link.`);
  // A rename would replace a read-only file without complaint.
  unlessMissing(() => accessSync(path, constants.W_OK));
  if (content) writeAtomically(path, content, { executable });
  else rmSync(path, { force: true });
}
