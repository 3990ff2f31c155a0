// Commander takes a flag that comes before a subcommand, and then hides it from that subcommand.
import type { Command, Option } from 'commander';

/** Has `--task a proposals apply` do what `proposals apply --task a` does, and so for any flag. */
export function passOnEarlyFlags(program: Command): void {
  const given = (): Option[] =>
    program.options.filter((flag) => program.getOptionValueSource(flag.attributeName()) === 'cli');
  const takes = (command: Command, flag: Option): boolean =>
    command.options.some(({ long }) => long === flag.long);
  const passOn = (command: Command): void => {
    for (const flag of given().filter((one) => takes(command, one))) {
      const name = flag.attributeName();
      command.setOptionValueWithSource(name, program.getOptionValue(name), 'cli');
    }
    command.commands.forEach(passOn);
  };
  program
    .hook('preSubcommand', (_, subcommand) => passOn(subcommand))
    .hook('preAction', (_, chosen) => {
      for (const flag of given().filter((one) => !takes(chosen, one)))
        console.error(`${flag.long} has no effect on this command.`);
    });
}
