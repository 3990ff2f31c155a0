import { accessSync, constants, existsSync, mkdirSync, realpathSync, renameSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { listNames, tryLstat, tryStat } from './disk.ts';
import { Failure, unlessMissing } from './errors.ts';
import { ancestors, digest, type Environment, realPath } from './paths.ts';
import { readRecord } from './record-file.ts';

export interface Project {
  /** Where the agent was started. Relative paths and settings begin here. */
  cwd: string;
  /** The repository around `cwd`, else `cwd`. Proposals stay inside it. */
  root: string;
  /** The project's private folder, for its spool, conversations and previews. */
  state: string;
}

export function locateProject(folder: string, env: Environment): Project {
  const cwd = unlessMissing(() => realpathSync.native(folder));
  if (cwd === undefined) throw new Failure(`${folder}: no such folder.`, 'input');
  const home = realPath(env.HOME ?? homedir());
  // A repository of dotfiles does not make the whole home folder one project.
  const root =
    ancestors(cwd).find((path) => path !== home && existsSync(join(path, '.git'))) ?? cwd;
  const label = basename(root)
    .replaceAll(/[^\w.-]/g, '_')
    .slice(0, 40);
  const state = locateState(`${label}-${digest(root).slice(0, 16)}`, home, env);
  if (!existsSync(state)) adoptState(root, state);
  return { cwd, root, state };
}

function locateState(name: string, home: string, env: Environment): string {
  const xdg = env.XDG_STATE_HOME;
  if (xdg && isAbsolute(xdg)) return join(realPath(join(xdg, 'gemini-emacs')), name);
  const usual = join(realPath(join(home, '.local/state/gemini-emacs')), name);
  // Proposals that are stored already must not seem to be gone.
  if (existsSync(usual) || canWrite(usual)) return usual;
  const spare = temporaryStates(env);
  return claimFolder(spare) ? join(spare, name) : usual;
}

function temporaryStates(env: Environment): string {
  return join(realPath(env.TMPDIR || tmpdir()), `gemini-emacs-state-${process.getuid?.()}`);
}

/** Makes `path` if need be. Anyone can take a name in the temporary folder, so it is checked. */
function claimFolder(path: string): boolean {
  try {
    mkdirSync(path, { recursive: true, mode: 0o700 });
  } catch {
    return false;
  }
  const stat = tryLstat(path);
  return !!stat?.isDirectory() && stat.uid === process.getuid?.() && (stat.mode & 0o077) === 0;
}

/** Whether `folder` can be written to, or made. */
export function canWrite(folder: string): boolean {
  try {
    accessSync(`${ancestors(folder).find(existsSync)}/.`, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** Throws if the project's state cannot be stored, and warns if it may not last. */
export function checkState(
  { state }: Project,
  env: Environment,
  warn: (text: string) => void,
): void {
  const remedy = 'Set XDG_STATE_HOME to a folder that you can write to.';
  if (!canWrite(state))
    throw new Failure(
      `${state}: cannot be written, and proposals are stored there. ${remedy}`,
      'config',
    );
  if (dirname(state) === temporaryStates(env)) {
    warn(
      `~/.local/state cannot be written, so proposals and conversations go to ${dirname(state)}, which a restart may empty. ${remedy}`,
    );
  }
}

/** An id that a folder keeps when it is renamed. Inodes are reused, so it has the time of birth. */
export function identifyFolder(path: string): string | undefined {
  const stat = tryStat(path);
  return stat?.birthtimeMs ? `${stat.ino}:${stat.birthtimeMs}` : undefined;
}

/** Moves to `state` what was stored for the folder `root` while it had another name. */
function adoptState(root: string, state: string): void {
  const identity = identifyFolder(root);
  for (const name of identity ? listNames(dirname(state)) : []) {
    const other = join(dirname(state), name);
    try {
      const home = readRecord(join(other, 'spool/home')) as { root: string; identity?: string };
      if (home.identity === identity && identifyFolder(home.root) !== identity)
        return renameSync(other, state);
    } catch {
      // It is another project's, or another process has just moved it.
    }
  }
}

/** The project that `folder` is in. Outside a repository, its agent may have started higher up. */
export function locateNearestProject(folder: string, env: Environment): Project {
  const here = locateProject(folder, env);
  if (existsSync(join(here.root, '.git'))) return here;
  const above = ancestors(here.cwd).map((one) => locateProject(one, env));
  return { ...(above.find(({ state }) => existsSync(state)) ?? here), cwd: here.cwd };
}
