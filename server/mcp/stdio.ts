import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import {
  deserializeMessage,
  type JSONRPCMessage,
  type Transport,
} from '@modelcontextprotocol/client';
import { Failure, tryTo } from '../../base/errors.ts';
import type { Environment } from '../../base/paths.ts';
import type { McpServerSettings } from '../config/schema.ts';
import { childEnvironment } from '../config/secrets.ts';
import type { Groups } from '../shell/groups.ts';
import { Peer } from '../shell/peer.ts';
import { splitWords } from '../shell/quote.ts';

/**
 * A server as a child process. The SDK's own transport does not end the server's children, and has
 * no limit on its output.
 */
export class StdioTransport implements Transport {
  onclose?: () => void;
  onmessage?: (message: JSONRPCMessage) => void;
  peer?: Peer;
  #isClosed = false;

  constructor(
    private readonly settings: McpServerSettings,
    private readonly context: { cwd: string; env: Environment; groups: Groups },
  ) {}

  async start(): Promise<void> {
    const { command = '', args = [], env } = this.settings;
    const cwd = resolve(this.context.cwd, this.settings.cwd ?? '.');
    if (!existsSync(cwd)) throw new Failure(`its cwd, ${cwd}, does not exist`);
    // Some configurations put the arguments in the command.
    const words = existsSync(resolve(cwd, command)) ? [command] : splitWords(command);
    this.peer = new Peer([...words, ...args], {
      cwd,
      env: { ...childEnvironment(this.context.env, { enabled: true }), GEMINI_CLI: '1', ...env },
      start: this.context.groups.start,
      onLine: (line) => this.#receive(line),
      onClose: () => this.#announceClose(),
    });
    await this.peer.started;
  }

  async send(message: JSONRPCMessage): Promise<void> {
    this.peer?.send(message);
  }

  async close(): Promise<void> {
    await this.peer?.end();
    this.#announceClose();
  }

  /** Calls `onclose` once, before `close` returns. Later, the client may have a new transport. */
  #announceClose(): void {
    if (!this.#isClosed) this.onclose?.();
    this.#isClosed = true;
  }

  /** Gives false for a line that is not a message, such as a banner. */
  #receive(line: string): boolean {
    const message = tryTo(() => deserializeMessage(line));
    if (message) this.onmessage?.(message);
    return message !== undefined;
  }
}
