import { type ShellState, steeringChanges } from './state.ts';

/** What a shell remembers from one command to the next. */
export class ShellMemory {
  #baseline: ShellState;

  constructor(public state: ShellState) {
    this.#baseline = state;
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
