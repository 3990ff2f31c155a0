import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import { LIMITS } from '../../base/limits.ts';
import type { Environment } from '../../base/paths.ts';
import { endGroup, type Groups } from './groups.ts';

const KEPT_ERROR_CHARS = 2000;

export interface PeerOptions {
  cwd: string;
  env: Environment;
  groups: Groups;
  /** Gets each line of its output, and gives false for one that is no message. */
  onLine: (line: string) => boolean;
  /** Called when it has ended, and its output has been read. */
  onClose: () => void;
}

/**
 * A child process that is spoken to in lines of JSON. It is ended with its whole process group,
 * as `npx` needs, and it is stopped if it floods.
 */
export class Peer {
  /** The end of its error output, and of what else it printed that was no message. */
  complaints = '';
  /** Why it ended, once it has. */
  ending?: string;
  /** Rejects if it could not be started. */
  readonly started: Promise<unknown>;
  readonly #child: ChildProcessWithoutNullStreams;
  #isEnding = false;
  #partial = '';
  #recent = { second: 0, lines: 0 };

  constructor(
    [program = '', ...args]: string[],
    private readonly options: PeerOptions,
  ) {
    const { cwd, env, groups, onClose } = options;
    const child = (this.#child = spawn(program, args, { cwd, env, detached: true }));
    if (child.pid) groups.add(child.pid);
    // Writing to a process that has died fails, and its exit says more.
    child.stdin.on('error', () => {});
    child.stderr.setEncoding('utf8').on('data', (text: string) => this.#complain(text));
    child.stdout.setEncoding('utf8').on('data', (text: string) => this.#receive(text));
    child.on('exit', (code, signal) => void this.end(`it exited with ${code ?? signal}`));
    child.on('close', onClose);
    this.started = once(child, 'spawn');
  }

  send(message: object): void {
    this.#child.stdin.write(`${JSON.stringify(message)}\n`);
  }

  /** Without `why`, it is not at fault. */
  async end(why?: string): Promise<void> {
    if (!this.#isEnding) this.ending = why;
    this.#isEnding = true;
    const { pid, stdin, stdout, stderr } = this.#child;
    if (!pid) return;
    stdin.end();
    await endGroup(pid);
    this.options.groups.delete(pid);
    // A process that has left the group may still hold these open.
    setTimeout(() => [stdout, stderr].forEach((stream) => stream.destroy()), 200).unref();
  }

  /** Why it ended, or else `cause`, with its last output. */
  explain(cause: string): string {
    const output = this.complaints.trim();
    return `${this.ending ?? cause}.${output ? ` Its last output:\n${output}` : ''}`;
  }

  #receive(text: string): void {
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
      this.#child.stdout.destroy();
      return void this.end('it flooded its output, and was stopped');
    }
    for (const line of lines) if (!this.options.onLine(line)) this.#complain(`${line}\n`);
  }

  #complain(text: string): void {
    this.complaints = (this.complaints + text).slice(-KEPT_ERROR_CHARS);
  }
}
