import { readlinkSync } from 'node:fs';
import {
  checkSize,
  type Content,
  isExecutable,
  readMode,
  readPlainFile,
  sameContent,
  tryLstat,
} from '../../base/disk.ts';
import { readEntry, readEntryMode, statEntry } from '../../base/entry.ts';
import { Failure } from '../../base/errors.ts';
import { asLink, isLink } from '../../base/link.ts';
import { rawPath } from '../../base/names.ts';
import { hasMarkers, merge } from '../text/merge.ts';
import { matchMoves, type NamedContent } from '../text/moves.ts';
import type { Override, Workspace } from '../workspace.ts';
import { findMoved } from './leftovers.ts';
import { modeInView, type PathChange, withChange } from './view.ts';
import { changedMeanwhile, type CommandContext, type Harvest } from './command.ts';

/** Makes a proposal of every change, as one step, or throws and makes none. */
export function proposeAll(changes: PathChange[], context: CommandContext): Harvest {
  const { workspace } = context;
  const result: Harvest = { proposed: [], notes: [] };
  if (changes.length === 0) return result;
  return workspace.spool.locked(() => {
    const all = [...changes, ...findIgnoredMoves(changes, context)];
    const before = new Map(all.map(({ path }) => [path, workspace.read(path)]));
    // Deletions come first, since a folder may take the place of a file, or a file of a folder.
    for (const change of all.toSorted((a, b) => Number(!!a.file) - Number(!!b.file))) {
      const { path } = change;
      const wasPending = workspace.spool.get(path);
      const wasInConflict = wasPending && workspace.merged(wasPending).conflict;
      const note = (text: string): void =>
        void result.notes.push(`${workspace.name(path)}: ${text}`);
      if (withChange(change, (file) => proposeChange({ path, file }, context))) {
        result.proposed.push(path);
        if (wasInConflict)
          note("was in conflict with an edit of the user's. See that it keeps their edit.");
      } else if (wasPending && !workspace.spool.get(path)) {
        note(
          `is ${change.file ? 'as the user has it' : 'gone'} again, so its proposal is withdrawn.`,
        );
      }
    }
    return { ...result, changes: describeChanges(workspace, result.proposed, before) };
  });
}

function describeChanges(
  workspace: Workspace,
  paths: string[],
  before: Map<string, Content>,
): string[] {
  const files = paths.map((path) => ({ path, old: before.get(path), now: workspace.read(path) }));
  const moves = matchMoves(
    files.flatMap(({ path, old, now }) => (old && !now ? { path, content: old } : [])),
    files.flatMap(({ path, old, now }) => (now && !old ? { path, content: now } : [])),
  );
  const moved = new Set(moves.values());
  return files
    .filter(({ path }) => !moved.has(path))
    .map(({ path, old, now }) => {
      const [name, from] = [workspace.name(path), moves.get(path)];
      if (from) return `${name} (moved from ${workspace.name(from)})`;
      if (!old) return `${name} (${isLink(now) ? 'a new link' : 'created'})`;
      return `${name} (${now ? 'changed' : 'deleted'})`;
    });
}

/** The ignored files that deleted ones became. Without them, accepting would only delete. */
function findIgnoredMoves(changes: PathChange[], context: CommandContext): PathChange[] {
  const { workspace, kept, command } = context;
  const named = (path: string, content: Content): NamedContent[] =>
    content ? [{ path, content }] : [];
  const gone = changes.flatMap(({ path, file }) => (file ? [] : named(path, workspace.read(path))));
  if (gone.length === 0) return [];
  const made = changes.flatMap(({ path, file }) =>
    file && !statEntry(path)?.isFile() ? named(path, readWritten(file, '')) : [],
  );
  const renamed = new Set(matchMoves(gone, made).values());
  const lost = gone.filter(({ path }) => !renamed.has(path));
  return lost.length > 0
    ? findMoved(kept, lost, command).filter(({ path }) => !context.hidden.has(path))
    : [];
}

/** The file or link that a command has made, with real paths in it for those of the view. */
function readWritten(file: string, prefix: string): Content {
  if (!tryLstat(file)?.isSymbolicLink()) return withRealPaths(readPlainFile(file), prefix);
  const target = withRealPaths(readlinkSync(rawPath(file), 'buffer'), prefix);
  return target && asLink(target);
}

function withRealPaths(content: Content, prefix: string): Content {
  if (!prefix || !content?.includes(prefix) || content.includes(0)) return content;
  return Buffer.from(
    content.toString('latin1').replaceAll(Buffer.from(prefix).toString('latin1'), ''),
    'latin1',
  );
}

/**
 * The whole mode to propose for `file`, if any. A new file keeps its mode. Tools often reset that
 * of an existing file by accident, so there it is proposed only if it lets fewer users read.
 */
function findNewMode(path: string, file: string, before?: Override): number | undefined {
  const [mode = 0, real] = [readMode(file), readEntryMode(path)];
  if (before?.content && !isLink(before.content) && mode === modeInView(path, before))
    return undefined;
  const losesReaders = real !== undefined && (real & ~mode & 0o044) !== 0;
  return real === undefined || losesReaders || before?.mode !== undefined ? mode : undefined;
}

function proposeChange({ path, file }: PathChange, context: CommandContext): boolean {
  const { workspace, overrides } = context;
  const name = workspace.name(path);
  const stat = file === undefined ? undefined : tryLstat(file);
  checkSize(name, stat?.size ?? 0);
  const [before, now] = [overrides.get(path), workspace.read(path)];
  const content = file === undefined ? null : readWritten(file, context.view.prefix);
  if (file && !content) throw new Failure(`${name}: was still changing when the command ended.`);
  const executable = stat?.isFile() ? isExecutable(stat.mode) : undefined;
  const mode = file && stat?.isFile() ? findNewMode(path, file, before) : undefined;
  const wasExecutable = workspace.spool.get(path)?.executable ?? isExecutable(readEntryMode(path));
  const keepsMode = mode === undefined && (executable ?? wasExecutable) === wasExecutable;
  if (keepsMode && sameContent(now, content)) return false;
  // Built on an older version, the change would take back what the user did meanwhile.
  const isOutdated = before
    ? !sameContent(before.content, now)
    : changedMeanwhile(path, context) || !sameContent(now, readEntry(path));
  if (isOutdated && !context.baseline)
    throw new Failure(`${name}: was changed by someone else while the command ran.`);
  workspace.spool.afterStep(() =>
    overrides.set(path, { content, executable, mode: mode ?? before?.mode }),
  );
  const version = isOutdated ? rebase(path, content, before, context) : { content };
  return workspace.propose(path, { ...version, executable, mode });
}

/** Carries a change over to what the file has become meanwhile. A conflict is left for the review. */
function rebase(
  path: string,
  content: Content,
  before: Override | undefined,
  context: CommandContext,
): { content: Content; base?: Content } {
  const { workspace, baseline } = context;
  if (!before) {
    const base = changedMeanwhile(path, context) ? (baseline?.(path) ?? null) : readEntry(path);
    return { content, base };
  }
  const change = { base: before.content, proposed: content, charset: workspace.charset(path) };
  const { result, conflict } = merge(change, workspace.read(path));
  return conflict && !hasMarkers(result) ? { content, base: before.content } : { content: result };
}
