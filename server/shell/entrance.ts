// The ways to start a command's bash: in the jail, in a sandbox, or with neither.
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { outsideGitFolder } from '../../proposals/git.ts';
import type { PreviewUse } from '../../proposals/preview/preview.ts';
import type { Jail } from './confine/jail.ts';
import type { Child, Launch, Start } from './process.ts';
import { isContainer, removeContainer, type Sandbox, sandboxLauncher } from './sandbox.ts';

/** How to start a command's bash, and what it finds where it runs. */
export interface Entrance {
  start: (launch: Omit<Launch, 'env'>) => Promise<Child>;
  /** The names of the variables that bash is started with. */
  inherited: string[];
  /** Variables that apply only there, such as the address of a jail's proxy. */
  variables?: Record<string, string>;
  /** What comes before the project's paths there. It is empty unless that is a copy, unmounted. */
  prefix: string;
  /** The folder for its script, and the path of that folder there. */
  scripts: { folder: string; seenAs: string };
}

export function enterJail(jail: Jail, scripts: string, use: PreviewUse): Entrance {
  return {
    // The script sets the other variables. LD_PRELOAD, say, must not act before the limits do.
    start: (launch) => jail.start({ ...launch, env: { PATH: process.env.PATH ?? '' } }),
    inherited: [],
    variables: jail.env,
    prefix: jail.isMounted ? '' : use.prefix,
    scripts: { folder: scripts, seenAs: jail.scripts },
  };
}

interface UnconfinedOptions {
  root: string;
  env: Record<string, string>;
  sandbox?: Sandbox;
  scratch: string;
  start: Start;
}

/** Leads into the preview, or without a `use` to the real files, through any sandbox that is set. */
export function enterUnconfined(
  { root, env, sandbox, scratch, start }: UnconfinedOptions,
  use?: PreviewUse,
): Entrance {
  const { launcher = [], prefix = '' } = use ?? {};
  const folder = join(scratch, 'runs');
  const plain: Entrance = {
    start: (launch) => start({ ...launch, env, argv: [...launcher, ...launch.argv] }),
    inherited: Object.keys(env),
    prefix,
    scripts: { folder, seenAs: folder },
  };
  if (!sandbox) return plain;
  const trees = [root, outsideGitFolder(root, env) ?? []].flat();
  const mounts = [
    { source: join(scratch, 'tmp'), target: '/tmp' },
    ...sandbox.writable.map((path) => ({ source: path, target: path })),
    ...trees.map((target) => ({ source: prefix + target, target })),
    { source: folder, target: folder },
  ];
  const name = `gemini-emacs-${randomUUID()}`;
  return {
    ...plain,
    inherited: isContainer(sandbox) ? [] : plain.inherited,
    // A sandbox shows the view at the project's own path.
    prefix: '',
    async start(launch) {
      const inner = sandboxLauncher(sandbox, { mounts, name, terminal: launch.terminal });
      const child = await plain.start({ ...launch, argv: [...inner, ...launch.argv] });
      if (!isContainer(sandbox)) return child;
      return { ...child, stop: () => child.stop().then(() => removeContainer(sandbox, name, env)) };
    },
  };
}
