import { quote } from './quote.ts';

/** What a shell remembers from one command to the next, as bash prints it. */
export interface ShellState {
  cwd: string;
  /** The declaration of each variable. */
  variables: Map<string, string>;
  /** The value of each alias. */
  aliases: Map<string, string>;
  functions: string;
}

/** Bash's own variables, and those that are set anew for each command. */
const NOT_REMEMBERED =
  'BASH|BASH_[A-DF-Z]*|BASH_EXECUTION_STRING|BASHOPTS|BASHPID|COMP_*|COLUMNS|LINES|DIRSTACK|EPOCH*|EUID|UID|FUNCNAME|' +
  'GROUPS|HIST*|LINENO|PIPESTATUS|PPID|PS[0-4]|PROMPT_COMMAND|PWD|RANDOM|SRANDOM|SECONDS|SHELLOPTS|SHLVL|_|__gemini*|' +
  'TERM|PAGER|GIT_PAGER|GIT_EDITOR|GIT_TERMINAL_PROMPT|GIT_OPTIONAL_LOCKS|GEMINI_API_KEY|GOOGLE_API_KEY';

/** Expands to every variable's name. Unlike `$(compgen -v)`, it forks no process. */
const ALL_NAMES = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz_'.replaceAll(
  /./g,
  ' "${!$&@}"',
);

/** A command that writes the shell's state to `file`, in fields that end with NUL. */
export function saveCommand(file: string): string {
  const end = 'builtin printf "\\0"';
  const variables = `for __gemini in${ALL_NAMES}; do case $__gemini in ${NOT_REMEMBERED}) ;; *) builtin declare -p "$__gemini"; ${end};; esac; done`;
  return `{ builtin set +eux; builtin unset -f __gemini_save; builtin pwd; ${end}; builtin alias -p; ${end}; builtin declare -f; ${end}; ${variables}; builtin printf end; } 2>/dev/null >|${quote(file)}`;
}

export function parseState(saved: string): ShellState | undefined {
  const [cwd = '', aliases = '', functions = '', ...declarations] = saved.split('\0');
  if (declarations.pop() !== 'end') return undefined;
  const definitions = aliases.matchAll(/^alias (?:-- )?([^=\s]+)=((?:'[^']*'|\\')*)$/gm);
  return {
    cwd: cwd.slice(0, -1),
    functions,
    aliases: new Map(
      [...definitions].map(([, name = '', value = '']) => [
        name,
        value.replaceAll(/'([^']*)'|\\(')/g, '$1$2'),
      ]),
    ),
    variables: new Map(
      declarations.map((line) => [/^declare \S+ (\w+)/.exec(line)?.[1] ?? '', line]),
    ),
  };
}

/** The value of each variable. One that is not a plain string is given as bash declares it. */
export function readVariables({ variables }: ShellState): Record<string, string> {
  const read = (line: string): string =>
    /^declare -\S+ \w+="([^]*)"\n$/.exec(line)?.[1]?.replaceAll(/\\([$`"\\])/g, '$1') ?? line;
  return Object.fromEntries([...variables].map(([name, line]) => [name, read(line)]));
}

/** `state` with only the variables of `env`, and with their values there. */
export function withVariables(state: ShellState, env: Record<string, string>): ShellState {
  const old = readVariables(state);
  const kept = [...state.variables].flatMap(([name, line]): [string, string][] => {
    const value = env[name];
    if (value === undefined) return [];
    if (value === old[name]) return [[name, line]];
    // An array or the like cannot safely be given another value, so it is dropped.
    return old[name] === line ? [] : [[name, declareExported(name, value)]];
  });
  return { ...state, variables: new Map(kept) };
}

export function declareExported(name: string, value: string): string {
  return `declare -x ${name}="${value.replaceAll(/[$`"\\]/g, '\\$&')}"\n`;
}

/** Commands that put `state` back, with `extra` variables for this command. */
export function restoreScript(state: ShellState, extra: Record<string, string>): string {
  return [
    ...state.variables.values(),
    ...Object.entries(extra)
      .filter(([name]) => /^[a-z_]\w*$/i.test(name))
      .map(([name, value]) => `export ${name}=${quote(value)}`),
    state.functions,
    ...[...state.aliases].map(([name, value]) => `\\builtin alias -- ${quote(`${name}=${value}`)}`),
  ].join('\n');
}

/** The definitions of the function `name`. A here-document can make it seem to have several. */
export function findDefinitions({ functions }: ShellState, name: string): string[] {
  const [, ...rests] = `\n${functions}`.split(
    new RegExp(`\\n(?:function )?${name.replaceAll(/\W/g, '\\$&')} \\(\\) \\n`),
  );
  return rests.map((rest) => /^[^]*?\n\}.*/.exec(rest)?.[0] ?? rest);
}
