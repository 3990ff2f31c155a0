import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { deserializeMessage, serializeMessage } from '@modelcontextprotocol/sdk/shared/stdio.js';
import type { Transport } from '@modelcontextprotocol/sdk/shared/transport.js';
import type { JSONRPCMessage } from '@modelcontextprotocol/sdk/types.js';
import { Failure } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import type { Environment } from '../../base/paths.ts';
import type { McpServerSettings } from '../config/schema.ts';
import { childEnvironment } from '../config/secrets.ts';
import { endGroup, type Groups } from '../shell/groups.ts';
import { splitWords } from '../shell/quote.ts';

const KEPT_ERROR_CHARS = 2000;

/**
 * A server as a child process. Unlike the SDK's transport, it ends the whole process group,
 * as `npx` needs, and it stops a server that floods.
 */
export class StdioTransport implements Transport {
  onclose?: () => void;
  onmessage?: (message: JSONRPCMessage) => void;
  /** The end of its error output, and of what else it printed that was no message. */
  complaints = '';
  /** Why it ended, once it has. */
  ending?: string;
  #child?: ChildProcessWithoutNullStreams;
  #partial = '';
  #recent = { second: 0, lines: 0 };

  constructor(
    private readonly settings: McpServerSettings,
    private readonly place: { cwd: string; env: Environment; groups: Groups },
  ) {}

  async start(): Promise<void> {
    const { command = '', args = [], env } = this.settings;
    const cwd = resolve(this.place.cwd, this.settings.cwd ?? '.');
    if (!existsSync(cwd)) throw new Failure(`its cwd, ${cwd}, does not exist`);
    // Some configurations put the arguments in the command.
    const [program = '', ...first] = existsSync(resolve(cwd, command))
      ? [command]
      : splitWords(command);
    const child = spawn(program, [...first, ...args], {
      cwd,
      detached: true,
      env: { ...childEnvironment(this.place.env, { enabled: true }), GEMINI_CLI: '1', ...env },
    });
    this.#child = child;
    if (child.pid) this.place.groups.add(child.pid);
    // Writing to a server that has died fails, and its exit says more.
    child.stdin.on('error', () => {});
    child.stderr.setEncoding('utf8').on('data', (text: string) => this.#complain(text));
    child.stdout.setEncoding('utf8').on('data', (text: string) => this.#receive(text));
    child.on('exit', (code, signal) => void this.#end(`it exited with ${code ?? signal}`));
    child.on('close', () => this.onclose?.());
    await once(child, 'spawn');
  }

  async send(message: JSONRPCMessage): Promise<void> {
    this.#child?.stdin.write(serializeMessage(message));
  }

  close(): Promise<void> {
    return this.#end('it was closed');
  }

  async #end(why: string): Promise<void> {
    this.ending ??= why;
    const pid = this.#child?.pid;
    if (!pid) return;
    this.#child?.stdin.end();
    await endGroup(pid);
    this.place.groups.delete(pid);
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
      this.#child?.stdout.destroy();
      return void this.#end('it flooded its output, and was stopped');
    }
    for (const line of lines) {
      let message;
      try {
        message = deserializeMessage(line);
      } catch {
        this.#complain(`${line}\n`);
      }
      if (message) this.onmessage?.(message);
    }
  }

  #complain(text: string): void {
    this.complaints = (this.complaints + text).slice(-KEPT_ERROR_CHARS);
  }
}
