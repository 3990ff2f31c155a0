import { Failure } from '../../base/errors.ts';
import { type Lazy, lazy } from '../../base/lazy.ts';
import type { Preview } from '../../proposals/preview/preview.ts';
import type { Config } from '../config/config.ts';
import { listKeyVariables } from '../config/endpoints.ts';
import { childEnvironment } from '../config/secrets.ts';
import type { Finder } from '../files/finder.ts';
import { openGrants } from '../policy/grants.ts';
import type { HostRules } from '../shell/network/access.ts';
import { chooseSandbox, isContainer } from '../shell/sandbox.ts';
import type { Shell, ShellOptions } from '../shell/shell.ts';

/** A preview, and the shell that runs commands in it. Each starts when it is first needed. */
export interface CommandRunner {
  preview: Lazy<Preview>;
  shell: Lazy<Shell>;
  /** How many background jobs are running. */
  countJobs: () => number;
  close: () => Promise<void>;
}

interface Options extends Pick<
  ShellOptions,
  'isConfinedMode' | 'isPlanMode' | 'onUnconfined' | 'onListening'
> {
  /** The hosts that the conversation has been allowed, and how to ask about another. */
  hosts?: HostRules;
  /** How long a result the model has room for. */
  resultChars: () => number;
}

export function createCommandRunner(
  config: Config,
  finder: Finder,
  { hosts: own, resultChars, ...options }: Options,
): CommandRunner {
  const { workspace } = finder;
  const { settings } = config;
  const sandbox = chooseSandbox(config);
  const redaction = settings.security?.environmentVariableRedaction;
  const keys = listKeyVariables(settings).filter((name) => !redaction?.allowed?.includes(name));
  const blocked = [...keys, ...(redaction?.blocked ?? [])];
  const env = (): Record<string, string> =>
    childEnvironment(config.commandEnv, { ...redaction, blocked });

  const preview = lazy(async () => {
    const { Preview } = await import('../../proposals/preview/preview.ts');
    const kind = sandbox && (isContainer(sandbox) ? 'container' : 'namespace');
    return Preview.create(workspace, { env: env(), sandbox: kind });
  });
  const confine: ShellOptions['confine'] = async (variables, start) => {
    if (isContainer(sandbox)) throw new Failure('tools.sandbox runs them in a container.');
    const { Confinement } = await import('../shell/confine/confinement.ts');
    const [listed = [], grants] = [settings.geminiEmacs?.confinement?.hosts, openGrants(config)];
    const hosts: HostRules = {
      list: () => [...listed, ...(grants?.listHosts() ?? []), ...(own?.list() ?? [])],
      ask: own?.ask,
    };
    return Confinement.open({
      config,
      finder,
      preview: await preview(),
      env: variables,
      hosts,
      start,
    });
  };
  let opened: Shell | undefined;
  const shell = lazy(async () => {
    const { Shell } = await import('../shell/shell.ts');
    const maxChars = settings.tools?.truncateToolOutputThreshold ?? 40_000;
    opened = await Shell.open({
      workspace,
      preview,
      sandbox,
      env: env(),
      withheld: blocked,
      check: settings.geminiEmacs?.check,
      outputLimit: () => Math.max(1000, Math.min(maxChars, resultChars())),
      confine,
      ...options,
    });
    return opened;
  });
  const close = async (): Promise<void> => {
    await (await shell.ifMade())?.close();
    await (await preview.ifMade())?.close();
    workspace.kept.close();
  };
  const countJobs = (): number =>
    [...(opened?.jobs.values() ?? [])].filter(({ pids }) => pids.length > 0).length;
  return { preview, shell, countJobs, close };
}
