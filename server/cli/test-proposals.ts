import { Failure } from '../../base/errors.ts';
import { Screen } from '../frontends/text/screen.ts';
import { GeminiAgent } from '../sdk/agent.ts';
import { AgentSession } from '../sdk/session.ts';
import { lacksNetwork } from '../shell/hints.ts';
import { runCommand } from '../shell/run.ts';
import { type Flags, readInput } from './proposal-io.ts';

/** What these commands build is kept under this name, apart from what any conversation built. */
const KEPT_AS = 'own-tests';

/** Runs the user's own command on the proposals, with no model, and records how it ended. */
export async function testProposals(
  words: string[],
  flags: Flags & { network?: boolean },
): Promise<void> {
  const screen = new Screen((text) => process.stdout.write(text));
  const onWarning = (text: string): void => screen.line(text);
  const agent = new GeminiAgent({ servers: false, usualMode: 'confined', onWarning });
  const session = new AgentSession(agent, { id: KEPT_AS });
  const stop = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.once(signal, () => stop.abort());
  session.setBuffers(readInput(flags).buffers ?? []);
  try {
    const { services, setup } = await session.loaded();
    const { commands } = services;
    const command =
      words.join(' ') ||
      (setup.config.settings.geminiEmacs?.check ?? session.workspace.spool.runs().at(-1)?.command);
    if (!command) throw new Failure('Give a command, or set geminiEmacs.check.', 'input');
    const shell = await commands.shell();
    const why = commands.takeWhyUnconfined();
    if (why) screen.line(`This command is not confined. ${why}`);
    const {
      job,
      changes = [],
      notes,
    } = await runCommand(shell, session.workspace, {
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
      shell.confinement &&
      !flags.network &&
      process.exitCode !== 0 &&
      lacksNetwork(job.output.toString())
    )
      screen.line('The command had no network. To allow it, use --network, or C-u C-c j t.');
  } finally {
    await session.close();
  }
}
