import {
  type Content,
  isExecutable,
  isUnreadable,
  readContent,
  readMode,
  readPlainFile,
  sameContent,
  tryLstat,
} from '../../base/disk.ts';
import { errorMessage, Failure } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { leadsElsewhere, lstatAsSpelt, readAsSpelt } from '../../base/spelling.ts';
import { hasMarkers, merge } from '../text/merge.ts';
import { matchMoves, type NamedContent } from '../text/moves.ts';
import type { Override, Workspace } from '../workspace.ts';
import { findMoved } from './leftovers.ts';
import { type Change, modeInView, withChange } from './view.ts';
import { changedMeanwhile, type Harvest, type Visit } from './visit.ts';

/** Makes a proposal of each change, or says in `result` why not. */
export function proposeAll(changes: Change[], visit: Visit, result: Harvest): void {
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
      if (withChange(change, (file) => proposeChange({ path: change.path, file }, visit))) {
        result.proposed.push(change.path);
        if (wasInConflict) {
          result.notes.push(
            `${workspace.name(change.path)}: was in conflict with an edit of the user's. See that it keeps their edit.`,
          );
        }
      } else if (wasPending && !workspace.spool.get(change.path)) {
        result.notes.push(
          `${workspace.name(change.path)}: ${change.file ? 'is as the user has it again' : 'is gone again'}, so its proposal is withdrawn.`,
        );
      }
    } catch (error) {
      result.notes.push(`${errorMessage(error)} The change was dropped.`);
      visit.stale.add(change.path);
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
function findIgnoredMoves(changes: Change[], visit: Visit): Change[] {
  const { workspace, kept, command } = visit;
  const named = (path: string, content: Content): NamedContent[] =>
    content ? [{ path, content }] : [];
  const gone = changes.flatMap(({ path, file }) =>
    file || isUnreadable(path) ? [] : named(path, workspace.read(path)),
  );
  if (gone.length === 0) return [];
  const made = changes.flatMap(({ path, file }) =>
    file && !lstatAsSpelt(path) && !isUnreadable(file) ? named(path, readContent(file)) : [],
  );
  const renamed = new Set(matchMoves(gone, made).values());
  const lost = gone.filter(({ path }) => !renamed.has(path));
  return lost.length > 0
    ? findMoved(kept, lost, command).filter(({ path }) => !visit.hidden.has(path))
    : [];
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

function proposeChange({ path, file }: Change, visit: Visit): boolean {
  const { workspace, overrides } = visit;
  const name = workspace.name(path);
  const stat = file === undefined ? undefined : tryLstat(file);
  if (stat?.isFile() === false || leadsElsewhere(path)) {
    throw new Failure(`${name}: links and special files cannot be proposed; use in_place.`);
  }
  if (stat && stat.size > LIMITS.fileBytes) throw new Failure(`${name}: is too large to propose.`);
  const [before, now] = [overrides.get(path), workspace.read(path)];
  const content = file === undefined ? null : withRealPaths(readPlainFile(file), visit.view.prefix);
  if (file && !content) throw new Failure(`${name}: was still changing when the command ended.`);
  const executable = stat && isExecutable(stat);
  const mode = file === undefined ? undefined : findNewMode(path, file, before);
  const wasExecutable = workspace.spool.get(path)?.executable ?? isExecutable(tryLstat(path));
  const keepsMode = mode === undefined && (executable ?? wasExecutable) === wasExecutable;
  if (keepsMode && sameContent(now, content)) return false;
  // Built on an older version, the change would take back what the user did meanwhile.
  const isOutdated = before
    ? !sameContent(before.content, now)
    : changedMeanwhile(path, visit) || !sameContent(now, readAsSpelt(path));
  if (isOutdated && !visit.baseline)
    throw new Failure(`${name}: was changed by someone else while the command ran.`);
  overrides.set(path, { content, executable, mode: mode ?? before?.mode });
  const version = isOutdated ? catchUp(path, content, before, visit) : { content };
  return workspace.propose(path, { ...version, executable, mode });
}

/** Carries a change over to what the file has become meanwhile. A conflict is left for the review. */
function catchUp(
  path: string,
  content: Content,
  before: Override | undefined,
  visit: Visit,
): { content: Content; base?: Content } {
  const { workspace, baseline } = visit;
  if (!before)
    return {
      content,
      base: changedMeanwhile(path, visit) ? (baseline?.(path) ?? null) : readAsSpelt(path),
    };
  const change = { base: before.content, proposed: content, charset: workspace.charset(path) };
  const { result, conflict } = merge(change, workspace.read(path));
  return conflict && !hasMarkers(result) ? { content, base: before.content } : { content: result };
}
