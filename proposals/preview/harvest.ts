import { join, relative } from 'node:path';
import {
  type Content,
  isExecutable,
  isUnreadable,
  readContent,
  readMode,
  sameContent,
  tryLstat,
} from '../../base/disk.ts';
import { errorMessage, Failure } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { type Environment, isInside, realPath } from '../../base/paths.ts';
import { gitIgnores } from '../git.ts';
import { matchMoves, type NamedContent } from '../text/moves.ts';
import type { Override, Workspace } from '../workspace.ts';
import type { Leftovers } from './leftovers.ts';
import { type Change, isGitData, modeInView, type View } from './view.ts';

/** A command in the preview, and what it started from. */
export interface Visit {
  command: string;
  view: View;
  time: number;
  overrides: Map<string, Override>;
  workspace: Workspace;
  leftovers: Leftovers;
  env: Environment;
}

export interface Harvest {
  proposed: string[];
  /** The same in words, such as `b (moved from a)`. */
  changes?: string[];
  /** The ignored files that were written, which stay in the view. */
  ignored?: string[];
  /** What was dropped, and why. */
  notes: string[];
  /** Whether a file that git does not ignore was written, even if it ended as it began. */
  rewrote?: boolean;
}

type NewVersion = Pick<Change, 'path' | 'file'>;

/** Makes proposals of a command's changes, keeps its ignored output, and drops the rest. */
export function harvest(changes: Change[], visit: Visit): Harvest {
  const { workspace } = visit;
  const result: Harvest = { proposed: [], notes: describeEscapes(visit) };
  const git = changes.filter(({ path }) => isGitData(path));
  if (git.some(({ path, file }) => file && movesHead(path, file, workspace.project.root))) {
    // Without the stash or the old branch to go back to, the files would lose their proposals.
    result.notes.push(
      'A stash or a change of branch does not outlast its command, so all that this one did was dropped.',
    );
    return { ...result, rewrote: true };
  }
  const kept = git.filter(({ path, keep }) => keep && /\/(index|objects\/.*)$/.test(path));
  for (const { keep } of kept) keep?.();
  if (git.length > kept.length)
    result.notes.push('Writes to .git were dropped. Only in_place keeps that.');
  const files = changes.filter(({ path }) => !isGitData(path));
  const sources = files.length > 0 ? keepIgnored(files, visit, result) : [];
  if (sources.length > LIMITS.filesPerCommand) {
    const names = nameSome(
      workspace,
      sources.map(({ path }) => path),
    );
    result.notes.push(
      `The command changed ${sources.length} files (${names}), more than the ${LIMITS.filesPerCommand} ` +
        'that can be reviewed, so all were dropped. Ignore them in .gitignore, do less at once, or use in_place.',
    );
  } else if (sources.length > 0) {
    workspace.spool.locked(() => proposeAll(sources, visit, result));
  }
  return { ...result, rewrote: sources.length > 0 };
}

function nameSome(workspace: Workspace, paths: string[]): string {
  const names = paths.slice(0, 3).map((path) => workspace.name(path));
  return names.join(', ') + (paths.length > 3 ? ', …' : '');
}

function describeEscapes({ view, workspace }: Visit): string[] {
  const escapes = (view.escapes?.() ?? []).filter(
    (path) =>
      !isGitData(path) && !isInside(workspace.project.state, path) && !/\/\.?#[^/]*$/.test(path),
  );
  if (escapes.length === 0) return [];
  return [
    `Real files changed while the command ran (${nameSome(workspace, escapes)}). Unless the user changed them, it reached them by a path that the preview could not translate.`,
  ];
}

/** Leaves the changes to ignored files in the view, and gives the others. */
function keepIgnored(changes: Change[], visit: Visit, result: Harvest): Change[] {
  const { workspace, view, overrides, leftovers } = visit;
  // A command may write an ignore file along with what that ignores, as pytest does for its cache.
  const written = new Map(changes.map(({ path, file }) => [path, file]));
  const isIgnored = gitIgnores(workspace.project.root, visit.env, (path) => {
    const file = written.get(path) ?? view.keptFile(path);
    return file ? readContent(file) : workspace.read(path);
  });
  const ignored = new Set(changes.filter(({ path }) => !overrides.has(path) && isIgnored(path)));
  for (const { path, file, keep } of ignored) {
    if (changedSince(path, visit.time)) continue;
    leftovers.note(path, file, visit.command, isIgnored);
    keep?.();
  }
  result.ignored = [...ignored].flatMap(({ path, file }) => (file ? path : []));
  return changes.filter((change) => !ignored.has(change));
}

