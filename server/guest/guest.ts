import { setTimeout as sleep } from 'node:timers/promises';
import * as acp from '@agentclientprotocol/sdk';
import { errorMessage, Failure } from '../../base/errors.ts';
import { unlessAborted } from '../agent/events.ts';
import { VERSION } from '../version.ts';
import { type SessionSettings, type Option, readOptions } from './options.ts';
import type { GuestProcess } from './process.ts';

const START_MS = 60_000;
const CANCEL_MS = 5000;
/** ACP does not mark the end of a session's first updates, so this long a silence counts as one. */
const QUIET_MS = 200;
const AUTH_REQUIRED = -32000;

/** Receives what the guest sends while it works on one prompt. */
export interface PromptListener {
  onUpdate: (update: acp.SessionUpdate) => void;
  onPermission: (request: acp.RequestPermissionRequest) => Promise<acp.RequestPermissionResponse>;
}

type SessionParams = Pick<acp.NewSessionRequest, 'cwd' | 'mcpServers'>;

/**
 * The ACP client for another vendor's agent. It does not offer ACP's file and terminal methods:
 * most agents ignore them, and the preview catches their direct writes anyway.
 */
export class Guest {
  sessionId = '';
  /** Whether its session has had a turn, in this process or before it was resumed. */
  hasHistory = false;
  commands: acp.AvailableCommand[] = [];
  options: Option[] = [];
  /** The tokens in its context, and how many that can hold. */
  usage?: { used: number; size: number };
  readonly #connection: acp.ClientConnection;
  readonly #listeners = new Map<string, PromptListener>();
  #initialized?: acp.InitializeResponse;
  #updates = 0;

  constructor(
    readonly name: string,
    readonly process: GuestProcess,
    private readonly sessionParams: SessionParams,
  ) {
    this.#connection = acp
      .client({ name: 'gemini-emacs' })
      .onNotification('session/update', ({ params }) => this.#onUpdate(params))
      .onRequest(
        'session/request_permission',
        ({ params }) =>
          this.#listeners.get(params.sessionId)?.onPermission(params) ?? {
            outcome: { outcome: 'cancelled' },
          },
      )
      .connect(process.stream);
  }

  get isAlive(): boolean {
    return this.process.peer.ending === undefined;
  }

  get acceptsImages(): boolean {
    return this.#initialized?.agentCapabilities?.promptCapabilities?.image ?? false;
  }

