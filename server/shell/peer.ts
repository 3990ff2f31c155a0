import { Failure } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { type Child, type Launch, type Start, waitAtMost } from './process.ts';

const KEPT_ERROR_CHARS = 2000;
/** A process that has left the group may hold the output open for ever. */
const TRAILING_MS = 200;

interface PeerOptions extends Pick<Launch, 'cwd' | 'env'> {
  start: Start;
  /** Gets each line of its output, and returns false for one that is not a message. */
  onLine: (line: string) => boolean;
  /** Called when it has ended, and its output has been read. */
  onClose: () => void;
}

/**
 * A child process that is spoken to in lines of JSON. It is ended with its whole process group,
 * as `npx` needs, and it is stopped if it floods.
 */
export class Peer {
  /** Why it ended, once it has. */
  ending?: string;
  /** Rejects if it could not be started. */
  readonly started: Promise<unknown>;
  readonly #child: Promise<Child>;
  /** The end of its error output, and of any other line that was not a message. */
  #errorOutput = '';
  #isEnding = false;
  #isReading = true;
  #partial = '';
  #recent = { second: 0, lines: 0 };

  constructor(
    argv: string[],
    private readonly options: PeerOptions,
  ) {
    const { cwd, env, start } = options;
    this.#child = start({
      argv,
      cwd,
      env,
      pipes: { apart: true, input: true },
      onOutput: (text, stream) =>
        stream === 'stdout' ? this.#receive(text) : this.#noteError(text),
    });
    this.started = this.#child.then(async (child) => {
      void this.#waitForExit(child);
      if (child.pid) return;
      await child.exited;
      throw new Failure(this.#errorOutput.trim());
    });
  }

  send(message: object): void {
    void this.#child.then((child) => child.write(`${JSON.stringify(message)}\n`));
  }

  /** Ends it. Give `why` if that is because of something that it did. */
  async end(why?: string): Promise<void> {
    if (!this.#isEnding) this.ending = why;
    this.#isEnding = true;
    const child = await this.#child;
    child.endInput();
    await child.stop();
    child.forget();
  }

  /** Why it ended, or else `cause`, with its last output. */
  explain(cause: string): string {
    const output = this.#errorOutput.trim();
    return `${this.ending ?? cause}.${output ? ` Its last output:\n${output}` : ''}`;
  }

  async #waitForExit({ exited, drained }: Child): Promise<void> {
    const { exitCode, signal } = await exited;
    const ended = this.end(`it exited with ${exitCode ?? signal}`);
    await Promise.race([drained, ended.then(() => waitAtMost(drained, TRAILING_MS))]).catch(
      () => {},
    );
    this.#isReading = false;
    this.options.onClose();
  }

  #receive(text: string): void {
    if (!this.#isReading) return;
    const lines = text.split('\n');
    lines[0] = this.#partial + lines[0];
    this.#partial = lines.pop() ?? '';
    const second = Math.floor(Date.now() / 1000);
    this.#recent = {
      second,
      lines: lines.length + (this.#recent.second === second ? this.#recent.lines : 0),
    };
    if (
      this.#recent.lines > LIMITS.serverLinesPerSecond ||
      this.#partial.length > LIMITS.serverMessageBytes
    ) {
      this.#isReading = false;
      return void this.end('it flooded its output, and was stopped');
    }
    for (const line of lines) if (!this.options.onLine(line)) this.#noteError(`${line}\n`);
  }

  #noteError(text: string): void {
    this.#errorOutput = (this.#errorOutput + text).slice(-KEPT_ERROR_CHARS);
  }
}
