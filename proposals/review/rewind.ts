import type { Proposal } from '../spool/types.ts';
import { mergeProposal, type Workspace } from '../workspace.ts';

/**
 * Puts the proposals for `paths` back as they were at `time`, in the spool's microseconds, and gives
 * the paths that this changed. No file is written, and what the user has decided stays decided.
 */
export function rewindProposals(workspace: Workspace, paths: Set<string>, time: number): string[] {
  const { spool } = workspace;
  return spool.locked(() => {
    const [earlier, decided] = [new Map<string, Proposal>(), new Set<string>()];
    for (const entry of spool.journal.entries().filter(({ number }) => number > time)) {
      const proposal = spool.journal.read(entry);
      if (/accepted|rejected|met/.test(entry.fate)) decided.add(proposal.path);
      else if (proposal.revision <= time) earlier.set(proposal.path, proposal);
    }
    return [...paths].filter((path) => {
      const [pending, old] = [spool.get(path), earlier.get(path)];
      if (pending ? pending.revision <= time : decided.has(path) || !old) return false;
      // After a decision, the earlier text may no longer fit what the user has taken.
      if (old && !(decided.has(path) && mergeProposal(old, workspace.current(path)).conflict)) {
        spool.put({ ...old, revision: undefined }, 'withdrawn');
      } else {
        spool.remove(path, 'withdrawn');
      }
      return true;
    });
  });
}
