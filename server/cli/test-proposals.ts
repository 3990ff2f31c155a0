import { Failure } from '../../base/errors.ts';
import { borrowInstalls } from '../../proposals/checks/experiment.ts';
import { findLastCheck } from '../../proposals/checks/last-check.ts';
import { type Overrides, planTree } from '../../proposals/checks/trees.ts';
import { findReviews } from '../../proposals/review/review.ts';
import { describeCross } from '../../proposals/review/words.ts';
import { cleanUp } from '../../proposals/spool/cleanup.ts';
import { nameOwnTests } from '../../proposals/spool/kept-store.ts';
import type { Check } from '../../proposals/spool/types.ts';
import { findTask } from '../../proposals/tasks/tasks.ts';
import { Workspace } from '../../proposals/workspace.ts';
import { type Config, loadConfig } from '../config/config.ts';
import { onTermination } from '../frontends/launch.ts';
import { Screen } from '../frontends/text/screen.ts';
import { crossExamine } from '../session/checks/cross.ts';
import {
  createCheckRunner,
  Experiments,
  toRunRequest,
  type RunOptions,
} from '../session/checks/experiments.ts';
import { chooseMode } from '../session/mode.ts';
import { lacksNetwork } from '../shell/hints.ts';
import { quote } from '../shell/quote.ts';
import { runCommand } from '../shell/run.ts';
import { type Flags, readInput } from './proposal-io.ts';

const HEADINGS = { testsAlone: 'The tests alone:', codeAlone: 'The code alone, with your tests:' };

interface TestFlags extends Flags {
  network?: boolean;
  only?: string[];
  cross?: boolean;
}

interface Test {
  config: Config;
  workspace: Workspace;
  check: Check;
  options: RunOptions;
  say: (line: string) => void;
}

/** Runs a command on the proposals, with no model, and records how it ended. */
export async function testProposals(words: string[], flags: TestFlags): Promise<void> {
  if (flags.only && flags.cross) throw new Failure('Give --only or --cross, not both.', 'input');
  const screen = new Screen((text) => process.stdout.write(text));
  const say = (text: string): void => screen.line(text);
  const config = loadConfig({ cwd: process.cwd(), env: process.env }, say);
  const workspace = findTask(new Workspace(config.project), flags.task);
  workspace.setBuffers(readInput(flags).buffers ?? []);
  const last = findLastCheck(workspace.spool);
  const { check: taskCheck } = workspace.spool.requireTask();
  const command =
    joinWords(words) || (taskCheck ?? config.settings.geminiEmacs?.check ?? last?.command);
  if (!command) throw new Failure('Give a command, or set geminiEmacs.check.', 'input');
  cleanUp(config.project);
  const stop = new AbortController();
  const interrupt = (): void => stop.abort(new Failure('Interrupted.', 'cancelled'));
  process.once('SIGINT', interrupt);
  onTermination(interrupt);
  const onOutput = (text: string): void => screen.write(text);
  const options = { signal: stop.signal, network: flags.network, onOutput, onWait: say };
  // The last check runs again in its own folder and with its variables, unless the user typed it
  // both then and now: that starts in the present folder.
  const ownTests = nameOwnTests(workspace.spool.task);
  const isRepeated =
    command === last?.command && (words.length === 0 || last.conversation !== ownTests);
  const check = isRepeated ? last : { command, conversation: ownTests };
  const test = { config, workspace, check, options, say };
  process.exitCode =
    (await (flags.only || flags.cross ? testPart(test, flags) : testAll(test))) ?? 1;
}

/**
 * One word is a whole command line. Among several, each stays one argument, but the shell still
 * reads an operator that stands alone, `NAME=value`, variables and globs.
 */
function joinWords(words: string[]): string {
  if (words.length === 1) return words.join('');
  const protect = (word: string): string => {
    if (/^(\d?[&|;<>]+\d?|[^\s&|;<>()'"`#\\]+)$/.test(word)) return word;
    const [name = ''] = /^\w+=/.exec(word) ?? [];
    return name + quote(word.slice(name.length));
  };
  return words.map(protect).join(' ');
}

/** What this builds is kept for the next time, and what else it changes is proposed. */
async function testAll({ config, workspace, check, options, say }: Test): Promise<number | null> {
  workspace.useConversation(nameOwnTests(workspace.spool.task));
  await borrowInstalls(workspace, check);
  const isConfinedMode = chooseMode(config, { usualMode: 'confined' }, say) === 'confined';
  const runner = createCheckRunner(config, workspace, check, isConfinedMode, say);
  try {
    const shell = await runner.shell();
    const request = { ...options, ...toRunRequest(check, await shell.confines({})) };
    const { job, changes = [], notes } = await runCommand(shell, workspace, request);
    for (const line of [...changes.map((change) => `Proposed: ${change}`), ...notes]) say(line);
    options.signal.throwIfAborted();
    const exitCode = job.exit?.exitCode ?? null;
    if (job.isJailed && !options.network && exitCode !== 0 && lacksNetwork(job.output.toString()))
      say(
        'The command could reach only the hosts in geminiEmacs.confinement.hosts, through a proxy. For the whole network, use --network, or C-u C-c j t.',
      );
    return exitCode;
  } finally {
    await runner.close();
  }
}

async function testPart(test: Test, { only, cross }: TestFlags): Promise<number | null> {
  const { config, workspace, check, options, say } = test;
  const tree = only ? planOnly(workspace, only) : planTree(workspace);
  const experiments = await Experiments.open(config, workspace, check, say);
  try {
    const run = await experiments.run(tree, { ...options, isExperiment: only && true });
    if (!cross || run.exitCode !== 0) return run.exitCode;
    const { testFiles } = config.settings.geminiEmacs ?? {};
    const found = await crossExamine(workspace, run, testFiles, (partTree, part) => {
      say(`\n${HEADINGS[part]}`);
      return experiments.run(partTree, { ...options, isExperiment: true });
    });
    const words = found && describeCross(workspace, found);
    say(`\nCross-examined: ${words ?? 'nothing follows, as this is no change of tests and code'}.`);
    return run.exitCode;
  } finally {
    await experiments.close();
  }
}

/** The tree with only the proposals at or below `paths`. */
function planOnly(workspace: Workspace, paths: string[]): Overrides {
  const chosen = findReviews(workspace, paths).flatMap((review) => review.tied ?? review);
  return planTree(workspace, ({ path }) => chosen.some((one) => one.path === path));
}
