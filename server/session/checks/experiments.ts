import { borrowInstalls, Experiment } from '../../../proposals/checks/experiment.ts';
import { captureState, type Overrides } from '../../../proposals/checks/trees.ts';
import type { Check, Run } from '../../../proposals/spool/types.ts';
import type { Workspace } from '../../../proposals/workspace.ts';
import type { Config } from '../../config/config.ts';
import { Finder } from '../../files/finder.ts';
import type { Job } from '../../shell/job.ts';
import { describeRun, runCommand, type RunRequest } from '../../shell/run.ts';
import { type CommandRunner, createCommandRunner } from '../command-runner.ts';
import { chooseMode } from '../mode.ts';

/** Without a part of its change, a test may never end. It gets a minute, or five times its time. */
const TIMEOUT = { ms: 60_000, times: 5 };

export type RunOptions = Pick<RunRequest, 'signal' | 'network' | 'onOutput' | 'onWait'> &
  Pick<Run, 'isExperiment'>;

/** Runs commands with nobody to ask: they reach the check's hosts, and their output is not cut. */
export function createCheckRunner(
  config: Config,
  workspace: Workspace,
  check: Pick<Check, 'hosts'>,
  confines: boolean,
  warn: (text: string) => void,
): CommandRunner {
  const finder = new Finder(workspace, [], config.settings.context?.fileFiltering);
  return createCommandRunner(config, finder, {
    hosts: { list: () => check.hosts ?? [] },
    isConfinedMode: () => confines,
    onUnconfined: (why) => warn(`This command is not confined. ${why}`),
    resultChars: () => Infinity,
  });
}

/** Runs one check on any tree of a task, one at a time, and throws away whatever it changes. */
export class Experiments {
  private constructor(
    private readonly workspace: Experiment,
    private readonly runner: CommandRunner,
    private readonly check: Check,
    readonly isConfined: boolean,
  ) {}

  /** Makes the preview and the jail now, so that a run can start at once. */
  static async open(
    config: Config,
    { project, spool }: Workspace,
    check: Check,
    warn: (text: string) => void,
  ): Promise<Experiments> {
    const workspace = new Experiment(project, spool);
    await borrowInstalls(workspace, check);
    const confines =
      check.isJailed || chooseMode(config, { usualMode: 'confined' }, warn) === 'confined';
    const runner = createCheckRunner(config, workspace, check, confines, warn);
    try {
      const isConfined = await (await runner.shell()).confines({});
      await (await runner.preview()).prepare();
      return new Experiments(workspace, runner, check, isConfined);
    } catch (error) {
      await runner.close();
      throw error;
    }
  }

  /** Records the run, and gives it. Throws if it is aborted. */
  async run(tree: Overrides, { isExperiment, ...options }: RunOptions): Promise<Run> {
    const { workspace, check } = this;
    const { command, folder, conversation, ms } = check;
    // A new time makes each file newer than whatever has been built, so `make` builds it again.
    const time = performance.now();
    workspace.tree = new Map([...tree].map(([path, file]) => [path, { ...file, time }]));
    const shell = await this.runner.shell();
    let timer: NodeJS.Timeout | undefined;
    const limitTime = (job: Job): void => {
      const timeout = Math.max(TIMEOUT.ms, TIMEOUT.times * (ms ?? 0));
      if (ms) timer = setTimeout(() => void job.stop('a timeout'), timeout);
    };
    const result = await runCommand(shell, workspace, {
      ...options,
      ...toRunRequest(check, this.isConfined),
      discards: true,
      onStart: limitTime,
    }).finally(() => clearTimeout(timer));
    await shell.stopJobs('the end of the check');
    options.signal.throwIfAborted();
    // runCommand gives no run for a command that could not start. Here that counts as a failure.
    const { exitCode = null, signal = null } = result.job.exit ?? {};
    const judged = result.run ?? {
      command,
      exitCode,
      signal,
      checks: [`${folder ?? workspace.project.cwd}: ${command}`],
      ...captureState(workspace, tree, result.started),
      ...describeRun(shell, result),
    };
    const run = { ...judged, folder, variables: check.variables, conversation, isExperiment };
    workspace.spool.addRun(run);
    return run;
  }

  close(): Promise<void> {
    return this.runner.close();
  }
}

/** The request that runs `check` as it ran before. */
export function toRunRequest(
  { command, folder, variables = {}, isJailed }: Check,
  isConfined: boolean,
): Pick<RunRequest, 'command' | 'folder' | 'env' | 'isCheck' | 'idleMs'> {
  // A confined command may have set a variable such as LD_PRELOAD, so none leaves the jail.
  const env = isJailed && !isConfined ? {} : variables;
  return { command, folder, env, isCheck: true, idleMs: 0 };
}