  /** Opens the session `earlier` if it can, and else a new one. */
  async open(earlier?: string, timeoutMs: number = START_MS): Promise<void> {
    const timer = setTimeout(
      () => this.kill(`it did not start within ${timeoutMs / 1000} s`),
      timeoutMs,
    );
    try {
      const clientInfo = { name: 'gemini-emacs', version: VERSION };
      const hello = { protocolVersion: acp.PROTOCOL_VERSION, clientCapabilities: {}, clientInfo };
      this.#initialized = await this.#request<acp.InitializeResponse>('initialize', hello);
      const resumed = earlier && (await this.#resume(earlier).catch(() => undefined));
      const session = resumed ? { ...resumed, sessionId: earlier } : await this.#newSession();
      this.sessionId = session.sessionId;
      this.hasHistory = !!resumed;
      this.options = readOptions(session);
    } finally {
      clearTimeout(timer);
    }
  }

  /** Resolves once no more updates come, such as the list of commands that follows a start. */
  async waitUntilQuiet(): Promise<void> {
    for (let seen = -1, rounds = 0; seen !== this.#updates && rounds < 50; rounds++) {
      seen = this.#updates;
      await sleep(QUIET_MS);
    }
  }

  /** With `inNewSession`, as for a rewrite, the prompt goes to an ACP session of its own. */
  async prompt(
    prompt: acp.ContentBlock[],
    listener: PromptListener,
    signal: AbortSignal,
    inNewSession: boolean = false,
  ): Promise<acp.StopReason> {
    const sessionId = inNewSession
      ? (await unlessAborted(this.#newSession(), signal)).sessionId
      : this.sessionId;
    signal.throwIfAborted();
    let timer: NodeJS.Timeout | undefined;
    const cancel = (): void => {
      this.#connection.agent.notify('session/cancel', { sessionId }).catch(() => {});
      timer = setTimeout(() => this.kill('it did not stop when it was asked to'), CANCEL_MS);
    };
    signal.addEventListener('abort', cancel);
    this.#listeners.set(sessionId, listener);
    try {
      return (await this.#request<acp.PromptResponse>('session/prompt', { sessionId, prompt }))
        .stopReason;
    } finally {
      // The SDK delivers the last updates after the response, so the listener stays for a tick.
      await sleep(0);
      clearTimeout(timer);
      signal.removeEventListener('abort', cancel);
      this.#listeners.delete(sessionId);
    }
  }

  async set(option: Option, value: string): Promise<void> {
    const [method, params] = option.set(value);
    const answer = await this.#request<SessionSettings | null>(method, {
      sessionId: this.sessionId,
      ...params,
    });
    option.current = value;
    this.#mergeOptions(answer ?? {});
  }

  /** Ends its process, which makes whatever waits for it fail with `why`. */
  kill(why: string): void {
    void this.process.peer.end(why);
  }

  #newSession(): Promise<SessionSettings & { sessionId: string }> {
    return this.#request('session/new', this.sessionParams);
  }

  async #resume(sessionId: string): Promise<SessionSettings | undefined> {
    const { loadSession, sessionCapabilities } = this.#initialized?.agentCapabilities ?? {};
    const params = { ...this.sessionParams, sessionId };
    // Qwen Code announces session/resume but does not implement it, so a failure falls back to load.
    const resumed =
      sessionCapabilities?.resume &&
      (await this.#request<SessionSettings>('session/resume', params).catch(() => undefined));
    if (resumed) return resumed;
    if (!loadSession) return undefined;
    const loaded = await this.#request<SessionSettings | null>('session/load', params);
    await this.waitUntilQuiet();
    return loaded ?? {};
  }

  #onUpdate({ sessionId, update }: acp.SessionNotification): void {
    this.#updates++;
    this.#listeners.get(sessionId)?.onUpdate(update);
    if (this.sessionId && sessionId !== this.sessionId) return;
    if (update.sessionUpdate === 'available_commands_update')
      this.commands = update.availableCommands;
    if (update.sessionUpdate === 'config_option_update') this.#mergeOptions(update);
    if (update.sessionUpdate === 'usage_update') this.usage = update;
    const mode = this.options.find(({ category }) => category === 'mode');
    if (update.sessionUpdate === 'current_mode_update' && mode) mode.current = update.currentModeId;
  }

  #mergeOptions({ configOptions }: SessionSettings): void {
    const fresh = readOptions({ configOptions });
    const isKept = (old: Option): boolean =>
      !fresh.some(({ category }) => category === old.category);
    this.options = [...fresh, ...this.options.filter(isKept)];
  }

  async #request<Answer>(method: string, params: object): Promise<Answer> {
    try {
      return await this.#connection.agent.request<Answer>(method, params);
    } catch (error) {
      throw this.#explain(error);
    }
  }

  #explain(error: unknown): Failure {
    const { name, process } = this;
    if (!(error instanceof acp.RequestError) || !this.isAlive)
      return new Failure(
        `The guest ${name} has ended: ${process.peer.explain(errorMessage(error))}`,
      );
    const details = error.data ? ` ${JSON.stringify(error.data).slice(0, 1000)}` : '';
    const said = `The guest ${name} says: ${error.message}${details}`;
    if (error.code !== AUTH_REQUIRED) return new Failure(said);
    const ways = (this.#initialized?.authMethods ?? []).map(
      (one) => `\n  ${one.description ?? one.name}`,
    );
    return new Failure(
      `${said}\nSign in with its own program, in a terminal, and try again.${ways.join('')}`,
      'auth',
    );
  }
}
