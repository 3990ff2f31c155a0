import { spawnSync, type SpawnSyncReturns } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { type Content, makeStamp, tryLstat, tryStat } from '../base/disk.ts';
import { Failure, unlessMissing } from '../base/errors.ts';
import { memoize } from '../base/memo.ts';
import { decodeName, hasRawBytes } from '../base/names.ts';
import { ancestors, type Environment, isInside, realPath } from '../base/paths.ts';
import { ignoreTest } from './ignore.ts';

function spawnGit(
  cwd: string,
  args: string[],
  options: { env?: Environment; input?: Buffer } = {},
): SpawnSyncReturns<Buffer> {
  // A repository's configuration can name a program for git to run here, outside any sandbox.
  const safe = ['-c', 'core.fsmonitor=false', ...args];
  return spawnSync('git', safe, { cwd, maxBuffer: Infinity, ...options });
}

/** What git prints, or undefined if it fails or is not installed. */
function git(root: string, args: string[], env?: Environment): string | undefined {
  const { status, stdout } = spawnGit(root, args, { env });
  return status === 0 ? decodeName(stdout) : undefined;
}

/** The same for a command whose failure matters, with `input` for it to read. */
export function requireGit(root: string, args: string[], input?: Buffer): string {
  const { status, stdout, stderr, error } = spawnGit(root, args, { input });
  if (status === 0) return decodeName(stdout);
  throw new Failure(`${root}: git ${args[0]}: ${error?.message ?? stderr.toString().trim()}`);
}

/** The paths in the output of a command that was given `-z`. */
function parsePaths(root: string, output: string = ''): string[] {
  return output.split('\0').flatMap((name) => (name ? resolve(root, name) : []));
}

function listFiles(root: string, flags: string[], env?: Environment): string[] {
  return parsePaths(root, git(root, ['ls-files', '-z', ...flags], env));
}

/** The files that git tracks, or would offer to. Undefined if git fails. */
export function listUnignored(root: string): Set<string> | undefined {
  const output = git(root, ['ls-files', '-z', '--cached', '--others', '--exclude-standard']);
  return output === undefined ? undefined : new Set(parsePaths(root, output));
}

/** The files that git tracks although its rules match them. */
export function listTrackedIgnored(root: string): string[] {
  return listFiles(root, ['--cached', '--ignored', '--exclude-standard']);
}

/** Whether git tracks the file at `path`, or any in that folder. */
export function isTracked(path: string, from: string = dirname(path)): boolean {
  // Node cannot pass a name that is not UTF-8 as an argument, so the files above it are listed.
  if (hasRawBytes(path)) {
    const outer = ancestors(from).find((folder) => !hasRawBytes(folder)) ?? from;
    return listFiles(outer, []).some((file) => isInside(path, file));
  }
  return listFiles(from, ['--', `:(literal)${relative(from, path)}`]).length > 0;
}

/** The id of each file's content in git's index. */
export function listStaged(root: string): Map<string, string> | undefined {
  const entries = git(root, ['ls-files', '-z', '--stage'])?.matchAll(/ (\w+) 0\t([^\0]+)/g);
  if (!entries) return undefined;
  return new Map([...entries].map(([, id = '', name = '']) => [resolve(root, name), id]));
}

/** The files that may differ from git's index, or are new to it. */
export function listUnstaged(root: string): string[] {
  const changed = parsePaths(root, git(root, ['diff-files', '--name-only', '--relative', '-z']));
  return [...changed, ...listFiles(root, ['--others', '--exclude-standard'])];
}

/** The files that differ from the last commit, staged or not. Undefined where there is no git. */
export function listUncommitted(root: string): Set<string> | undefined {
  const env = { ...process.env, GIT_OPTIONAL_LOCKS: '0' };
  const status = git(root, ['status', '--porcelain', '-z', '--no-renames', '-uall'], env);
  if (status === undefined) return undefined;
  return new Set(status.split('\0').map((line) => resolve(root, line.slice(3))));
}

/** When the last commit that changed the file `name` was made, in milliseconds, or 0. */
export function readLastCommitTime(root: string, name: string): number {
  const seconds = git(root, ['log', '-1', '--format=%ct', '--', `:(literal)${name}`]);
  return Number(seconds ?? 0) * 1000;
}

export function readBlob(root: string, id: string): Content {
  const { status, stdout } = spawnGit(root, ['cat-file', 'blob', id]);
  return status === 0 ? stdout : null;
}

