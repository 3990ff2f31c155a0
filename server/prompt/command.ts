import type { Activity } from '../agent/events.ts';
import type { Part } from '../model/messages.ts';

/** A slash command. A string from `run` is shown to the user, and parts are sent to the model. */
export interface Command {
  name: string;
  description: string;
  /** `user`, `workspace`, an extension or an MCP server. It prefixes a name that is taken. */
  owner?: string;
  /** Set for a built-in command that is renamed if the user or a guest has one of that name. */
  givesWay?: boolean;
  /** If it is given any, the user is told that they were ignored. */
  takesNoArguments?: boolean;
  run: (
    args: string,
    activity: Activity,
  ) => Promise<string | Part[] | void> | string | Part[] | void;
}

/** The name and arguments of a line such as `/git:commit now`. `/usr/bin/x fails` is not one. */
export function parseCommand(line: string): { name: string; args: string } | undefined {
  const [, name, args = ''] = /^\/([\p{L}\w.:-]+)(?:\s+([^]*))?$/u.exec(line.trim()) ?? [];
  return name === undefined ? undefined : { name, args };
}

/** Renames a command to `owner.name` if an earlier one has its name. */
export function withUniqueNames(commands: Command[]): Command[] {
  const taken = new Set<string>();
  const inOrder = commands.toSorted((a, b) => Number(!!a.givesWay) - Number(!!b.givesWay));
  return inOrder.map((command) => {
    const { owner = 'built-in' } = command;
    const name = taken.has(command.name) ? `${owner}.${command.name}` : command.name;
    taken.add(name);
    return { ...command, name };
  });
}

/** Gemini CLI has spelled a prefixed name both as `owner.name` and as `owner:name`. */
export function findCommand(commands: Command[], name: string): Command | undefined {
  return [name, name.replace(':', '.'), name.replaceAll(/[^\w.:-]/g, '_')]
    .map((one) => commands.find((command) => command.name === one))
    .find(Boolean);
}

/** Rows with their first column lined up. */
export function table(rows: string[][], whenEmpty: string = ''): string {
  const width = Math.min(32, Math.max(...rows.map(([first = '']) => first.length)));
  return (
    rows
      .map(([first = '', ...rest]) => [first.padEnd(width), ...rest].join('  ').trimEnd())
      .join('\n') || whenEmpty
  );
}
