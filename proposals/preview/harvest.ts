import { isExecutable, lstatOf, readContent, sameContent } from '../disk.ts';
import { Failure } from '../errors.ts';
import { LIMITS } from '../limits.ts';
import { type Environment, realPath } from '../paths.ts';
import type { Override, Workspace } from '../workspace.ts';
import { gitIgnores } from './git.ts';
import { type Change, isGitData, type View } from './view.ts';

/** What a command started from. */
export interface Baseline {
  view: View;
  time: number;
  overrides: Map<string, Override>;
}

export interface Harvest {
  proposed: string[];
  /** What was dropped, and why. */
  notes: string[];
}

/** Makes proposals of a command's changes, keeps its ignored output, and drops the rest. */
export function harvest(
  changes: Change[],
  baseline: Baseline,
  workspace: Workspace,
  env: Environment,
): Harvest {
  const result: Harvest = { proposed: [], notes: [] };
  const files = changes.filter(({ path }) => !isGitData(path));
  if (files.length < changes.length) {
    result.notes.push('Writes to .git were dropped. To make them, run the command with in_place.');
  }
  if (files.length === 0) return result;

  // A command may write an ignore file along with what that ignores, as pytest does for its cache.
  const written = new Map(files.map(({ path, file }) => [path, file]));
  const isIgnored = gitIgnores(workspace.project.root, env, (path) => {
    const file = written.get(path) ?? baseline.view.keptFile(path);
    return file ? readContent(file) : workspace.read(path);
  });
  const output = new Set(
    files.filter(({ path }) => !baseline.overrides.has(path) && isIgnored(path)),
  );
  const sources = files.filter((change) => !output.has(change));
  for (const change of output) if (!changedSince(change.path, baseline.time)) change.keep();

  const propose = (change: Change): void => {
    try {
      if (proposeChange(change, baseline, workspace)) result.proposed.push(change.path);
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      result.notes.push(`${error.message} The change was dropped.`);
    }
  };
  if (sources.length > LIMITS.filesPerCommand) {
    const some = sources
      .slice(0, 3)
      .map(({ path }) => workspace.name(path))
      .join(', ');
    result.notes.push(
      `The command changed ${sources.length} files (${some}, …), more than the ${LIMITS.filesPerCommand} ` +
        'that can be reviewed, so all were dropped. Ignore them in .gitignore, do less at once, or use in_place.',
    );
  } else {
    sources.toSorted((a, b) => Number(!!a.file) - Number(!!b.file)).forEach(propose);
  }
  return result;
}

function changedSince(path: string, time: number): boolean {
  const stat = lstatOf(path);
  return stat !== undefined && !stat.isDirectory() && stat.ctimeMs >= time;
}

function proposeChange({ path, file }: Change, baseline: Baseline, workspace: Workspace): boolean {
  const name = workspace.name(path);
  const stat = file === undefined ? undefined : lstatOf(file);
  if (stat?.isFile() === false || realPath(path) !== path) {
    throw new Failure(`${name}: links and special files cannot be proposed; use in_place.`);
  }
  if (stat && stat.size > LIMITS.fileBytes) throw new Failure(`${name}: is too large to propose.`);
  const content = file === undefined ? null : readContent(file);
  const executable = stat && isExecutable(stat);
  return workspace.spool.locked(() => {
    const now = workspace.read(path);
    const pending = workspace.spool.get(path);
    const wasExecutable = pending?.executable ?? isExecutable(lstatOf(path));
    if (sameContent(now, content) && (executable ?? wasExecutable) === wasExecutable) return false;
    const before = baseline.overrides.get(path);
    // Built on an older version, the change would take back what the user did meanwhile.
    if (
      before
        ? !sameContent(before.content, now)
        : changedSince(path, baseline.time) || !sameContent(now, readContent(path))
    ) {
      throw new Failure(`${name}: was changed by someone else while the command ran.`);
    }
    baseline.overrides.set(path, { content, executable });
    return workspace.propose(path, { content, executable });
  });
}