/** What an index file lists. Unlike its bytes, that stays the same when git only refreshes it. */
export function listIndex(root: string, file: string): string | undefined {
  return git(root, ['ls-files', '--stage'], { ...process.env, GIT_INDEX_FILE: file });
}

/** Where a repository has its git data. For a linked worktree or a submodule, that is elsewhere. */
function findGitFolder(root: string, env?: Environment): string {
  if (!tryStat(join(root, '.git'))?.isFile()) return join(root, '.git');
  return realPath(resolve(root, git(root, ['rev-parse', '--git-common-dir'], env)?.trim() ?? ''));
}

/** The branch that is checked out, if `root` is a repository that is on one. */
export function readBranch(root: string): string | undefined {
  const head = unlessMissing(() => readFileSync(join(root, '.git/HEAD'), 'utf8'));
  // A linked worktree has its HEAD elsewhere, and a reftable has only a placeholder there.
  const needsGit = head ? head.includes('/.invalid') : tryLstat(join(root, '.git'));
  const ref = needsGit ? git(root, ['symbolic-ref', 'HEAD']) : head;
  return /refs\/heads\/(.+)/.exec(ref ?? '')?.[1];
}

export function readHead(root: string): string | undefined {
  return git(root, ['rev-parse', '--verify', '-q', 'HEAD'])?.trim();
}

/** What git says that the missing file at `path` was renamed to, in commits or in the index. */
export function findNewName(root: string, path: string): string | undefined {
  const run = (...args: string[]): string => git(root, args) ?? '';
  const flags = ['-M', '-z', '--name-status', '--diff-filter=R'];
  const seen = new Set<string>();
  for (let name = relative(root, path); name && !hasRawBytes(name) && !seen.has(name);) {
    if (tryLstat(join(root, name))) return join(root, name);
    seen.add(name);
    const findLast = (): string =>
      run('log', '-1', '--format=%H', '--', `:(literal)${name}`).trim();
    const renames = run('cat-file', '-t', `HEAD:${name}`)
      ? run('diff-index', '--cached', ...flags, 'HEAD')
      : run('diff-tree', '-r', '-m', ...flags, findLast());
    const pairs = [...renames.matchAll(/R\d+\0([^\0]+)\0([^\0]+)\0/g)];
    name = pairs.find(([, from]) => from === name)?.[2] ?? '';
  }
  return undefined;
}

/** A value that changes whenever git writes its index, as it does for a rename. */
export function stampIndex(root: string): string {
  return makeStamp(tryStat(join(root, '.git/index')));
}

/** When the newest stash was made, or 0. */
export function readStashTime(root: string): number {
  return tryStat(join(findGitFolder(root), 'logs/refs/stash'))?.mtimeMs ?? 0;
}

/** The folder of git's data, if it is outside the project. */
export function outsideGitFolder(root: string, env: Environment): string | undefined {
  const folder = findGitFolder(root, env);
  return isInside(root, folder) || isInside(folder, root) ? undefined : folder;
}

/**
 * Whether git would ignore a path, going by the ignore files that `read` gives. A tracked file
 * never is. In a submodule or a nested repository, only its own rules count, or those of the
 * repository that the folder `from` is in.
 */
export function gitIgnores(
  root: string,
  env: Environment,
  read: (file: string) => Content,
): (path: string, isFolder?: boolean, from?: string) => boolean {
  const findRepository: (folder: string) => string = memoize((folder) =>
    folder === root || tryLstat(join(folder, '.git')) ? folder : findRepository(dirname(folder)),
  );
  const findTracked = memoize((repository) => new Set(listFiles(repository, [], env)));
  const loadRules = memoize((repository) => {
    const usersOwn =
      git(repository, ['config', '--path', 'core.excludesFile'], env)?.trim() ||
      join(env.XDG_CONFIG_HOME || join(env.HOME ?? '/', '.config'), 'git/ignore');
    const excludeFiles = [join(findGitFolder(repository, env), 'info/exclude'), usersOwn];
    return ignoreTest(repository, { git: true, excludeFiles, read });
  });
  return (path, isFolder, from = isFolder ? path : dirname(path)) => {
    const repository = findRepository(from);
    if (!loadRules(repository)(path, isFolder)) return false;
    return !tryLstat(path) || !findTracked(repository).has(path);
  };
}
