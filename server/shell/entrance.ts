import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { outsideGitFolder } from '../../proposals/git.ts';
import type { PreviewUse } from '../../proposals/preview/preview.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import type { Jail } from './confine/jail.ts';
import type { Start } from './process.ts';
import { isContainer, removeContainer, type Sandbox, sandboxLauncher } from './sandbox.ts';

/** How a command's bash gets to where it is to run. */
export interface Entrance {
  /** Starts a process, in a jail if it is to be in one. */
  start: Start;
  /** A command that runs its arguments there, and the environment to start it with. */
  launcher: string[];
  env: Record<string, string>;
  /** The variables of `env` that reach bash. */
  inherited: string[];
  /** Variables that hold there alone. */
  variables?: Record<string, string>;
  /** What comes before a real path to name it there. */
  prefix: string;
  /** The folder for its script, and the name that it has there. */
  scripts: { folder: string; seenAs: string };
  /** Ends whatever a signal to the command's group does not. */
  afterKill?: () => void;
}

export function enterJail(jail: Jail, scripts: string, run: PreviewUse): Entrance {
  return {
    start: jail.start,
    launcher: [],
    // The script restores the variables, once no right is left that one of them could misuse.
    env: { PATH: process.env.PATH ?? '' },
    inherited: [],
    variables: jail.env,
    prefix: jail.isMounted ? '' : run.prefix,
    scripts: { folder: scripts, seenAs: jail.scripts },
  };
}

interface SandboxOptions {
  workspace: Workspace;
  env: Record<string, string>;
  sandbox?: Sandbox;
  scratch: string;
  terminal: boolean;
  start: Start;
}

/** The way into the preview, or without a `run` to the real files, through any sandbox that is set. */
export function enterSandbox(
  { workspace, env, sandbox, scratch, terminal, start }: SandboxOptions,
  run?: PreviewUse,
): Entrance {
  const { launcher = [], prefix = '' } = run ?? {};
  const folder = join(scratch, 'runs');
  const plain = {
    start,
    launcher,
    env,
    inherited: Object.keys(env),
    prefix,
    scripts: { folder, seenAs: folder },
  };
  if (!sandbox) return plain;
  const { root } = workspace.project;
  const trees = [root, outsideGitFolder(root, env) ?? []].flat();
  const mounts = [
    ...trees.map((target) => ({ source: prefix + target, target })),
    { source: folder, target: folder },
  ];
  const name = `gemini-emacs-${randomUUID()}`;
  const inner = sandboxLauncher(sandbox, {
    mounts,
    name,
    terminal,
    temporary: join(scratch, 'tmp'),
  });
  // A sandbox shows the view at the project's own path.
  const mounted = { ...plain, launcher: [...launcher, ...inner], prefix: '' };
  if (!isContainer(sandbox)) return mounted;
  return { ...mounted, inherited: [], afterKill: () => removeContainer(sandbox, name, env) };
}
