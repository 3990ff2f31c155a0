import { randomUUID } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isExecutable, statOf } from '../../base/disk.ts';
import { Failure, messageOf } from '../../base/errors.ts';
import { merge } from '../../proposals/text/merge.ts';
import { readableDiff } from '../../proposals/text/patch.ts';
import { ancestors, locateProject, type Project } from '../../base/paths.ts';
import {
  apply,
  carryOut,
  type Decision,
  keyOf,
  patchOf,
  type ProposalSummary,
  reject,
  record,
  review,
  reviews,
  summarize,
} from '../../proposals/review/review.ts';
import { planUndo, undo } from '../../proposals/review/undo.ts';
import { type EditorBuffer, Workspace } from '../../proposals/workspace.ts';
import { oneLine, visible } from '../frontends/screen.ts';

interface Flags {
  json?: boolean;
  stdin?: boolean;
  all?: boolean;
  reason?: string;
  plan?: boolean;
  hunks?: boolean;
}

interface EditorInput {
  buffers?: EditorBuffer[];
  /** `write` asks us to carry the decision out. */
  decisions?: (Decision & { write?: boolean; executable?: boolean })[];
  restored?: string[];
  before?: Buffer;
  current?: Buffer;
  proposed?: Buffer;
}

/** The fields that hold a file's bytes, which travel in base64. */
const BYTES = new Set(['content', 'current', 'merged', 'proposed', 'before', 'after', 'remaining']);

/** Outside a repository, the agent may have been started in a folder above this one. */
function nearestProject(): Project {
  const here = locateProject(process.cwd(), process.env);
  if (existsSync(join(here.root, '.git'))) return here;
  const above = ancestors(here.cwd).map((folder) => locateProject(folder, process.env));
  return { ...(above.find(({ state }) => existsSync(state)) ?? here), cwd: here.cwd };
}

function open({ stdin }: Flags): { workspace: Workspace; input: EditorInput } {
  const workspace = new Workspace(nearestProject());
  const revive = (key: string, value: unknown): unknown =>
    BYTES.has(key) && typeof value === 'string' ? Buffer.from(value, 'base64') : value;
  let input: EditorInput;
  try {
    input = stdin ? (JSON.parse(readFileSync(0, 'utf8'), revive) as EditorInput) : {};
    workspace.setBuffers(input.buffers ?? []);
  } catch (error) {
    throw new Failure(
      `Standard input is not what an editor should send: ${messageOf(error)}`,
      'input',
    );
  }
  return { workspace, input };
}

function printJson(value: object[] | object): void {
  const encoded = (record: object): object =>
    Object.fromEntries(
      Object.entries(record).map(([key, field]) => [
        key,
        Buffer.isBuffer(field) ? field.toString('base64') : field,
      ]),
    );
  console.log(JSON.stringify(Array.isArray(value) ? value.map(encoded) : value));
}

function printDone(
  flags: Flags,
  workspace: Workspace,
  verb: string,
  paths: string[],
  more: object = {},
): void {
  if (flags.json) return printJson({ [verb]: paths, pending: workspace.spool.count(), ...more });
  for (const path of paths) console.log(`${verb} ${visible(workspace.name(path))}`);
}

/** Undefined stands for all, which a command that changes things must be told. */
function chosen(paths: string[], { all }: Flags): string[] | undefined {
  if (paths.length > 0 === !!all) throw new Failure('Name the files, or give --all.', 'input');
  return all ? undefined : paths;
}

export function list(flags: Flags): void {
  const { workspace } = open(flags);
  const all = summarize(workspace, reviews(workspace));
  if (flags.json) return printJson(all);
  const describe = ({
    path,
    kind,
    binary,
    added,
    removed,
    conflict,
    executable,
    lastRun: run,
  }: ProposalSummary): string =>
    [
      kind,
      workspace.name(path),
      binary ? 'binary' : `+${added} -${removed}`,
      executable !== undefined && `mode ${executable ? '+' : '-'}x`,
      conflict && 'CONFLICT',
      run && `${oneLine(run.command, 50)}: ${run.signal ?? `exit ${run.exitCode}`}`,
    ]
      .filter(Boolean)
      .join('  ');
  console.log(visible(all.map(describe).join('\n')) || 'No proposal is pending.');
}

