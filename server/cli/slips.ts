import type { Command } from 'commander';
import { diffChars } from 'diff/lib/diff/character.js';
import { Failure } from '../../base/errors.ts';

/** Throws if a prompt's first word looks like a mistyped subcommand. */
export function refuseSlip([first = '', ...rest]: string[], program: Command): void {
  const word = first.toLowerCase();
  const isNear = (name: string): boolean => {
    const changes = diffChars(word.slice(0, 30), name).filter((one) => one.added || one.removed);
    return changes.reduce((sum, { count }) => sum + count, 0) <= (name.length > 7 ? 3 : 2);
  };
  const has = (command: Command, name?: string): boolean =>
    command.commands.some((one) => one.name() === name);
  // "Memo the results" is a prompt, and "mpc list" is not.
  const fits = (command: Command): boolean =>
    rest.length === 0 ||
    has(command, rest[0]) ||
    (command.commands.length > 0 && rest.length === 1);
  const near = program.commands.find((one) => isNear(one.name()) && fits(one));
  const parent = rest.length === 0 ? program.commands.find((one) => has(one, word)) : undefined;
  const meant =
    word === 'help' && rest.length === 0
      ? '--help'
      : (near?.name() ?? (parent && `${parent.name()} ${word}`));
  if (meant)
    throw new Failure(
      `There is no command ${first}. Did you mean ${meant}? A prompt can go after -p or -i.`,
      'input',
    );
}
