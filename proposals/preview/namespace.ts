import { type ChildProcess, spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { Failure } from '../../base/errors.ts';

/**
 * A mount namespace of our own. A shell holds it, mounts for us, and ends when this process does.
 */
export class Namespace {
  readonly #shell: ChildProcess;
  /** A callback for each line that has not finished, oldest first. */
  readonly #waiting: ((error?: string) => void)[] = [];
  #output = '';
  isAlive = true;

  /** Its commands run in `folder`. With `asUser`, it has a user namespace too. */
  private constructor(
    folder: string,
    private readonly asUser: boolean,
  ) {
    const flags = [asUser ? '-rm' : '-m', '--propagation', 'slave'];
    this.#shell = spawn('unshare', [...flags, 'sh'], {
      cwd: folder,
      detached: true,
      stdio: ['pipe', 'pipe', 'ignore'],
    });
    const end = (): void => {
      this.isAlive = false;
      for (const answer of this.#waiting.splice(0)) answer('its shell has ended');
    };
    this.#shell.on('exit', end).on('error', end);
    this.#shell.stdin?.on('error', end);
    this.#shell.stdout?.setEncoding('utf8').on('data', (text: string) => this.#onOutput(text));
    this.#keepAlive();
  }

  /** Gives undefined where the system allows none. */
  static async open(folder: string): Promise<Namespace | undefined> {
    // Root needs no user namespace, and in one would lose its access to other users' files.
    for (const asUser of process.getuid?.() === 0 ? [false, true] : [true]) {
      const namespace = new Namespace(folder, asUser);
      await namespace.run(':').catch(() => {});
      if (namespace.isAlive) return namespace;
    }
    return undefined;
  }

  /** What comes before a path to name it in the namespace. */
  get prefix(): string {
    return `/proc/${this.#shell.pid}/root`;
  }

  /** A command that runs its arguments in the namespace, with the right to mount there. */
  get launcher(): string[] {
    const user = this.asUser ? ['-U', '--preserve-credentials'] : [];
    return ['nsenter', '-t', String(this.#shell.pid), ...user, '-m'];
  }

  /** Runs a line of shell, in which all text from outside is quoted, and throws if it fails. */
  run(line: string): Promise<void> {
    return new Promise((resolve, reject) => {
      const fail = (why: string): void => reject(new Failure(`A mount failed: ${why}`));
      if (!this.isAlive) return fail('its shell has ended');
      this.#waiting.push((error) => (error === undefined ? resolve() : fail(error)));
      this.#keepAlive();
      this.#shell.stdin?.write(`{ ${line}; } 2>&1 </dev/null; printf '\\0%d\\0' $?\n`);
    });
  }

  close(): void {
    this.isAlive = false;
    this.#shell.stdin?.end();
  }

  #onOutput(text: string): void {
    const pieces = (this.#output + text).split('\0');
    while (pieces.length > 2) {
      const [output = '', status] = pieces.splice(0, 2);
      this.#waiting.shift()?.(status === '0' ? undefined : output.trim());
    }
    this.#output = pieces.join('\0');
    this.#keepAlive();
  }

  /** The shell keeps this process from ending only while a line is running. */
  #keepAlive(): void {
    const { stdin, stdout } = this.#shell;
    for (const handle of [this.#shell, stdin as Socket | null, stdout as Socket | null]) {
      if (this.#waiting.length > 0) handle?.ref();
      else handle?.unref();
    }
  }
}

/** Every path that something is mounted on, with the type of that file system. */
export function listMounts(): Map<string, string | undefined> {
  const unescape = (text: string): string =>
    text.replaceAll(/\\(\d{3})/g, (_, code: string) => String.fromCodePoint(parseInt(code, 8)));
  const lines = readFileSync('/proc/self/mountinfo', 'utf8').trim().split('\n');
  return new Map(
    lines.map((line) => [unescape(line.split(' ')[4] ?? ''), / - (\S+)/.exec(line)?.[1]]),
  );
}
