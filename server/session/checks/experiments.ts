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
const PATIENCE = { ms: 60_000, times: 5 };

export type Trial = Pick<RunRequest, 'signal' | 'network' | 'onOutput' | 'onWait'> &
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
  async run(tree: Overrides, { isExperiment, ...trial }: Trial): Promise<Run> {
    const { workspace, check } = this;
    const { command, folder, conversation, ms } = check;
    // With a new time, each file is newer than whatever the user has built meanwhile.
    const time = performance.now();
    workspace.tree = new Map([...tree].map(([path, file]) => [path, { ...file, time }]));
    const shell = await this.runner.shell();
    let timer: NodeJS.Timeout | undefined;
    const limitTime = (job: Job): void => {
      const patience = Math.max(PATIENCE.ms, PATIENCE.times * (ms ?? 0));
      if (ms) timer = setTimeout(() => void job.stop('a timeout'), patience);
    };
    const result = await runCommand(shell, workspace, {
      ...trial,
      ...repeat(check, this.isConfined),
      discards: true,
      onStart: limitTime,
    }).finally(() => clearTimeout(timer));
    await shell.stopJobs('the end of the check');
    trial.signal.throwIfAborted();
    // It is known to be a check, so that it cannot even start on this tree is a result too.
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
export function repeat(
  { command, folder, variables = {}, isJailed }: Check,
  isConfined: boolean,
): Pick<RunRequest, 'command' | 'folder' | 'env' | 'isCheck' | 'idleMs'> {
  // What confined commands have set may be a trap, so it never leaves the jail.
  const env = isJailed && !isConfined ? {} : variables;
  return { command, folder, env, isCheck: true, idleMs: 0 };
}
