import { type Content, type Permissions, sameContent, setsPermissions } from '../../base/disk.ts';
import { statEntry } from '../../base/entry.ts';
import { carryToBranch, findOtherBranch } from '../branch.ts';
import { readBranch } from '../git.ts';
import type { Outcome, Proposal } from '../spool/types.ts';
import { hasMarkers, merge } from '../text/merge.ts';
import { readableDiff } from '../text/unified.ts';
import type { Workspace } from '../workspace.ts';
import { setPermissions, writeUserFile } from './user-file.ts';

/** What a choice does to one file. A choice on a rename makes two of these. */
export interface Decision {
  path: string;
  /** The revision that was shown, and what accepting all of it would have given. */
  revision: number;
  merged: Content;
  /** The user's text before and after. They are the same if nothing was accepted. */
  before: Content;
  after: Content;
  /** The permissions that the accept sets, and those that the file had. */
  permissions?: Permissions;
  old?: Permissions;
  /** `after` with the undecided hunks. It is null for a pending deletion, and unset if none is left. */
  remaining?: Content;
  /** `after` with the hunks that the user copied in ediff before quitting, which are not accepted. */
  taken?: Buffer;
  /** Set if any of the proposal was turned down. */
  rejected?: boolean;
  reason?: string;
  /** The user's own edit of a proposal that they then rejected. */
  discarded?: Buffer;
}

/**
 * Carries out a decision and records it: every accept and rejection ends here. Without `write`, an
 * editor has changed the file's text already.
 */
export function commitDecision(workspace: Workspace, decision: Decision, write: boolean): void {
  const { spool } = workspace;
  const { path, revision, before, after, permissions = {}, old = {}, discarded } = decision;
  spool.locked(() => {
    const pending = spool.get(path);
    const { charset, since, conversations } = pending ?? {};
    const branch = readBranch(workspace.project.root);
    const version = { path, revision, base: before, charset, since, branch, conversations };
    if (accepts(decision)) {
      spool.journal.add({ ...version, proposed: after, ...permissions, old }, 'accepted');
      // If an editor has deleted the file, delete it again, which also removes its empty folders.
      if (write || (!after && !statEntry(path))) writeUserFile(workspace, path, after, permissions);
      else setPermissions(path, permissions);
    }
    const outcome = describeOutcome(decision, charset);
    // If this revision is restored before the model hears of it, the two outcomes cancel out.
    const isDropped = decision.rejected && !accepts(decision);
    if (outcome) spool.addOutcome({ ...outcome, conversations, ...(isDropped && { revision }) });
    if (pending && pending.revision !== revision) carryIntoNewer(workspace, decision, pending);
    else leaveRemaining(workspace, decision, pending, branch);
    if (discarded) spool.journal.add({ ...version, proposed: discarded }, 'rejected');
  });
}

/** Whether a decision changes the user's file. */
export function accepts({ before, after, permissions = {} }: Decision): boolean {
  return !sameContent(before, after) || setsPermissions(permissions);
}

function leaveRemaining(
  { spool }: Workspace,
  decision: Decision,
  pending?: Proposal,
  branch?: string,
): void {
  const { path, merged, after, remaining, taken, rejected } = decision;
  const fate = rejected ? 'rejected' : 'superseded';
  if (remaining === undefined || isEmpty(after, remaining, pending)) {
    // `remove` journals the proposal under `fate`. A whole accept is in the journal already.
    spool.remove(path, !rejected && sameContent(after, merged) ? undefined : fate);
    return;
  }
  // Accepting one hunk does not change what accepting all would give, so the revision stays, and
  // open reviews stay valid. Otherwise `put` makes a new revision, which is the user's work.
  const revision = sameContent(remaining, merged) ? pending?.revision : undefined;
  const author = revision ? pending?.author : undefined;
  // A proposal from another git branch keeps that branch's base, until a part is accepted here.
  const isElsewhere = pending && findOtherBranch(pending, branch) && !accepts(decision) && !taken;
  const carried = isElsewhere ? carryToBranch(pending, merged, remaining) : undefined;
  const change =
    pending && carried !== undefined
      ? { base: pending.base, proposed: carried }
      : { base: after, taken, proposed: remaining, branch };
  spool.put({ ...pending, path, ...change, author, revision }, fate);
}

/** Leaves pending what a newer revision added, on top of what the user kept of the shown one. */
function carryIntoNewer({ spool }: Workspace, decision: Decision, pending: Proposal): void {
  const { path, revision, before, after, merged, remaining = after, taken, rejected } = decision;
  // The user has rejected all of the old revision, but has not seen the new one, which stays whole.
  if (rejected && sameContent(remaining, before)) return;
  const { charset } = pending;
  // If the newer revision was made after the editor saved the accept, its base is `after` already.
  const newer = merge(pending, sameContent(pending.base, after) ? after : before);
  const both = merge({ base: merged, proposed: newer.result, charset }, remaining);
  if (newer.conflict || (both.conflict && !hasMarkers(both.result))) {
    // Markers could not show this conflict, so the newer revision stays, and the edit is journaled.
    const edited = { path, revision, base: after, proposed: remaining, charset };
    if (!sameContent(remaining, after)) spool.journal.add(edited, 'superseded');
  } else if (isEmpty(after, both.result, pending)) {
    spool.remove(path, 'superseded');
  } else {
    spool.put({ ...pending, base: after, taken, proposed: both.result, revision: undefined });
  }
}

function isEmpty(base: Content, proposed: Content, permissions: Permissions = {}): boolean {
  return sameContent(base, proposed) && !(proposed && setsPermissions(permissions));
}

/** Undefined if the decision tells the model nothing. */
function describeOutcome(decision: Decision, charset?: string): Outcome | undefined {
  const { path, merged, before, after, remaining, rejected, reason } = decision;
  const wanted = remaining === undefined ? after : remaining;
  if (!rejected && sameContent(wanted, merged)) {
    if (remaining === undefined) return { path, verdict: 'accepted' };
    return accepts(decision) ? { path, verdict: 'partial' } : undefined;
  }
  if (remaining === undefined && sameContent(after, before)) {
    return { path, verdict: 'rejected', reason };
  }
  return { path, verdict: 'edited', reason, diff: readableDiff(merged, wanted, charset) };
}
