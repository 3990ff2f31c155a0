import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorMessage, Failure } from '../../base/errors.ts';
import { type Lazy, lazy } from '../../base/lazy.ts';
import type { Preview } from '../../proposals/preview/preview.ts';
import type { Harvest } from '../../proposals/preview/command.ts';
import { listKeyVariables } from '../config/endpoints.ts';
import { childEnvironment } from '../config/secrets.ts';
import type { Finder } from '../files/finder.ts';
import { isContainer } from '../shell/sandbox.ts';
import type { Shell, ShellOptions } from '../shell/shell.ts';
import type { Setup } from './setup.ts';

/** A prompt that comes with the start goes out first. A model seldom asks for a command sooner. */
const HEAD_START_MS = 500;

/** What a session runs commands with. Nothing is started before it is needed. */
export interface Commands {
  preview: Lazy<Preview>;
  shell: Lazy<Shell>;
  /** Does in the background what the next command would have to wait for. */
  prepare: () => void;
  /** What background jobs have changed since that was last asked. */
  collectJobs: () => Promise<Harvest[]>;
  /** Gives, once, why commands are not confined although the mode is. */
  takeWhyUnconfined: () => string | undefined;
  close: () => Promise<void>;
}

export function startCommands(
  { config, sandbox, policy, options }: Setup,
  finder: Finder,
  countResultChars: () => number,
): Commands {
  const { workspace } = finder;
  const { settings, project } = config;
  const redaction = settings.security?.environmentVariableRedaction;
  const withheld = listKeyVariables(settings).filter((name) => !redaction?.allowed?.includes(name));
  const blocked = [...withheld, ...(redaction?.blocked ?? [])];
  const env = (): Record<string, string> =>
    childEnvironment(config.commandEnv, { ...redaction, blocked });
  let whyUnconfined: string | undefined;
  let isClosed = false;
  let opened: Shell | undefined;

  const preview = lazy(async () => {
    const { Preview } = await import('../../proposals/preview/preview.ts');
    const kind = sandbox && (isContainer(sandbox) ? 'container' : 'namespace');
    return Preview.create(workspace, { env: env(), sandbox: kind });
  });
  const confine: ShellOptions['confine'] = async (variables) => {
    try {
      if (isContainer(sandbox)) throw new Failure('tools.sandbox runs them in a container.');
      const { Confinement } = await import('../shell/confine/confinement.ts');
      const confinement = await Confinement.open({
        config,
        finder,
        preview: await preview(),
        env: variables,
      });
      return { confinement, env: childEnvironment(variables, { ...redaction, enabled: true }) };
    } catch (error) {
      whyUnconfined = errorMessage(error);
      return undefined;
    }
  };
  const shell = lazy(async () => {
    const { Shell } = await import('../shell/shell.ts');
    const mostChars = settings.tools?.truncateToolOutputThreshold ?? 40_000;
    const confining = policy.mode === 'confined' && { confine };
    return (opened = await Shell.open({
      workspace,
      preview,
      sandbox,
      env: env(),
      withheld: blocked,
      check: settings.geminiEmacs?.check,
      outputLimit: () => Math.max(1000, Math.min(mostChars, countResultChars())),
      ...confining,
    }));
  });

  const prepare = async (): Promise<void> => {
    const made = await shell.ifMade();
    if (made) return made.confinement?.refresh();
    // Outside a repository, the folder may be a huge one that no command will ever run in.
    const isWorthIt =
      options.usualMode === 'confined' &&
      policy.mode !== 'plan' &&
      existsSync(join(project.root, '.git'));
    if (!isWorthIt) return;
    await sleep(HEAD_START_MS, undefined, { ref: false });
    // A command that has come meanwhile has done it all, and may be using the preview.
    if (isClosed || (await shell.ifMade())) return;
    await shell();
    if (!isClosed) await (await preview()).prepare();
  };
  return {
    preview,
    shell,
    // The first command meets the same failure, and reports it.
    prepare: () => void prepare().catch(() => {}),
    collectJobs: async () => opened?.collect() ?? [],
    takeWhyUnconfined() {
      const why = whyUnconfined;
      whyUnconfined = undefined;
      return why;
    },
    async close() {
      isClosed = true;
      await (await shell.ifMade())?.close();
      await (await preview.ifMade())?.close();
    },
  };
}