function proposeAll(changes: NewVersion[], visit: Visit, result: Harvest): void {
  const { workspace } = visit;
  const all = [...changes, ...findIgnoredMoves(changes, visit)];
  const before = new Map(
    all.map(({ path }) => [path, isUnreadable(path) ? null : workspace.read(path)]),
  );
  // Deletions come first, since a folder may take the place of a file.
  for (const change of all.toSorted((a, b) => Number(!!a.file) - Number(!!b.file))) {
    try {
      const wasPending = workspace.spool.get(change.path);
      const wasInConflict = wasPending && workspace.merged(wasPending).conflict;
      if (proposeChange(change, visit)) {
        result.proposed.push(change.path);
        if (wasInConflict) {
          result.notes.push(
            `${workspace.name(change.path)}: was in conflict with an edit of the user's. See that it keeps their edit.`,
          );
        }
      } else if (wasPending && !workspace.spool.get(change.path)) {
        result.notes.push(
          `${workspace.name(change.path)}: is as the user has it again, so its proposal is withdrawn.`,
        );
      }
    } catch (error) {
      result.notes.push(`${errorMessage(error)} The change was dropped.`);
    }
  }
  result.changes = describeChanges(workspace, result.proposed, before);
  result.ignored = result.ignored?.filter((path) => !result.proposed.includes(path));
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
      return `${name} (${from ? `moved from ${workspace.name(from)}` : !old ? 'created' : now ? 'changed' : 'deleted'})`;
    });
}

/** The ignored files that deleted ones became. Without them, accepting would only delete. */
function findIgnoredMoves(changes: NewVersion[], visit: Visit): NewVersion[] {
  const { workspace, leftovers, command, view } = visit;
  const named = (path: string, content: Content): NamedContent[] =>
    content ? [{ path, content }] : [];
  const gone = changes.flatMap(({ path, file }) =>
    file || isUnreadable(path) ? [] : named(path, workspace.read(path)),
  );
  if (gone.length === 0) return [];
  const made = changes.flatMap(({ path, file }) =>
    file && !tryLstat(path) && !isUnreadable(file) ? named(path, readContent(file)) : [],
  );
  const renamed = new Set(matchMoves(gone, made).values());
  const lost = gone.filter(({ path }) => !renamed.has(path));
  if (lost.length === 0) return [];
  return [...leftovers.takeMoved(lost, command, view)].map(([path, file]) => ({ path, file }));
}

/** Whether a file of the project's own repository records a stash, or another branch. */
function movesHead(path: string, file: string, root: string): boolean {
  const name = relative(join(root, '.git'), path);
  if (name === 'refs/stash') return tryLstat(file)?.isFile() ?? false;
  const isHead =
    /^(worktrees\/[^/]+\/)?HEAD$/.test(name) && tryLstat(join(root, '.git')) !== undefined;
  return isHead && !sameContent(readContent(path), readContent(file));
}

function changedSince(path: string, time: number): boolean {
  const stat = tryLstat(path);
  return stat !== undefined && !stat.isDirectory() && stat.ctimeMs >= time;
}

function withRealPaths(content: Content, prefix: string): Content {
  if (!prefix || !content?.includes(prefix) || content.includes(0)) return content;
  return Buffer.from(
    content.toString('latin1').replaceAll(Buffer.from(prefix).toString('latin1'), ''),
    'latin1',
  );
}

/**
 * The whole mode to propose for `file`, if any. A new file keeps it. For one that exists, tools
 * reset the write bits by accident, so it counts only where it decides who may read.
 */
function findNewMode(path: string, file: string, before?: Override): number | undefined {
  const [mode = 0, real] = [readMode(file), readMode(path)];
  if (before && mode === modeInView(path, before)) return undefined;
  const hidesFile = real !== undefined && (real & ~mode & 0o044) !== 0;
  return real === undefined || hidesFile || before?.mode !== undefined ? mode : undefined;
}

function proposeChange({ path, file }: NewVersion, visit: Visit): boolean {
  const { workspace, overrides } = visit;
  const name = workspace.name(path);
  const stat = file === undefined ? undefined : tryLstat(file);
  if (stat?.isFile() === false || realPath(path) !== path) {
    throw new Failure(`${name}: links and special files cannot be proposed; use in_place.`);
  }
  if (stat && stat.size > LIMITS.fileBytes) throw new Failure(`${name}: is too large to propose.`);
  const [before, now] = [overrides.get(path), workspace.read(path)];
  const content = file === undefined ? null : withRealPaths(readContent(file), visit.view.prefix);
  const executable = stat && isExecutable(stat);
  const mode = file === undefined ? undefined : findNewMode(path, file, before);
  const wasExecutable = workspace.spool.get(path)?.executable ?? isExecutable(tryLstat(path));
  const keepsMode = mode === undefined && (executable ?? wasExecutable) === wasExecutable;
  if (keepsMode && sameContent(now, content)) return false;
  // Built on an older version, the change would take back what the user did meanwhile.
  const isOutdated = before
    ? !sameContent(before.content, now)
    : changedSince(path, visit.time) || !sameContent(now, readContent(path));
  if (isOutdated) throw new Failure(`${name}: was changed by someone else while the command ran.`);
  overrides.set(path, { content, executable, mode: mode ?? before?.mode });
  return workspace.propose(path, { content, executable, mode });
}
