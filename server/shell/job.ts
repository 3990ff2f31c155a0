import type { Harvest } from '../../proposals/preview/command.ts';
import type { Run } from '../../proposals/spool/types.ts';
import type { Output } from './output.ts';
import { type Child, type Exit, waitAtMost } from './process.ts';

/** How long to wait for output after the shell exits. A background process may keep the pipe open. */
const TRAILING_MS = 100;

interface JobOptions {
  command: string;
  child: Child;
  output: Output;
  isJailed: boolean;
  /** Collects the changes so far. */
  harvest: (live: boolean) => Promise<Harvest>;
  /** What the command's end shows about the proposals, if anything. */
  conclude: (exit: Exit, rewrote: boolean) => Run | undefined;
  /** Called once, when the last process is gone. */
  onEnd: () => void;
}

/** A command's process group, for as long as any of it runs. */
export class Job {
  readonly command: string;
  readonly child: Child;
  readonly output: Output;
  /** How its shell ended, once it has. */
  exit?: Exit;
  /** Why it was stopped, if it was. */
  stoppedBy?: string;
  /** Resolves when its shell has ended, and its output has been read. */
  readonly exited: Promise<Exit>;
  #stopping?: Promise<void>;
  #ended = false;

  constructor(private readonly options: JobOptions) {
    ({ command: this.command, child: this.child, output: this.output } = options);
    this.exited = this.child.exited.then(async (exit) => {
      await waitAtMost(this.child.drained, TRAILING_MS);
      await this.#stopping;
      return (this.exit = exit);
    });
  }

  get isJailed(): boolean {
    return this.options.isJailed;
  }

  /** Whether its processes have ended, and all that they changed is collected. */
  get isOver(): boolean {
    return this.#ended;
  }

  get pids(): number[] {
    return this.#ended ? [] : this.child.listPids();
  }

  /** The run to record, if the command is a check and has ended. */
  judge({ proposed, rewrote = false }: Harvest): Run | undefined {
    // If the command changed the proposals, its result is about text that no longer exists.
    return this.exit && proposed.length === 0
      ? this.options.conclude(this.exit, rewrote)
      : undefined;
  }

  async stop(why: string): Promise<void> {
    if (this.#ended || this.child.pid === undefined) return;
    this.stoppedBy ??= why;
    this.#stopping ??= this.child.stop();
    await this.#stopping;
    await this.exited;
  }

  /** Collects what the job has changed, and releases its preview if no process is left. */
  async collect(): Promise<Harvest> {
    if (this.#ended) return { proposed: [], notes: [] };
    this.#ended = this.exit !== undefined && this.pids.length === 0;
    if (this.#ended) this.options.onEnd();
    return this.options.harvest(!this.#ended);
  }
}
