import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { readPlainFile, removeTree } from '../../base/disk.ts';
import { encodeName } from '../../base/names.ts';
import type { Entrance } from './entrance.ts';
import { quote } from './quote.ts';
import { parseState, restoreScript, saveCommand, type ShellState } from './state.ts';
import { parseTrace, type Traced, withTrace } from './trace.ts';
import type { Translator } from './translate.ts';

interface ScriptRequest {
  command: string;
  state: ShellState;
  /** A folder for this command alone. */
  folder?: string;
  /** Where to start if the remembered folder is gone. Without it, the command does not run then. */
  home?: string;
  /** Variables for this command alone. */
  env?: Record<string, string>;
  /** Set when the command has a terminal. */
  terminal?: { type: string; pager: string };
  /** Whether to note how each step of the command ends. */
  traced?: boolean;
  hasInput: boolean;
}

interface Script {
  argv: string[];
  /** Removes the script's files, and gives the state that the command left, and its trace. */
  finish: (exitCode: number) => { state?: ShellState; trace?: Traced[] };
}

const FILES = ['command', 'before', 'after', 'trace'] as const;
type ScriptFile = (typeof FILES)[number];

/** Prepares a bash that restores a state, runs a command and saves the state. */
export function writeScript(
  entrance: Entrance,
  { toView, toReal }: Translator,
  request: ScriptRequest,
): Script {
  const { state, folder, terminal } = request;
  const id = randomUUID();
  const real = (file: ScriptFile): string => `${entrance.scripts.folder}/${id}.${file}`;
  const seen = (file: ScriptFile): string => `${entrance.scripts.seenAs}/${id}.${file}`;
  const variables = {
    GEMINI_CLI: '1',
    GIT_OPTIONAL_LOCKS: '0',
    PAGER: terminal?.pager ?? 'cat',
    GIT_PAGER: terminal?.pager ?? 'cat',
    ...(terminal
      ? { TERM: terminal.type }
      : { TERM: 'dumb', GIT_EDITOR: 'true', GIT_TERMINAL_PROMPT: '0' }),
    ...entrance.variables,
    ...request.env,
  };
  const unset = entrance.inherited.filter(
    (name) => /^(?!PWD$)\w+$/.test(name) && !state.variables.has(name),
  );
  // A sandboxed job shares this folder, and may have put a link in the way.
  const create = (file: ScriptFile, text: string): void =>
    writeFileSync(real(file), encodeName(text), { flag: 'wx' });
  create('before', toView(`unset -v ${unset.join(' ')}\n${restoreScript(state, variables)}`));
  const command = toView(request.command);
  create('command', request.traced ? withTrace(command, seen('trace')) : command);

  const enter = (path: string): string => `cd -- ${quote(toView(path))}`;
  const gone = request.home
    ? `[${state.cwd} is gone, so this runs in ${request.home}.]`
    : `[${state.cwd} is not among the real files, so this was not run. Give a dir_path.]`;
  const steps = [
    // In a jail, this swaps the real /dev/null for the jail's, whose mode a command cannot change.
    ...(request.hasInput ? [] : ['exec </dev/null']),
    folder
      ? `${enter(folder)} || exit`
      : `${enter(state.cwd)} 2>/dev/null || { echo ${quote(gone)}; ${request.home ? enter(request.home) : 'false'}; } || exit`,
    `IFS= read -rd '' __gemini_command <${quote(seen('command'))}`,
    'shopt -s extglob',
    // The DEBUG trap is removed first, so that saving the state is not traced as the command's.
    `trap ${quote(`builtin trap - DEBUG; [[ -s ${quote(seen('after'))} ]] || \\__gemini_save`)} EXIT`,
    `__gemini_save() { ${saveCommand(seen('after'))}; }`,
    `. ${quote(seen('before'))} 2>/dev/null`,
    'builtin shopt -s expand_aliases',
    'builtin eval -- "$__gemini_command"',
    '__gemini_status=${__gemini_end-$?}',
    // The trap is for `exit`. The command may have replaced it with its own.
    '__gemini_save',
    'builtin exit $__gemini_status',
  ];
  return {
    // One line, so that bash has parsed all of it before any alias exists.
    argv: ['bash', '--noprofile', '--norc', '-c', steps.join('; ')],
    finish(exitCode) {
      const read = (file: ScriptFile): string => readPlainFile(real(file))?.toString() ?? '';
      const saved = read('after');
      const left = parseState(toReal(saved));
      // A folder of the copy above the project keeps its own path. From the real folder, a relative
      // path would lead into the real project.
      const seenCwd = saved.slice(0, saved.indexOf('\n\0'));
      if (left && toView(left.cwd) !== seenCwd) left.cwd = seenCwd;
      const trace = request.traced ? parseTrace(toReal(read('trace')), exitCode) : undefined;
      for (const file of FILES) removeTree(real(file));
      return { trace, state: left && { ...left, cwd: left.cwd === folder ? state.cwd : left.cwd } };
    },
  };
}
