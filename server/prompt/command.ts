import type { Part } from '@google/genai';
import type { Activity } from '../agent/events.ts';

/** A slash command. What it gives is shown if it is text, and sent to the model if it is parts. */
export interface Command {
  name: string;
  description: string;
  run: (
    args: string,
    activity: Activity,
  ) => Promise<string | Part[] | void> | string | Part[] | void;
}

/** The name and arguments of a line such as `/git:commit now`. `/usr/bin/x fails` is not one. */
export function parseCommand(line: string): { name: string; args: string } | undefined {
  const [, name, args = ''] = /^\/([\w.:-]+)(?:\s+([^]*))?$/.exec(line.trim()) ?? [];
  return name === undefined ? undefined : { name, args };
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