export function diff(paths: string[], flags: Flags): void {
  const { workspace } = open(flags);
  const all = reviews(workspace, paths.length > 0 ? paths : undefined);
  for (const { path } of all.filter((one) => one.conflict)) {
    console.error(
      `${visible(workspace.name(path))}: conflicts with your own edits; its patch marks where.`,
    );
  }
  if (flags.json)
    return printJson(
      all.map((one) => ({ path: one.path, patch: patchOf(workspace, one).toString() })),
    );
  process.stdout.write(Buffer.concat(all.map((one) => patchOf(workspace, one))));
}

export function applyProposals(paths: string[], flags: Flags): void {
  if (flags.stdin)
    throw new Failure(
      'apply writes files, so it takes no buffers. An editor uses show and resolve.',
      'input',
    );
  const { workspace } = open(flags);
  const { applied, failed } = apply(workspace, chosen(paths, flags));
  printDone(flags, workspace, 'applied', applied, { failed });
  if (failed.length > 0) throw new Failure(failed.map(({ error }) => error).join('\n'));
}

export function rejectProposals(paths: string[], flags: Flags): void {
  const { workspace } = open(flags);
  printDone(flags, workspace, 'rejected', reject(workspace, chosen(paths, flags), flags.reason));
}

export function undoAccept(flags: Flags): void {
  const { workspace, input } = open(flags);
  if (flags.plan) printJson(planUndo(workspace));
  else printDone(flags, workspace, 'restored', undo(workspace, input.restored));
}

export function mergeTexts(flags: Flags): void {
  const { before = null, current = null, proposed = null } = open({ ...flags, stdin: true }).input;
  const { result, conflict } = merge(before, current, proposed, 'utf-8');
  printJson({ merged: result?.toString('base64'), conflict });
}

/** Prints the named reviews, all of them, or else the latest. */
export function show(paths: string[], flags: Flags): void {
  const { workspace } = open(flags);
  const isLatest = paths.length === 0 && !flags.all;
  const all = isLatest
    ? workspace.spool
        .list()
        .slice(-1)
        .map((one) => review(workspace, one))
    : reviews(workspace, chosen(paths, flags));
  const summaries = summarize(workspace, all);
  const pending = workspace.spool.count();
  printJson(
    all.map(({ path, current, merged, proposed, charset }, i) => {
      const hunks = flags.hunks ? readableDiff(current, merged, charset) : undefined;
      return {
        ...summaries[i],
        wasExecutable: isExecutable(statOf(path)),
        current,
        merged,
        proposed,
        charset,
        hunks,
        pending,
      };
    }),
  );
}

export function resolveDecisions(flags: Flags): void {
  const { workspace, input } = open({ ...flags, stdin: true });
  const decisions = input.decisions ?? [];
  const isContent = (value: unknown): boolean => value === null || Buffer.isBuffer(value);
  for (const { path, revision, proposed, merged, before, after } of decisions) {
    if (
      typeof path !== 'string' ||
      typeof revision !== 'number' ||
      ![proposed, merged, before, after].every(isContent)
    ) {
      throw new Failure(
        'A decision needs path, revision, proposed, merged, before and after.',
        'input',
      );
    }
  }
  const batch = randomUUID();
  const failures: string[] = [];
  for (const { write, executable, ...given } of decisions) {
    try {
      const decision = { ...given, path: keyOf(workspace, given.path) };
      workspace.spool.locked(() => {
        if (write) carryOut(workspace, decision, executable);
        record(workspace, decision, batch);
      });
    } catch (error) {
      // The editor has carried out the others, so they must still be recorded.
      failures.push(messageOf(error));
    }
  }
  if (failures.length > 0) throw new Failure(failures.join('\n'));
  printDone(
    flags,
    workspace,
    'resolved',
    decisions.map(({ path }) => path),
  );
}
