import { type AsyncCompleter, createInterface, type Interface, type Key } from 'node:readline';
import { LIMITS } from '../../../base/limits.ts';
import { type LineListener, readLines } from '../text/lines.ts';

/** How long a key must stand alone to be an answer, rather than the start of a message. */
const QUIET_MS = 400;
const BRACKET_PASTES = { on: '\x1b[?2004h', off: '\x1b[?2004l' };

export interface KeyboardListener extends LineListener {
  /** The words that the last one of `line` could be. */
  complete: (line: string) => Promise<string[]>;
  interrupt: () => void;
}

/** Standard input: edited lines or single keys in a real terminal, and plain lines elsewhere. */
export class Keyboard {
  readonly isTerminal = process.stdin.isTTY && process.stdout.isTTY && process.env.TERM !== 'dumb';
  /** Keys that need no Enter when they are all that is typed. */
  answers: string[] = [];
  readonly #history: string[] = [];
  readonly #pasted: string[] = [];
  #isPasting = false;
  #quiet?: NodeJS.Timeout;
  #editor?: Interface;

  constructor(private readonly listener: KeyboardListener) {
    process.on('SIGINT', listener.interrupt);
    if (this.isTerminal) this.#openReadline();
    else readLines(process.stdin, LIMITS.inputBytes, listener);
  }

  prompt(text: string): void {
    if (!this.#editor) return void process.stdout.write(text);
    this.#editor.setPrompt(text);
    this.#editor.prompt(true);
  }

  /** Types `text` for the user, if it is one line and nothing is typed. */
  prefill(text: string): void {
    if (this.#editor?.line === '' && !/\p{Cc}/u.test(text)) this.#editor.write(text);
  }

  /** Deletes what is half typed, and says whether there was any. `C-y` brings the line back. */
  discard(): boolean {
    const hasText = this.#pasted.splice(0).length > 0 || !!this.#editor?.line;
    for (const name of ['e', 'u']) this.#editor?.write(null, { ctrl: true, name });
    return hasText;
  }

  /** Prints `text` before whatever is half typed. */
  print(text: string): void {
    const typed = this.#editor?.line ?? '';
    process.stdout.write(typed ? `${'\b'.repeat(typed.length)}\x1b[K${text}${typed}` : text);
  }

  /** Sends each key to `onKeys` until the function that this gives is called. */
  grab(onKeys: (keys: string) => void): () => void {
    const onData = (data: Buffer): void => onKeys(data.toString());
    this.close();
    process.stdin.setRawMode(true).on('data', onData).resume();
    return () => {
      process.stdin.off('data', onData);
      this.#openReadline();
    };
  }

  close(): void {
    if (!this.#editor) return;
    process.stdout.write(BRACKET_PASTES.off);
    process.stdin.off('keypress', this.#onKey);
    this.#editor.off('close', this.listener.end).close();
    this.#editor = undefined;
  }

  readonly #onKey = (_text: unknown, { name }: Key): void => {
    if (name?.startsWith('paste-')) this.#isPasting = name === 'paste-start';
    clearTimeout(this.#quiet);
    if (!this.answers.includes(this.#editor?.line ?? '')) return;
    this.#quiet = setTimeout(() => this.answers.length > 0 && this.#editor?.write('\n'), QUIET_MS);
  };

  /** Where there is nothing to complete, a tab is text, as it is in a paste. */
  readonly #complete: AsyncCompleter = (line, done) => {
    if (!line.startsWith('/model ')) return done(null, [['\t'], '']);
    const start = line.slice(line.lastIndexOf(' ') + 1);
    void this.listener
      .complete(line)
      .then((words) => done(null, [words.filter((word) => word.startsWith(start)), start]));
  };

  #openReadline(): void {
    process.stdout.write(BRACKET_PASTES.on);
    this.#editor = createInterface({
      input: process.stdin,
      output: process.stdout,
      history: this.#history,
      prompt: '',
      completer: this.#complete,
    })
      .on('line', (text) => {
        this.#editor?.setPrompt('');
        this.#pasted.push(text);
        if (!this.#isPasting) this.listener.line(this.#pasted.splice(0).join('\n'));
      })
      .on('SIGINT', this.listener.interrupt)
      .on('close', this.listener.end);
    process.stdin.on('keypress', this.#onKey);
  }
}
