// The commands for an editor that starts the program for each step. Emacs uses `proposals serve`.
import { type Content, isExecutable } from '../../base/disk.ts';
import { readEntryMode } from '../../base/entry.ts';
import { Failure } from '../../base/errors.ts';
import type { Decision } from '../../proposals/review/commit.ts';
import { decideTexts } from '../../proposals/review/decide.ts';
import { countPending, findReviews, proposalPath } from '../../proposals/review/review.ts';
import { splitRenames, summarizeFiles } from '../../proposals/review/summary.ts';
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
    files.map(({ current, merged, proposal: { proposed }, charset, oldMode }, i) => ({
      ...summaries[i],
      wasExecutable: isExecutable(oldMode),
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
  const failed = workspace.spool.locked(() =>
    decideTexts(
      workspace,
      decisions.map((given) => addPermissions(workspace, given)),
    ),
  );
  if (failed.length > 0) throw new Failure(failed.map(({ error }) => error).join('\n'));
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

/** Adds the mode that the file had, and the one that it gets if it is accepted as proposed. */
function addPermissions(workspace: Workspace, given: EditorDecision): EditorDecision {
  const { wasExecutable, rejected, remaining, after } = given;
  const path = proposalPath(workspace, given.path);
  const pending = workspace.spool.get(path);
  const isWhole = after && !rejected && remaining === undefined;
  const asProposed = isWhole && pending?.revision === given.revision ? pending : undefined;
  const permissions = {
    mode: asProposed?.mode,
    executable: given.executable ?? asProposed?.executable,
  };
  const old = { mode: readEntryMode(path), executable: wasExecutable };
  return { ...given, path, permissions, old };
}
