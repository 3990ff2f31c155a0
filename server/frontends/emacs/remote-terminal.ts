import type { Terminal } from '../../agent/events.ts';

/** A program that asks for the alternate screen, or moves the cursor about, needs a terminal. */
// oxlint-disable-next-line no-control-regex
const FULL_SCREEN = /\x1b\[(\?(1049|1047|47)h|(\d+;\d+)?H)/;
const POLL_MS = 150;
const REPLAYED_CHARS = 50_000;

/** Tells Emacs what a command with a terminal needs: a line, a password, or a screen of its own. */
export class RemoteTerminal {
  readonly #poll = setInterval(() => this.#checkMode(), POLL_MS);
  /** The output so far, until the command has a screen to draw it on. */
  #inline?: string = '';
  #isSecret = false;
  #quietPolls = 0;

  constructor(
    readonly terminal: Terminal,
    private readonly tell: (news: object) => void,
  ) {
    tell({ open: true });
  }

  /** Gives true if the output went to a screen, and so not into the transcript. */
  show(text: string): boolean {
    this.#quietPolls = 0;
    if (this.#inline === undefined) this.tell({ data: text });
    else this.#inline = (this.#inline + text).slice(-REPLAYED_CHARS);
    if (FULL_SCREEN.test(text)) this.#takeScreen();
    return this.#inline === undefined;
  }

  close(): void {
    clearInterval(this.#poll);
    this.tell({ open: false });
  }

  /** A terminal reports no change of mode. It mostly follows output, so silence is polled less. */
  #checkMode(): void {
    if (this.#inline === undefined || (++this.#quietPolls > 2 && this.#quietPolls % 10 > 0)) return;
    const mode = this.terminal.mode();
    if (mode === 'keys') this.#takeScreen();
    else if ((mode === 'secret') !== this.#isSecret)
      this.tell({ open: true, secret: (this.#isSecret = !this.#isSecret) });
  }

  #takeScreen(): void {
    if (this.#inline !== undefined) this.tell({ data: this.#inline });
    this.#inline = undefined;
  }
}
