import { findDefinitions, readVariables, type ShellState } from './state.ts';

/** Variables that decide which program a name runs, or make a program run another. */
const RISKY_VARIABLE =
  /^(.*PATH|.*(HOME|OPTS|OPTIONS|FLAGS|WRAPPER|EDITOR|PAGER|SHELL)|(LD|DYLD|GIT|XDG|SSH|CARGO|RUBY|PERL|LESS|YARN|NPM_CONFIG|PYTHON).*|BASH_ENV|ENV|IFS|EXECIGNORE|GLOBIGNORE|POSIXLY_CORRECT|VISUAL|BROWSER|CC|CXX|MAKEFILES|.*_CONFIG.*)$/i;
const KEYWORD =
  /^(\W+|if|then|else|elif|fi|case|esac|for|select|while|until|do|done|in|function|time|coproc)$/;

/** What a shell remembers from one command to the next. */
export class ShellMemory {
  readonly #first: ShellState;
  #accepted: ShellState;

  constructor(public state: ShellState) {
    this.#first = this.#accepted = state;
  }

  /** The variables that commands have exported, as when they activate a virtual environment. */
  get exported(): Record<string, string> {
    const variables = [...this.state.variables].filter(
      ([name, line]) =>
        name !== 'OLDPWD' &&
        line.startsWith(`declare -x ${name}="`) &&
        line !== this.#first.variables.get(name),
    );
    return readVariables({ ...this.state, variables: new Map(variables) });
  }

  /** The names whose change could make an allowed command do something else, such as PATH. */
  get riskyChanges(): string[] {
    const [now, then] = [this.state, this.#accepted];
    return [
      ...listChanged(now.variables, then.variables).filter((name) => RISKY_VARIABLE.test(name)),
      ...listChanged(now.aliases, then.aliases).filter((name) => KEYWORD.test(name)),
      ...['builtin', 'command_not_found_handle'].filter(
        (name) => findDefinitions(now, name).join() !== findDefinitions(then, name).join(),
      ),
    ];
  }

  /** Notes that the user has approved the present state, so that it has no risky changes. */
  accept(): void {
    this.#accepted = this.state;
  }

  /** Remembers the state that a command left, but for the variables that only it was given. */
  update(left: ShellState, given: string[]): void {
    const variables = new Map(left.variables);
    for (const name of given) {
      const old = this.state.variables.get(name);
      if (old === undefined) variables.delete(name);
      else variables.set(name, old);
    }
    this.state = { ...left, variables };
  }
}

function listChanged(now: Map<string, string>, then: Map<string, string>): string[] {
  const names = new Set([...now.keys(), ...then.keys()]);
  return [...names].filter((name) => now.get(name) !== then.get(name));
}
