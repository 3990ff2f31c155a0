import { Failure } from '../../base/errors.ts';
import { cleanUp } from '../../proposals/spool/cleanup.ts';
import { nameOwnTests } from '../../proposals/spool/kept-store.ts';
import { findTask } from '../../proposals/tasks/tasks.ts';
import { Workspace } from '../../proposals/workspace.ts';
import { loadConfig } from '../config/config.ts';
import { Finder } from '../files/finder.ts';
import { Screen } from '../frontends/text/screen.ts';
import { createCommandRunner } from '../session/command-runner.ts';
import { chooseMode } from '../session/mode.ts';
import { lacksNetwork } from '../shell/hints.ts';
import { runCommand } from '../shell/run.ts';
import { type Flags, readInput } from './proposal-io.ts';

/** Runs the user's own command on the proposals, with no model, and records how it ended. */
export async function testProposals(
  words: string[],
  flags: Flags & { network?: boolean },
): Promise<void> {
  const screen = new Screen((text) => process.stdout.write(text));
  const onWarning = (text: string): void => screen.line(text);
  const config = loadConfig({ cwd: process.cwd(), env: process.env }, onWarning);
  const { project, settings } = config;
  const mode = chooseMode(config, { usualMode: 'confined' }, onWarning);
  const workspace = findTask(new Workspace(project), flags.task);
  workspace.useConversation(nameOwnTests(workspace.spool.task));
  workspace.setBuffers(readInput(flags).buffers ?? []);
  const command =
    words.join(' ') || (settings.geminiEmacs?.check ?? workspace.spool.runs().at(-1)?.command);
  if (!command) throw new Failure('Give a command, or set geminiEmacs.check.', 'input');
  cleanUp(project);
  const finder = new Finder(workspace, [], settings.context?.fileFiltering);
  const runner = createCommandRunner(config, finder, {
    isConfinedMode: () => mode === 'confined',
    onUnconfined: (why) => screen.line(`This command is not confined. ${why}`),
    resultChars: () => Infinity,
  });
  const stop = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.once(signal, () => stop.abort());
  try {
    const {
      job,
      changes = [],
      notes,
    } = await runCommand(await runner.shell(), workspace, {
      command,
      network: flags.network,
      isCheck: true,
      idleMs: 0,
      signal: stop.signal,
      onOutput: (text) => screen.write(text),
      onWait: onWarning,
    });
    for (const line of [...changes.map((change) => `Proposed: ${change}`), ...notes])
      screen.line(line);
    if (stop.signal.aborted) throw new Failure('Interrupted.', 'cancelled');
    process.exitCode = job.exit?.exitCode ?? 1;
    if (
      job.isJailed &&
      !flags.network &&
      process.exitCode !== 0 &&
      lacksNetwork(job.output.toString())
    )
      screen.line(
        'The command could reach only the hosts in geminiEmacs.confinement.hosts, through a proxy. For the whole network, use --network, or C-u C-c j t.',
      );
  } finally {
    await runner.close();
  }
}
