import { spawnSync } from 'node:child_process';
import { join, resolve } from 'node:path';
import { type Content, lstatOf, statOf } from '../../base/disk.ts';
import { ignoreTest } from '../ignore.ts';
import { type Environment, isInside, realPath } from '../../base/paths.ts';

function git(root: string, env: Environment, ...args: string[]): string {
  const options = { cwd: root, env, encoding: 'utf8', maxBuffer: Infinity } as const;
  // A repository's configuration can name a program for git to run here, outside any sandbox.
  const { status, stdout } = spawnSync('git', ['-c', 'core.fsmonitor=false', ...args], options);
  return status === 0 ? stdout : '';
}

/** The folder outside the project where a linked worktree or a submodule has its git data. */
export function outsideGitFolder(root: string, env: Environment): string | undefined {
  if (!statOf(join(root, '.git'))?.isFile()) return undefined;
  const folder = realPath(resolve(root, git(root, env, 'rev-parse', '--git-common-dir').trim()));
  return isInside(root, folder) || isInside(folder, root) ? undefined : folder;
}

/**
 * Whether git would ignore a file, going by the ignore files that `read` gives. A tracked one never
 * is.
 */
export function gitIgnores(
  root: string,
  env: Environment,
  read: (file: string) => Content,
): (path: string) => boolean {
  const excludesFile =
    git(root, env, 'config', '--path', 'core.excludesFile').trim() ||
    join(env.XDG_CONFIG_HOME || join(env.HOME ?? '/', '.config'), 'git/ignore');
  const matches = ignoreTest(root, { git: true, excludesFile, read });
  let tracked: Set<string> | undefined;
  return (path) => {
    if (!matches(path)) return false;
    if (!lstatOf(path)) return true;
    tracked ??= new Set(
      git(root, env, 'ls-files', '-z')
        .split('\0')
        .map((name) => join(root, name)),
    );
    return !tracked.has(path);
  };
}
