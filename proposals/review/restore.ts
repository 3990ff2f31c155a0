import { relative } from 'node:path';
import { Failure } from '../../base/errors.ts';
import { digest } from '../../base/paths.ts';
import type { Entry } from '../spool/journal.ts';
import type { Fate, Proposal } from '../spool/types.ts';
import type { Workspace } from '../workspace.ts';
import { pairRenames, proposalPath, reviewAgainst } from './review.ts';
import { type ChangeSummary, makePatch, summarizeChange } from './summary.ts';

/** A revision or an accept in the journal. */
export interface LogEntry extends ChangeSummary {
  /** What `restore` knows it by. */
  id: string;
  /** When it stopped being pending, in ISO 8601. */
  time: string;
  fate: Fate;
  path: string;
  name: string;
}

function shortId({ number }: Entry): string {
  return digest(String(number)).slice(0, 8);
}

/** The journal, newest first: up to `limit` entries, of `paths` only if any are given. */
export function readLog(
  workspace: Workspace,
  paths: string[] = [],
  limit: number = Infinity,
): LogEntry[] {
  const { journal } = workspace.spool;
  const wanted = paths.map((path) => proposalPath(workspace, path));
  const log: LogEntry[] = [];
  for (const entry of journal.entries()) {
    if (log.length >= limit) break;
    const proposal = journal.read(entry);
    const { path } = proposal;
    if (wanted.length > 0 && !wanted.includes(path)) continue;
    log.push({
      id: shortId(entry),
      time: new Date(entry.number / 1000).toISOString(),
      fate: entry.fate,
      path,
      name: relative(workspace.project.root, path),
      ...summarizeChange(reviewAgainst(proposal.base, proposal)),
    });
  }
  return log;
}

/** The ids of the revisions that `step` has turned down. */
export function listDropped({ spool }: Workspace, step: number): string[] {
  const entries = spool.journal.entries().filter((entry) => entry.step === step);
  return entries.filter(({ fate }) => fate === 'rejected').map(shortId);
}

/** The entry with this id, or else the last revision of this file that was not accepted. */
function findEntry(workspace: Workspace, idOrPath: string): Entry {
  const { journal } = workspace.spool;
  const entries = journal.entries();
  const byId = entries.find((entry) => shortId(entry) === idOrPath);
  if (byId) return byId;
  const path = proposalPath(workspace, idOrPath);
  const last = entries.find(
    (entry) => entry.fate !== 'accepted' && journal.read(entry).path === path,
  );
  if (last) return last;
  throw new Failure(`${idOrPath}: is not in the journal. See proposals log.`, 'input');
}

/** An entry's revision, with the other half if it is half of a rename. */
function withRename({ spool: { journal } }: Workspace, entry: Entry): Proposal[] {
  const proposal = journal.read(entry);
  if (proposal.base && proposal.proposed) return [proposal];
  const others = journal
    .entries()
    .filter(({ number, step }) => step === entry.step && number !== entry.number)
    .map((other) => journal.read(other));
  const renames = [...pairRenames([proposal, ...others])];
  return renames.find((pair) => pair.includes(proposal)) ?? [proposal];
}

/** The revisions that `idsOrPaths` name, one for each file. */
function findRevisions(workspace: Workspace, idsOrPaths: string[]): Proposal[] {
  const found = idsOrPaths.flatMap((one) => withRename(workspace, findEntry(workspace, one)));
  return [...new Map(found.map((proposal) => [proposal.path, proposal])).values()];
}

/** Those revisions as they were proposed, as a patch. */
export function patchRevisions(workspace: Workspace, idsOrPaths: string[]): Buffer {
  const reviews = findRevisions(workspace, idsOrPaths).map((one) => reviewAgainst(one.base, one));
  return Buffer.concat(reviews.map((review) => makePatch(workspace, review)));
}

/** Makes revisions pending again. What they take the place of goes to the journal in turn. */
export function restore(workspace: Workspace, idsOrPaths: string[]): string[] {
  const { spool } = workspace;
  return spool.locked(() => {
    const revisions = findRevisions(workspace, idsOrPaths);
    for (const proposal of revisions) {
      const { path, revision, conversations } = proposal;
      spool.put({ ...proposal, author: undefined, revision: undefined });
      spool.addOutcome({ path, verdict: 'restored', revision, conversations });
    }
    return revisions.map(({ path }) => path);
  });
}
