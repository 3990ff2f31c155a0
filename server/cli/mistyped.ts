import type { Command } from 'commander';
import { diffChars } from 'diff/lib/diff/character.js';
import { Failure } from '../../base/errors.ts';

/**
 * Throws if a prompt's first word looks like a mistyped subcommand. Commander makes no suggestion
 * here, since to it any unknown word is an argument of the program.
 */
export function refuseMistypedCommand([first = '', ...rest]: string[], program: Command): void {
  const meant = /^[a-z-]+$/i.test(first) && findMeant(first.toLowerCase(), rest, program);
  if (meant)
    throw new Failure(
      `There is no command ${first}. Did you mean ${meant}? A prompt can go after -p or -i.`,
      'input',
    );
}

function findMeant(word: string, rest: string[], { commands }: Command): string | undefined {
  const near = commands.find((one) => isNear(word, one) && couldTake(one, rest));
  if (near || rest.length > 0) return near?.name();
  if (word === 'help') return '--help';
  const parent = commands.find((one) => one.commands.some((inner) => inner.name() === word));
  return parent && `${parent.name()} ${word}`;
}

/** Whether the words could be its arguments: "mpc list" is a typo, but "memo the results" a prompt. */
function couldTake({ commands, registeredArguments }: Command, rest: string[]): boolean {
  const usual = commands.length > 0 ? 1 : registeredArguments.length;
  return rest.length <= usual || commands.some((one) => isNear(rest[0] ?? '', one));
}

function isNear(word: string, command: Command): boolean {
  const name = command.name();
  const changes = diffChars(word.slice(0, 30), name).filter((one) => one.added || one.removed);
  return changes.reduce((sum, { count }) => sum + count, 0) <= (name.length > 7 ? 3 : 2);
}
