import { join, relative } from 'node:path';
import { type Content, isExecutable, lstatOf, readContent, sameContent } from '../../base/disk.ts';
import { Failure, messageOf } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { type Environment, isInside, realPath } from '../../base/paths.ts';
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
  const some = (paths: string[]): string =>
    paths
      .slice(0, 3)
      .map((path) => workspace.name(path))
      .join(', ') + (paths.length > 3 ? ', …' : '');
  const escapes =
    baseline.view
      .escapes?.()
      .filter(
        (path) =>
          !isGitData(path) &&
          !isInside(workspace.project.state, path) &&
          !/\/\.?#[^/]*$/.test(path),
      ) ?? [];
  if (escapes.length > 0) {
    result.notes.push(
      `Real files changed while the command ran (${some(escapes)}). Unless the user changed them, it reached them by a path that the preview could not translate.`,
    );
  }
  const git = changes.filter(({ path }) => isGitData(path));
  if (git.some(({ path, file }) => file && movesHead(path, file, workspace.project.root))) {
    // Without the stash or the old branch to go back to, the files would lose their proposals.
    result.notes.push(
      'A stash or a change of branch does not outlast its command, so all that this one did was dropped.',
    );
    return result;
  }
  if (git.length > 0) {
    const onlyIndex = git.every(({ path }) => path.endsWith('/index'));
    result.notes.push(
      `${onlyIndex ? "Any change to git's index was" : 'Writes to .git were'} dropped. Only in_place keeps that.`,
    );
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
      const wasPending = workspace.spool.get(change.path);
      if (proposeChange(change, baseline, workspace)) result.proposed.push(change.path);
      else if (wasPending && !workspace.spool.get(change.path))
        result.notes.push(
          `${workspace.name(change.path)}: is as the user has it again, so its proposal is withdrawn.`,
        );
    } catch (error) {
      result.notes.push(`${messageOf(error)} The change was dropped.`);
    }
  };
  if (sources.length > LIMITS.filesPerCommand) {
    result.notes.push(
      `The command changed ${sources.length} files (${some(sources.map(({ path }) => path))}), more than the ${LIMITS.filesPerCommand} ` +
        'that can be reviewed, so all were dropped. Ignore them in .gitignore, do less at once, or use in_place.',
    );
  } else {
    sources.toSorted((a, b) => Number(!!a.file) - Number(!!b.file)).forEach(propose);
  }
  return result;
}

/** Whether a file of the project's own repository records a stash, or another branch. */
function movesHead(path: string, file: string, root: string): boolean {
  const name = relative(join(root, '.git'), path);
  if (name === 'refs/stash') return lstatOf(file)?.isFile() ?? false;
  const isHead =
    /^(worktrees\/[^/]+\/)?HEAD$/.test(name) && lstatOf(join(root, '.git')) !== undefined;
  return isHead && !sameContent(readContent(path), readContent(file));
}

function changedSince(path: string, time: number): boolean {
  const stat = lstatOf(path);
  return stat !== undefined && !stat.isDirectory() && stat.ctimeMs >= time;
}

function withRealPaths(content: Content, prefix: string): Content {
  if (!prefix || !content?.includes(prefix) || content.includes(0)) return content;
  return Buffer.from(
    content.toString('latin1').replaceAll(Buffer.from(prefix).toString('latin1'), ''),
    'latin1',
  );
}

function proposeChange({ path, file }: Change, baseline: Baseline, workspace: Workspace): boolean {
  const name = workspace.name(path);
  const stat = file === undefined ? undefined : lstatOf(file);
  if (stat?.isFile() === false || realPath(path) !== path) {
    throw new Failure(`${name}: links and special files cannot be proposed; use in_place.`);
  }
  if (stat && stat.size > LIMITS.fileBytes) throw new Failure(`${name}: is too large to propose.`);
  const content =
    file === undefined ? null : withRealPaths(readContent(file), baseline.view.prefix);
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
