import { createInterface, type Interface } from 'node:readline';
import { readLines } from './lines.ts';

export interface KeyboardListener {
  line: (text: string) => void;
  interrupt: () => void;
  end: () => void;
}

/** Standard input: edited lines or single keys in a real terminal, and plain lines elsewhere. */
export class Keyboard {
  readonly isTerminal = process.stdin.isTTY && process.stdout.isTTY && process.env.TERM !== 'dumb';
  readonly #history: string[] = [];
  #editor?: Interface;

  constructor(private readonly listener: KeyboardListener) {
    process.on('SIGINT', listener.interrupt);
    if (this.isTerminal) this.#edit();
    else readLines(process.stdin, listener.line, listener.end);
  }

  prompt(text: string): void {
    if (!this.#editor) return void process.stdout.write(text);
    this.#editor.setPrompt(text);
    this.#editor.prompt(true);
  }

  /** Sends each key to `onKeys` until the function that this gives is called. */
  grab(onKeys: (keys: string) => void): () => void {
    const onData = (data: Buffer): void => onKeys(data.toString());
    this.close();
    process.stdin.setRawMode(true).on('data', onData).resume();
    return () => {
      process.stdin.off('data', onData);
      if (!this.#editor) this.#edit();
    };
  }

  close(): void {
    this.#editor?.off('close', this.listener.end).close();
    this.#editor = undefined;
  }

  #edit(): void {
    this.#editor = createInterface({
      input: process.stdin,
      output: process.stdout,
      history: this.#history,
      prompt: '',
    })
      .on('line', (text) => {
        this.#editor?.setPrompt('');
        this.listener.line(text);
      })
      .on('SIGINT', this.listener.interrupt)
      .on('close', this.listener.end);
  }
}
