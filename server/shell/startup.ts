import { spawn } from 'node:child_process';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { errorMessage, Failure, unlessMissing } from '../../base/errors.ts';
import { endGroup } from './groups.ts';
import { parseState, saveCommand, type ShellState } from './state.ts';

const PATIENCE_MS = 5000;
/** Completion defines thousands of lines, which every command would have to read again. */
const DROP_COMPLETION =
  'shopt -s extdebug; while read -r __gemini_name _ __gemini_file; do case $__gemini_file in *completion*) ' +
  'unset -f "$__gemini_name";; esac; done < <(declare -F $(compgen -A function))';

/**
 * The state of the user's own shell: its variables, and the aliases and functions of its rc file.
 */
export async function startingState(
  env: Record<string, string>,
  scratch: string,
): Promise<ShellState> {
  const file = join(scratch, 'startup');
  const has = (name: string): boolean => existsSync(join(env.HOME ?? '/', name));
  const usesZsh = basename(env.SHELL ?? '') === 'zsh' && has('.zshrc');
  const zshAliases = 'eval "$("$SHELL" -ic "alias -Lr" 2>/dev/null | grep "^alias ")"; ';
  const attempts = [
    ...(usesZsh ? [['-c', zshAliases + saveCommand(file)]] : []),
    ...(has('.bashrc') ? [['-ic', `${DROP_COMPLETION}; ${saveCommand(file)}`]] : []),
    ['-c', saveCommand(file)],
  ];
  for (const args of attempts) {
    rmSync(file, { force: true });
    await new Promise<void>((resolve, reject) => {
      const child = spawn('bash', ['--noprofile', ...args], {
        env: { ...env, HISTFILE: '' },
        cwd: scratch,
        stdio: 'ignore',
        detached: true,
      });
      const timer = setTimeout(() => child.pid && void endGroup(child.pid), PATIENCE_MS);
      child.on('error', (error) =>
        reject(new Failure(`Commands need bash: ${errorMessage(error)}.`)),
      );
      child.on('close', () => resolve(clearTimeout(timer)));
    });
    const state = parseState(unlessMissing(() => readFileSync(file, 'utf8')) ?? '');
    if (state) return state;
  }
  throw new Failure('bash did not start. Check that it runs, and what BASH_ENV names.');
}
