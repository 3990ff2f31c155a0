import { spawn } from 'node:child_process';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { errorMessage, Failure, unlessMissing } from '../../base/errors.ts';
import { endGroup } from './groups.ts';
import { quote } from './quote.ts';
import {
  declareExported,
  parseState,
  readVariables,
  saveCommand,
  type ShellState,
} from './state.ts';

type Variables = Record<string, string>;

const TIMEOUT_MS = 5000;
const SYSTEM_FOLDER = /^(\/usr(\/local)?)?\/(s?bin|games)\/?$/;

/** Completion defines thousands of lines, which every command would have to read again. */
const DROP_COMPLETION =
  'shopt -s extdebug; while read -r __gemini_name _ __gemini_file; do case $__gemini_file in *completion*) ' +
  'unset -f "$__gemini_name";; esac; done < <(declare -F $(compgen -A function))';

/**
 * Drops the functions and aliases that hide a real command, since the model expects `cp` to be cp.
 * It also drops an alias of something that bash does not have, such as a function of zsh's.
 */
const DROP_OVERRIDES =
  'unset -f exec cd cp mv rm ln ls cat grep find mkdir echo; for __gemini in $(compgen -a); do ' +
  '__gemini_value=$(alias -- "$__gemini"); __gemini_value=${__gemini_value#*=?}; ' +
  'if type -P -- "$__gemini" || compgen -b | command grep -qxF -- "$__gemini" || ' +
  '! { [[ ${__gemini_value%% *} == *[!A-Za-z0-9_.\\\'-]* ]] || type -- "${__gemini_value%%[ \\\']*}"; }; ' +
  'then unalias -- "$__gemini"; fi; done';

/** An rc file may hand over to another shell, or to tmux. That would lose all that it has set. */
const NO_EXEC = { 'BASH_FUNC_exec%%': '() { return 0\n}' };

/** The state of the user's own shell: the variables, aliases and functions of its rc file. */
export async function startingState(
  env: Variables,
  scratch: string,
  platform: string = process.platform,
): Promise<ShellState> {
  // On macOS each terminal has a login shell, and Homebrew sets the PATH in its profile.
  const isLogin = platform === 'darwin';
  const flags = isLogin ? '-lic' : '-ic';
  const file = join(scratch, 'startup');
  const has = (name: string): boolean => existsSync(join(env.HOME ?? '/', name));
  const shell = basename(env.SHELL ?? '');
  const save = saveCommand(file);
  const tidy = `${DROP_OVERRIDES}; ${save}`;
  // zsh and fish pass on their variables through a file, since an rc file may print to stdout.
  const exported =
    `"$SHELL" ${flags} ${quote(`env -0 >${quote(`${file}.env`)}`)}; ` +
    `while IFS= read -rd '' __gemini; do export "$__gemini"; done <${quote(`${file}.env`)}; `;
  const zshAliases =
    'eval "$("$SHELL" -ic "alias -Lr" | grep "^alias ")"; shopt -s expand_aliases; ';
  const attempts = [
    ...(shell === 'zsh' && (has('.zshrc') || isLogin)
      ? [['-c', exported + zshAliases + tidy]]
      : []),
    ...(shell === 'fish' ? [['-c', exported + save]] : []),
    // On one line with `unset`, the tidying is parsed with aliases, so they are turned off first.
    ...(has('.bashrc') || isLogin
      ? [[flags, `shopt -u expand_aliases\n${DROP_COMPLETION}; shopt -s expand_aliases; ${tidy}`]]
      : []),
    ['-c', save],
  ];
  for (const args of attempts) {
    rmSync(file, { force: true });
    await runBash(args, args[0] === flags ? { ...env, ...NO_EXEC } : env, scratch);
    const state = parseState(unlessMissing(() => readFileSync(file, 'utf8')) ?? '');
    if (state) return withStartingVariables(state, env);
  }
  throw new Failure('bash did not start. Check that it runs, and what BASH_ENV names.');
}

function runBash(args: string[], env: Variables, cwd: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const options = {
      env: { ...env, HISTFILE: '' },
      cwd,
      stdio: 'ignore',
      detached: true,
    } as const;
    const child = spawn('bash', args, options);
    const timer = setTimeout(() => child.pid && void endGroup(child.pid), TIMEOUT_MS);
    child.on('error', (error) =>
      reject(new Failure(`Commands need bash: ${errorMessage(error)}.`)),
    );
    child.on('close', () => resolve(clearTimeout(timer)));
  });
}

/** What the user started us with, such as an active virtualenv, outranks what the rc file sets. */
function withStartingVariables(state: ShellState, env: Variables): ShellState {
  const variables = new Map(state.variables);
  const declared = readVariables(state);
  for (const [name, value] of Object.entries(env)) {
    const fromRc = declared[name];
    if (fromRc === undefined || fromRc === value || name === 'OLDPWD') continue;
    // A graphical Emacs may have only the system's folders, which must not hide the rc file's.
    const own = value.split(':').filter((folder) => !SYSTEM_FOLDER.test(folder));
    const wanted = name === 'PATH' ? [...new Set([...own, ...fromRc.split(':')])].join(':') : value;
    variables.set(name, declareExported(name, wanted));
  }
  return { ...state, variables };
}
