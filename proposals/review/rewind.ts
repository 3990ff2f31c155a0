import type { Content } from '../../base/disk.ts';
import type { Fate, Proposal } from '../spool/types.ts';
import { merge } from '../text/merge.ts';
import { mergeProposal, type Workspace } from '../workspace.ts';

/** A revision of one file, with its fate unless it is pending. */
type Revision = Proposal & { fate?: Fate };

/**
 * Takes back what the workspace's conversation has proposed for `paths` since `time`, in the spool's
 * microseconds. No file is written, and what the user has decided stays decided. A file is `stuck`
 * if another conversation has built on the very lines.
 */
export function rewindProposals(
  workspace: Workspace,
  paths: Set<string>,
  time: number,
): { changed: string[]; stuck: string[] } {
  const { spool, conversation } = workspace;
  return spool.locked(() => {
    const histories = new Map<string, Revision[]>([...paths].map((path) => [path, []]));
    for (const entry of spool.journal.entries().filter(({ number }) => number > time)) {
      const proposal = spool.journal.read(entry);
      histories.get(proposal.path)?.push({ ...proposal, fate: entry.fate });
    }
    const [changed, stuck]: [string[], string[]] = [[], []];
    for (const [path, history] of histories) {
      const pending = spool.get(path);
      const isShared = [...history, pending].some(
        (one) => one?.author && one.author !== conversation && one.revision > time,
      );
      const result = isShared
        ? pending && takeOutEdits(workspace, pending, history, time)
        : putBack(workspace, path, history, time);
      if (result) (result === 'changed' ? changed : stuck).push(path);
    }
    return { changed, stuck };
  });
}

/** Makes the revision of `time` pending again. `history` has the newest first. */
function putBack(
  workspace: Workspace,
  path: string,
  history: Revision[],
  time: number,
): 'changed' | undefined {
  const { spool } = workspace;
  const isDecision = ({ fate = '' }: { fate?: string }): boolean =>
    /accepted|rejected|met/.test(fate);
  const [pending, isDecided] = [spool.get(path), history.some(isDecision)];
  const old = history.findLast((one) => !isDecision(one) && one.revision <= time);
  if (pending ? pending.revision <= time : isDecided || !old) return undefined;
  // After a decision, the earlier text may no longer fit what the user has taken.
  if (old && !(isDecided && mergeProposal(old, workspace.current(path)).conflict)) {
    const { fate: _, ...proposal } = old;
    spool.put({ ...proposal, revision: undefined }, 'withdrawn');
  } else {
    spool.remove(path, 'withdrawn');
  }
  return 'changed';
}

/** Reverses each of this conversation's edits in `pending`, which has another's too. */
function takeOutEdits(
  workspace: Workspace,
  pending: Proposal,
  history: Revision[],
  time: number,
): 'changed' | 'stuck' | undefined {
  const { base, charset } = pending;
  const textOf = (one?: Revision): Content => (one ? merge(one, base).result : base);
  const revisions: Revision[] = [pending, ...history.filter(({ fate }) => fate !== 'accepted')];
  let proposed = pending.proposed;
  for (const [i, revision] of revisions.entries()) {
    if (revision.author !== workspace.conversation || revision.revision <= time) continue;
    const previous = revisions[i + 1]?.fate === 'superseded' ? revisions[i + 1] : undefined;
    const edit = { base: textOf(revision), proposed: textOf(previous), charset };
    const { result, conflict } = merge(edit, proposed);
    if (conflict) return 'stuck';
    proposed = result;
  }
  if (proposed === pending.proposed) return undefined;
  workspace.spool.put(
    { ...pending, proposed, author: undefined, revision: undefined },
    'withdrawn',
  );
  return 'changed';
}
