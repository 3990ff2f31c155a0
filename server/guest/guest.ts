import { setTimeout as sleep } from 'node:timers/promises';
import * as acp from '@agentclientprotocol/sdk';
import { errorMessage, Failure } from '../../base/errors.ts';
import { unlessAborted } from '../agent/events.ts';
import { VERSION } from '../version.ts';
import { type Described, type Option, readOptions } from './options.ts';
import type { GuestProcess } from './process.ts';

const START_MS = 60_000;
const CANCEL_MS = 5000;
/** How long no update must come for a loaded session to have finished its replay. */
const QUIET_MS = 200;
const AUTH_REQUIRED = -32000;

/** Hears a session's prompt out. */
export interface Listener {
  onUpdate: (update: acp.SessionUpdate) => void;
  onPermission: (request: acp.RequestPermissionRequest) => Promise<acp.RequestPermissionResponse>;
}

type Place = Pick<acp.NewSessionRequest, 'cwd' | 'mcpServers'>;

/**
 * Another vendor's agent, as its ACP client knows it. It is offered neither files nor terminals:
 * most would ignore them, and the preview catches what it does by itself.
 */
export class Guest {
  sessionId = '';
  /** Whether its session is one that it remembers. */
  isResumed = false;
  commands: acp.AvailableCommand[] = [];
  options: Option[] = [];
  usage?: { used: number; size: number };
  readonly #connection: acp.ClientConnection;
  readonly #listeners = new Map<string, Listener>();
  #about?: acp.InitializeResponse;
  #updates = 0;

  constructor(
    readonly name: string,
    readonly process: GuestProcess,
    private readonly place: Place,
  ) {
    this.#connection = acp
      .client({ name: 'gemini-emacs' })
      .onNotification('session/update', ({ params }) => this.#hear(params))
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

  get canSee(): boolean {
    return this.#about?.agentCapabilities?.promptCapabilities?.image ?? false;
  }

  /** Opens the session `earlier` if it can, and else a new one. */
  async open(earlier?: string, patienceMs: number = START_MS): Promise<void> {
    const timer = setTimeout(
      () => this.giveUp(`it did not start within ${patienceMs / 1000} s`),
      patienceMs,
    );
    try {
      const clientInfo = { name: 'gemini-emacs', version: VERSION };
      const hello = { protocolVersion: acp.PROTOCOL_VERSION, clientCapabilities: {}, clientInfo };
      this.#about = await this.#request<acp.InitializeResponse>('initialize', hello);
      const resumed = earlier && (await this.#resume(earlier).catch(() => undefined));
      const session = resumed ? { ...resumed, sessionId: earlier } : await this.#newSession();
      [this.sessionId, this.isResumed, this.options] = [
        session.sessionId,
        !!resumed,
        readOptions(session),
      ];
    } finally {
      clearTimeout(timer);
    }
  }

  /** Resolves once no more updates come, such as the list of commands that follows a start. */
  async settle(): Promise<void> {
    for (let seen = -1, rounds = 0; seen !== this.#updates && rounds < 50; rounds++) {
      seen = this.#updates;
      await sleep(QUIET_MS);
    }
  }

  /** With `aside`, the prompt has a session of its own, and is no part of the conversation. */
  async prompt(
    prompt: acp.ContentBlock[],
    listener: Listener,
    signal: AbortSignal,
    aside: boolean = false,
  ): Promise<acp.StopReason> {
    const sessionId = aside
      ? (await unlessAborted(this.#newSession(), signal)).sessionId
      : this.sessionId;
    signal.throwIfAborted();
    let timer: NodeJS.Timeout | undefined;
    const cancel = (): void => {
      this.#connection.agent.notify('session/cancel', { sessionId }).catch(() => {});
      timer = setTimeout(() => this.giveUp('it did not stop when it was asked to'), CANCEL_MS);
    };
    signal.addEventListener('abort', cancel);
    this.#listeners.set(sessionId, listener);
    try {
      return (await this.#request<acp.PromptResponse>('session/prompt', { sessionId, prompt }))
        .stopReason;
    } finally {
      // Updates that came just before the answer are handled after it.
      await sleep(0);
      clearTimeout(timer);
      signal.removeEventListener('abort', cancel);
      this.#listeners.delete(sessionId);
    }
  }

  async set(option: Option, value: string): Promise<void> {
    const [method, params] = option.set(value);
    const answer = await this.#request<Described | null>(method, {
      sessionId: this.sessionId,
      ...params,
    });
    option.current = value;
    this.#takeOptions(answer ?? {});
  }

  /** Ends its process, which makes whatever waits for it fail with `why`. */
  giveUp(why: string): void {
    void this.process.peer.end(why);
  }

  #newSession(): Promise<Described & { sessionId: string }> {
    return this.#request('session/new', this.place);
  }

  async #resume(sessionId: string): Promise<Described | undefined> {
    const { loadSession, sessionCapabilities } = this.#about?.agentCapabilities ?? {};
    const params = { ...this.place, sessionId };
    // Qwen Code announces the first, and does not have it.
    const resumed =
      sessionCapabilities?.resume &&
      (await this.#request<Described>('session/resume', params).catch(() => undefined));
    if (resumed ?? !loadSession) return resumed ?? undefined;
    const loaded = await this.#request<Described | null>('session/load', params);
    await this.settle();
    return loaded ?? {};
  }

  #hear({ sessionId, update }: acp.SessionNotification): void {
    this.#updates++;
    this.#listeners.get(sessionId)?.onUpdate(update);
    if (this.sessionId && sessionId !== this.sessionId) return;
    if (update.sessionUpdate === 'available_commands_update')
      this.commands = update.availableCommands;
    if (update.sessionUpdate === 'config_option_update') this.#takeOptions(update);
    if (update.sessionUpdate === 'usage_update') this.usage = update;
    const mode = this.options.find(({ category }) => category === 'mode');
    if (update.sessionUpdate === 'current_mode_update' && mode) mode.current = update.currentModeId;
  }

  #takeOptions({ configOptions }: Described): void {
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
    const ways = (this.#about?.authMethods ?? []).map(
      (one) => `\n  ${one.description ?? one.name}`,
    );
    return new Failure(
      `${said}\nSign in with its own program, in a terminal, and try again.${ways.join('')}`,
      'auth',
    );
  }
}
