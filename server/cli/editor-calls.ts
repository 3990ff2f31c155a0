// The commands for an editor that starts the program for each step. Emacs uses `proposals serve`.
import type { Content } from '../../base/disk.ts';
import { readEntryMode } from '../../base/entry.ts';
import { errorMessage, Failure } from '../../base/errors.ts';
import { commit, type Decision, requireUnchanged } from '../../proposals/review/commit.ts';
import { countPending, findReviews, proposalPath } from '../../proposals/review/review.ts';
import { splitRenames, summarizeFiles } from '../../proposals/review/summary.ts';
import { checkWritable } from '../../proposals/review/user-file.ts';
import { merge } from '../../proposals/text/merge.ts';
import { readableDiff } from '../../proposals/text/unified.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import { choosePaths, type Flags, openWorkspace, printDone, printJson } from './proposal-io.ts';

interface EditorDecision extends Decision {
  /** Asks us to write the file. Otherwise the editor has, and has set its mode. */
  write?: boolean;
  executable?: boolean;
  wasExecutable?: boolean;
}

export function mergeTexts(flags: Flags): void {
  type Texts = Record<'before' | 'current' | 'proposed', Content>;
  const { input } = openWorkspace<Texts>({ ...flags, stdin: true });
  const { before: base = null, current = null, proposed = null } = input;
  const { result, conflict } = merge({ base, proposed, charset: 'utf-8' }, current);
  printJson({ merged: result ?? undefined, conflict });
}

/** Prints the named reviews, all of them, or else the latest. */
export function show(paths: string[], flags: Flags & { hunks?: boolean }): void {
  const { workspace } = openWorkspace(flags);
  const all = splitRenames(
    findReviews(workspace, paths.length > 0 ? choosePaths(paths, flags) : undefined),
  );
  const named = paths.flatMap((path) =>
    all.filter((one) => one.path === proposalPath(workspace, path)),
  );
  const files = flags.all ? all : paths.length > 0 ? named : all.slice(-1);
  const summaries = summarizeFiles(workspace, files);
  const pending = countPending(workspace);
  printJson(
    files.map(({ current, merged, proposal: { proposed }, charset, oldMode = 0 }, i) => ({
      ...summaries[i],
      wasExecutable: (oldMode & 0o100) !== 0,
      current,
      merged,
      proposed,
      charset,
      hunks: flags.hunks ? readableDiff(current, merged, charset) : undefined,
      pending,
    })),
  );
}

export function resolveDecisions(flags: Flags): void {
  const { workspace, input } = openWorkspace<{ decisions: EditorDecision[] }>({
    ...flags,
    stdin: true,
  });
  const { decisions = [] } = input;
  if (!decisions.every(isComplete)) {
    throw new Failure('A decision needs path, revision, merged, before and after.', 'input');
  }
  const failures: string[] = [];
  workspace.spool.locked(() => {
    for (const decision of decisions) {
      try {
        resolveOne(workspace, decision);
      } catch (error) {
        // The editor has carried out the others, so they must still be recorded.
        failures.push(errorMessage(error));
      }
    }
  });
  if (failures.length > 0) throw new Failure(failures.join('\n'));
  printDone(
    flags,
    workspace,
    'resolved',
    decisions.map(({ path }) => path),
  );
}

function isComplete({ path, revision, merged, before, after }: EditorDecision): boolean {
  const isContent = (value: unknown): boolean => value === null || Buffer.isBuffer(value);
  return (
    typeof path === 'string' &&
    typeof revision === 'number' &&
    [merged, before, after].every(isContent)
  );
}

function resolveOne(workspace: Workspace, given: EditorDecision): void {
  const { write = false, wasExecutable, rejected, remaining, before, after } = given;
  const path = proposalPath(workspace, given.path);
  const pending = workspace.spool.get(path);
  const isWhole = after && !rejected && remaining === undefined;
  const asProposed = isWhole && pending?.revision === given.revision ? pending : undefined;
  const permissions = {
    mode: asProposed?.mode,
    executable: given.executable ?? asProposed?.executable,
  };
  const old = { mode: readEntryMode(path), executable: wasExecutable };
  if (write) requireUnchanged(workspace, path, before);
  if (write) checkWritable(workspace, { path, content: after });
  commit(workspace, { ...given, path, permissions, old }, write);
}
