import { readVariables, type ShellState, steeringChanges } from './state.ts';

/** What a shell remembers from one command to the next. */
export class ShellMemory {
  readonly #first: ShellState;
  #baseline: ShellState;

  constructor(public state: ShellState) {
    this.#first = this.#baseline = state;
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

  /** What has changed that could make an allowed command do something else. */
  get steering(): string[] {
    return steeringChanges(this.state, this.#baseline);
  }

  /** Takes the present state as the user's own. */
  accept(): void {
    this.#baseline = this.state;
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
