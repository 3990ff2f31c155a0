import { Command, CommanderError } from 'commander';
import { errorMessage, EXIT, Failure, hasCode } from '../../base/errors.ts';
import { VERSION } from '../version.ts';
import { defineAgent } from './agent.ts';
import { passOnEarlyFlags } from './early-flags.ts';
import { defineSubcommands } from './subcommands.ts';

// Google's SDK logs its settings with console.debug, which would land in our standard output.
console.debug = (): void => {};

process.stdout.on('error', (error) => {
  // A reader such as `head` may leave early, which is no failure.
  if (hasCode(error, 'EPIPE')) return;
  console.error(`Standard output could not be written: ${errorMessage(error)}`);
  process.exitCode = EXIT.general;
});

const program = new Command('gemini-emacs')
  .description('A Gemini coding agent that proposes changes and never makes them.')
  .version(VERSION, '-v, --version')
  .enablePositionalOptions()
  .exitOverride();
defineSubcommands(program);
defineAgent(program);
passOnEarlyFlags(program);

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode && EXIT.input;
  } else {
    const { Screen } = await import('../frontends/text/screen.ts');
    new Screen((text) => process.stderr.write(text)).line(errorMessage(error));
    process.exitCode = EXIT[error instanceof Failure ? error.kind : 'general'];
  }
}
// Output to a pipe may still be on its way, and standard input may still be open.
process.stdout.write('', () => setImmediate(() => process.stderr.write('', () => process.exit())));
