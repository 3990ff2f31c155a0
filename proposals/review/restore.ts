import { relative } from 'node:path';
import { Failure } from '../../base/errors.ts';
import { digest, isInside } from '../../base/paths.ts';
import type { JournalEntry } from '../spool/journal.ts';
import { DEFAULT_TASK, type Fate, type Proposal } from '../spool/types.ts';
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
  /** The name of the task that it was of, or its id once it is dropped. `default` has none. */
  task?: string;
}

function shortId({ number }: JournalEntry): string {
  return digest(String(number)).slice(0, 8);
}

/**
 * The journal, newest first: up to `limit` entries, at or below `paths` if any are given. The task
 * `default` shows every task's entries, since a finished task is not listed anywhere else.
 */
export function readLog(
  workspace: Workspace,
  paths: string[] = [],
  limit: number = Infinity,
): LogEntry[] {
  const { journal, task } = workspace.spool;
  const wanted = paths.map((path) => proposalPath(workspace, path));
  const names = new Map<string | undefined, string>(
    workspace.spool.listTasks().map(({ id, name }) => [id, name]),
  );
  const log: LogEntry[] = [];
  for (const entry of task === DEFAULT_TASK ? journal.allEntries() : journal.entries()) {
    if (log.length >= limit) break;
    const proposal = journal.read(entry);
    const { path } = proposal;
    if (wanted.length > 0 && !wanted.some((top) => isInside(top, path))) continue;
    log.push({
      id: shortId(entry),
      time: new Date(entry.number / 1000).toISOString(),
      fate: entry.fate,
      task: names.get(entry.task) ?? entry.task,
      path,
      name: relative(workspace.project.root, path),
      ...summarizeChange(reviewAgainst(proposal.base, proposal)),
    });
  }
  return log;
}

/** The ids of the revisions that `step` has rejected. */
export function listDropped({ spool }: Workspace, step: number): string[] {
  const entries = spool.journal.entries().filter((entry) => entry.step === step);
  return entries.filter(({ fate }) => fate === 'rejected').map(shortId);
}

/** The entry with this id, or else the last revision of this file that was not accepted. */
function findEntry(workspace: Workspace, idOrPath: string): JournalEntry {
  const { journal } = workspace.spool;
  const entries = journal.entries();
  const byId = journal.allEntries().find((entry) => shortId(entry) === idOrPath);
  if (byId) return byId;
  const path = proposalPath(workspace, idOrPath);
  const last = entries.find(
    (entry) => entry.fate !== 'accepted' && journal.read(entry).path === path,
  );
  if (last) return last;
  throw new Failure(`${idOrPath}: is no id or file in the journal. See proposals log.`, 'input');
}

/** An entry's revision, with the other half if it is half of a rename. */
function withRename({ spool: { journal } }: Workspace, entry: JournalEntry): Proposal[] {
  const proposal = journal.read(entry);
  if (proposal.base && proposal.proposed) return [proposal];
  const others = journal
    .allEntries()
    .filter(({ number, step }) => step === entry.step && number !== entry.number)
    .map((other) => journal.read(other));
  const renames = [...pairRenames([proposal, ...others])];
  return renames.find((pair) => pair.includes(proposal)) ?? [proposal];
}

/** The revisions that `idsOrPaths` name, one for each file, and the task that each was of. */
function findRevisions(workspace: Workspace, idsOrPaths: string[]): [Proposal, string?][] {
  const found = new Map<string, [Proposal, string?]>();
  for (const entry of idsOrPaths.map((one) => findEntry(workspace, one)))
    for (const proposal of withRename(workspace, entry))
      found.set(proposal.path, [proposal, entry.task]);
  return [...found.values()];
}

/** Those revisions as they were proposed, as a patch. */
export function patchRevisions(workspace: Workspace, idsOrPaths: string[]): Buffer {
  const reviews = findRevisions(workspace, idsOrPaths).map(([one]) => reviewAgainst(one.base, one));
  return Buffer.concat(reviews.map((review) => makePatch(workspace, review)));
}

/**
 * Makes revisions pending again, each in its own task unless `workspace` is that of a named one.
 * What they take the place of goes to the journal in turn.
 */
export function restore(workspace: Workspace, idsOrPaths: string[]): string[] {
  const { spool } = workspace;
  return spool.locked(() =>
    findRevisions(workspace, idsOrPaths).map(([proposal, task]) => {
      const own = spool.task === DEFAULT_TASK ? spool.of(spool.journal.findOwner(task)) : spool;
      const { path, revision, conversations } = proposal;
      own.put({ ...proposal, author: undefined, revision: undefined });
      own.addOutcome({ path, verdict: 'restored', revision, conversations });
      return path;
    }),
  );
}
