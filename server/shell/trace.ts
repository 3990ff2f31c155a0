import { quote } from './quote.ts';

/** A simple command that ran at the top level of a command line, and how it ended. */
export interface Traced {
  /** Empty for a subshell. */
  command: string;
  folder: string;
  status: number;
}

const MAX_STEPS = 2000;
const END = '__gemini_end=$?';

/**
 * Wraps `command` in a DEBUG trap. Before each simple command, that appends to `file` the command,
 * the folder and the statuses of the pipeline before it. Unlike `pipefail`, this does not change
 * what the command does. Its exit status is left in `__gemini_end`.
 */
export function withTrace(command: string, file: string): string {
  // `$_` goes last so that it keeps its value.
  const note = `builtin printf '%s\\0%s\\0%s\\0%.0s' "\${PIPESTATUS[*]}" "$BASH_COMMAND" "$PWD" "$_" >>${quote(file)}`;
  const trap = `{ ${note}; (( ++__gemini_steps < ${MAX_STEPS} )) || builtin trap - DEBUG; } 2>/dev/null`;
  return `builtin trap ${quote(trap)} DEBUG; ${command}\n\n${END}; builtin trap - DEBUG`;
}

/** Undefined if the command had too many steps to follow. */
export function parseTrace(noted: string, exitCode: number): Traced[] | undefined {
  const notes = [...noted.matchAll(/([^\0]*)\0([^\0]*)\0([^\0]*)\0/g)].map(
    ([, statuses = '', command = '', folder = '']) => ({
      statuses: statuses.split(' ').map(Number),
      command,
      folder,
    }),
  );
  if (notes.length === 0 || notes.length >= MAX_STEPS) return undefined;
  // After `exit`, or a failure under `set -e`, there is no last note.
  let end = notes.findIndex(({ command }) => command === END);
  if (end < 0) end = notes.push({ statuses: [exitCode], command: END, folder: '' }) - 1;
  // Going back, the length of each list of statuses says how many commands were in the pipeline.
  const traced: Traced[] = [];
  while (end >= 0) {
    const { statuses = [0], folder: after = '' } = notes[end] ?? {};
    end -= statuses.length;
    traced.unshift(
      ...statuses.map((status, i) => {
        const { command = '', folder = after } = notes[end + i] ?? {};
        return { command, folder, status };
      }),
    );
  }
  return traced;
}
