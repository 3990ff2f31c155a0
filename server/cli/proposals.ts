import { Failure } from '../../base/errors.ts';
import { draftMessage } from '../../proposals/commit/message.ts';
import { stage } from '../../proposals/commit/stage.ts';
import { apply, reject } from '../../proposals/review/decide.ts';
import { patchRevisions, readLog, restore } from '../../proposals/review/restore.ts';
import { findReviews } from '../../proposals/review/review.ts';
import { listProposals, makePatch, splitRenames } from '../../proposals/review/summary.ts';
import { planUndo, undo } from '../../proposals/review/undo.ts';
import { describeChange, describePending } from '../../proposals/review/words.ts';
import { visible } from '../frontends/text/screen.ts';
import { choosePaths, type Flags, openWorkspace, printDone, printJson } from './proposal-io.ts';

function printRows(rows: string[][], ifNone: string): void {
  console.log(visible(rows.map((row) => row.join('  ')).join('\n')) || ifNone);
}

export function list(flags: Flags): void {
  const { workspace } = openWorkspace(flags);
  if (flags.json) printJson(listProposals(workspace));
  else {
    const others = workspace.spool
      .listTasks()
      .some(({ id }) => workspace.spool.of(id).hasProposals);
    const advice = others ? ' Other tasks have some: see tasks list.' : '';
    printRows(describePending(workspace), `No proposal is pending.${advice}`);
  }
}

export function diff(paths: string[], flags: Flags): void {
  const { workspace } = openWorkspace(flags);
  const all = findReviews(workspace, paths.length > 0 ? paths : undefined);
  for (const { path } of all.filter((one) => one.conflict)) {
    const name = visible(workspace.name(path));
    console.error(`${name}: conflicts with your own edits; its patch marks where.`);
  }
  if (flags.json) {
    const files = splitRenames(all);
    printJson(
      files.map((one) => ({ path: one.path, patch: makePatch(workspace, one).toString() })),
    );
  } else {
    process.stdout.write(Buffer.concat(all.map((one) => makePatch(workspace, one))));
  }
}

export function applyProposals(paths: string[], flags: Flags): void {
  if (flags.stdin) {
    throw new Failure('apply writes files, so it takes no buffers. An editor uses serve.', 'input');
  }
  const { workspace } = openWorkspace(flags);
  const { applied, failed } = apply(workspace, choosePaths(paths, flags));
  printDone(flags, workspace, 'applied', applied, { failed });
  if (failed.length > 0)
    throw new Failure([...new Set(failed.map(({ error }) => error))].join('\n'));
}

export function rejectProposals(paths: string[], flags: Flags & { reason?: string }): void {
  const { workspace } = openWorkspace(flags);
  printDone(
    flags,
    workspace,
    'rejected',
    reject(workspace, choosePaths(paths, flags), flags.reason),
  );
}

export function undoAccept(flags: Flags & { plan?: boolean }): void {
  const { workspace, input } = openWorkspace<{ restored: string[] }>(flags);
  if (flags.plan) printJson(planUndo(workspace, false).files);
  else printDone(flags, workspace, 'restored', undo(workspace, input.restored));
}

export function stageAccepted(flags: Flags): void {
  const { workspace } = openWorkspace(flags);
  const { staged, others, entangled } = stage(workspace);
  printDone(flags, workspace, 'staged', staged, {
    others,
    entangled,
    message: draftMessage(workspace),
  });
  if (others.length > 0)
    console.error(visible(`Other work was staged already, in ${workspace.nameSome(others)}.`));
  if (entangled.length > 0) {
    const why = 'what was accepted changes lines that you have not committed. Stage it yourself.';
    throw new Failure(`${workspace.nameSome(entangled)}: ${why}`);
  }
  if (staged.length === 0 && !flags.json)
    console.log('Nothing that was accepted is left to commit.');
}

export function log(paths: string[], flags: Flags & { maxCount?: number }): void {
  const { workspace } = openWorkspace(flags);
  const entries = readLog(workspace, paths, flags.maxCount);
  if (flags.json) return printJson(entries);
  const rows = entries.map((entry) => [
    entry.id,
    // Sweden writes the local time as ISO 8601 does.
    new Date(entry.time).toLocaleString('sv'),
    entry.fate.padEnd(10),
    entry.kind,
    workspace.name(entry.path),
    describeChange(entry),
    ...(entry.task && !flags.task ? [`(task ${entry.task})`] : []),
  ]);
  printRows(rows, paths.length > 0 ? 'The journal has nothing of that.' : 'The journal is empty.');
}

export function restoreRevisions(ids: string[], flags: Flags & { dryRun?: boolean }): void {
  const { workspace } = openWorkspace(flags);
  if (!flags.dryRun) printDone(flags, workspace, 'restored', restore(workspace, ids));
  else if (flags.json) printJson({ patch: patchRevisions(workspace, ids).toString() });
  else process.stdout.write(patchRevisions(workspace, ids));
}
