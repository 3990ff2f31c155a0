import { Failure } from '../../base/errors.ts';
import { type Lazy, lazy } from '../../base/lazy.ts';
import { recoverSteps } from '../../proposals/review/recover.ts';
import { settleProposals } from '../../proposals/review/settle.ts';
import { cleanUp } from '../../proposals/spool/cleanup.ts';
import type { EditorBuffer, Workspace } from '../../proposals/workspace.ts';
import { Conversation } from '../agent/conversation.ts';
import { type Activity, type AgentEvent, type Emit, Halt, streamEvents } from '../agent/events.ts';
import { Stats, toSpent } from '../agent/stats.ts';
import type { ApprovalMode, ThinkingLevel } from '../config/schema.ts';
import { type Command, parseCommand, withUniqueNames } from '../prompt/command.ts';
import { parsePrompt, type Prompt } from '../prompt/input.ts';
import type { Additions } from './contributions.ts';
import { expandPrompt } from './expand.ts';
import { load, type Loaded } from './loaded.ts';
import type { SessionOptions } from './options.ts';
import type { SessionState } from './state.ts';
import { TaskWork } from './task-work.ts';
import { forgetHistory } from './toolkit.ts';
import { type Expanded, takeOutcomes } from './turn.ts';
import { runUserCommand } from './user-command.ts';

/** How long a prompt waits for MCP servers. A headless run has no next one, so it waits longer. */
const SERVER_WAIT_MS = { interactive: 1000, headless: 10_000 };

const DEFAULT_MAX_TASKS = 8;

export interface SendOptions {
  signal?: AbortSignal;
  /** Asked before each request to the model for prompts that have come since the turn began. */
  more?: () => Prompt[];
}

export type Events = AsyncGenerator<AgentEvent, void>;

/** Throws if `conversation` is of another task. One whose task is gone can go on in any. */
export function requireOwnConversation({ spool }: Workspace, conversation: Conversation): void {
  const owner = spool.of(conversation.task);
  if (owner === spool || !owner.hasTask) return;
  const { name } = owner.requireTask();
  throw new Failure(`The conversation ${conversation.id} belongs to the task ${name}.`, 'input');
}

/** Holds one conversation, loads and closes the parts that it needs, and runs one turn at a time. */
export abstract class Session implements SessionState {
  readonly stats = new Stats();
  /** The model in use, once the session is ready. */
  model = '';
  thinking?: ThinkingLevel;
  chosenMode?: ApprovalMode;
  /** Reads the settings and starts the services, the first time that it is called. */
  loaded: Lazy<Loaded> = lazy(() => this.#load());
  /** The last value of `loaded`, for a caller that cannot wait. */
  ifLoaded?: Loaded;
  #turn?: Activity & { stop: () => void };
  readonly #work: TaskWork;
  /** /rewind takes back only the model's proposals, and not those of the user's `!command`. */
  #isModelWorking = false;
  readonly #warnings: string[] = [];

  constructor(
    readonly workspace: Workspace,
    public conversation: Conversation,
    private readonly options: SessionOptions,
  ) {
    this.#work = new TaskWork(workspace, {
      stop: () => this.#turn?.stop(),
      onDropped: () => void this.close().catch(() => {}),
    });
    this.thinking = workspace.spool.requireTask().thinking as ThinkingLevel | undefined;
    workspace.onProposal = (path) => {
      if (this.#isModelWorking) this.conversation.noteProposal(path);
      this.#turn?.emit({ type: 'proposal', path });
    };
  }

  /** The layers above supply these: what a user of the SDK adds, and the built-in slash commands. */
  protected abstract additions(): Additions;
  protected abstract builtInCommands(loaded: Loaded): Command[];

  get id(): string {
    return this.conversation.id;
  }

  get tokens(): number {
    return this.conversation.tokens;
  }

  /** The present turn's abort signal and events. Between turns, only some events get through. */
  get activity(): Activity {
    const { onWarning = (text: string): void => void this.#warnings.push(text) } = this.options;
    const emit: Emit = (event) => {
      if (event.type === 'warning') onWarning(event.text);
      if (event.type === 'listening') this.options.onListening?.(event.port);
    };
    return this.#turn ?? { signal: new AbortController().signal, emit };
  }

  async ready(): Promise<void> {
    const { sessionHooks } = (await this.loaded()).services;
    // Lock the conversation now: if another process has it, ours is a copy, whose new id is shown next.
    this.#claimConversation();
    if (!this.#turn) this.conversation.release();
    const isResumed = this.conversation.record.length > 0;
    await sessionHooks.start(isResumed ? 'resume' : 'startup', this.activity);
  }

  setBuffers(buffers: EditorBuffer[]): void {
    this.workspace.setBuffers(buffers);
  }

  async commands(): Promise<Command[]> {
    const loaded = await this.loaded();
    return withUniqueNames([
      ...this.builtInCommands(loaded),
      ...loaded.customCommands,
      ...loaded.services.servers.commands(),
      ...loaded.runners.commands(),
    ]);
  }

  sendStream(given: Prompt, { signal, more = () => [] }: SendOptions = {}): Events {
    return this.perform(signal, async (loaded, activity) => {
      const { services, runners } = loaded;
      const expand = (prompt: Prompt): Promise<Expanded> =>
        expandPrompt(prompt, loaded, () => this.commands(), activity);
      const { text } = parsePrompt(given);
      const limit = loaded.setup.config.settings.geminiEmacs?.maxTasks ?? DEFAULT_MAX_TASKS;
      const beginWork = (): Promise<void> => this.#work.begin(text, this.id, limit, activity);
      if (!parseCommand(text)) await beginWork();
      await this.ready();
      const hasUserToAsk = this.options.approve !== undefined;
      const waitMs = SERVER_WAIT_MS[hasUserToAsk ? 'interactive' : 'headless'];
      const late = await services.servers.waitForStartup(waitMs, activity.signal);
      // Look the model up first, since its context size limits what `@file` attaches. /commands need none.
      if (!parseCommand(text)) await runners.prepare(activity);
      const prompt = await expand(given);
      // Look both up again: /trust loads the session anew, and /model may choose another runner.
      const runner = await (await this.loaded()).runners.current();
      this.#work.saveModel(this.model, this.thinking);
      if (prompt.parts.length === 0) return;
      await beginWork();
      if (late.length > 0) {
        const warning = `Going on while these MCP servers connect: ${late.join(', ')}.`;
        activity.emit({ type: 'warning', text: warning });
      }
      const turn = {
        prompt,
        conversation: this.conversation,
        context: (await services.sessionHooks.context) ?? '',
        takeOutcomes: () => takeOutcomes(this.workspace, this.id, activity),
        takeTyped: () => more().map((typed) => () => expand(typed)),
      };
      this.#isModelWorking = true;
      await runner.run(turn, activity).finally(() => (this.#isModelWorking = false));
    });
  }

  /** Runs the user's own `!command`: in the preview, or with `inPlace` on the real files. */
  runShell(
    command: string,
    { inPlace = false, signal }: { inPlace?: boolean; signal?: AbortSignal } = {},
  ): Events {
    return this.perform(signal, async ({ services, toolkit }, activity) => {
      // A shell that cannot start is the caller's failure, and nothing to tell the model.
      await services.shell();
      await runUserCommand({ command, inPlace }, toolkit.toolbox, this.conversation, activity);
    });
  }

  /** Ends all that is running. The next turn reads the settings again. */
  async close(): Promise<void> {
    const { services, runners } = (await this.loaded.ifMade()) ?? {};
    this.#work.close();
    await runners?.close();
    await services?.sessionHooks.end('exit', this.activity);
    this.loaded = lazy(() => this.#load());
    await services?.close();
  }

  /** Does `work`, be it a prompt or a command, while the session does nothing else. Yields its events. */
  perform(
    signal: AbortSignal | undefined,
    work: (loaded: Loaded, activity: Activity) => Promise<void>,
  ): Events {
    const stopping = new AbortController();
    const either = signal ? AbortSignal.any([signal, stopping.signal]) : stopping.signal;
    return streamEvents(async (stream) => {
      if (this.#turn) throw new Failure('This session is in the middle of a turn.');
      let loaded: Loaded | undefined;
      const emit: Emit = (event) => {
        this.#account(event, loaded);
        this.#work.record(event);
        stream.emit(event);
      };
      this.#turn = { ...stream, emit, stop: () => stopping.abort() };
      let failure: unknown;
      try {
        for (const text of this.#warnings.splice(0)) emit({ type: 'warning', text });
        for (const text of recoverSteps(this.workspace)) emit({ type: 'warning', text });
        // The preview and the jail would go on showing a project folder that has been replaced.
        const services = (await this.loaded.ifMade())?.services;
        if ((await services?.preview.ifMade())?.isOrphaned) await this.close();
        // The user may have installed a program since the last turn.
        else (await services?.shell.ifMade())?.confinement?.refresh();
        loaded = await this.loaded();
        this.#claimConversation();
        settleProposals(this.workspace);
        await work(loaded, this.#turn);
        emit({ type: 'done', reason: stream.signal.aborted ? 'cancelled' : 'finished' });
      } catch (error) {
        failure = error;
        if (error instanceof Halt) emit({ type: 'warning', text: error.message });
        else if (!stream.signal.aborted) throw error;
        emit({ type: 'done', reason: error instanceof Halt ? 'stopped' : 'cancelled' });
      } finally {
        this.#work.end(stream.signal.aborted ? 'Interrupted.' : failure);
        this.conversation.release();
        this.#turn = undefined;
      }
    }, either);
  }

  /** Goes on with a saved conversation, or with a new one. Call it during a turn. */
  async switchTo(id?: string): Promise<void> {
    const { state } = this.workspace.project;
    const { task } = this.workspace.spool;
    const next = id ? Conversation.resume(state, id, task) : Conversation.start(state, task);
    requireOwnConversation(this.workspace, next);
    const { services, toolkit, runners } = await this.loaded();
    await services.sessionHooks.end('clear', this.activity);
    await runners.closeGuest();
    // The preview shows what the old conversation built for as long as one of its jobs runs.
    await (await services.shell.ifMade())?.stopJobs('the end of its conversation');
    this.conversation.release();
    this.conversation = next;
    this.#claimConversation();
    this.model = next.model || this.model;
    forgetHistory(toolkit);
    await services.sessionHooks.start(id ? 'resume' : 'clear', this.activity);
  }

  /** Answers a /btw without waiting for the turn, so its events are in no stream. */
  async askAside(question: string, signal: AbortSignal): Promise<string> {
    const loaded = await this.loaded();
    const emit: Emit = (event) => this.#account(event, loaded);
    return loaded.runners.askAside(question, { signal, emit });
  }

  /** Enters an event in the statistics, the conversation's cost and the audit log. */
  #account(event: AgentEvent, loaded?: Loaded): void {
    this.stats.record(event);
    if (event.type === 'usage') this.conversation.note({ spent: toSpent(event.usage) });
    loaded?.services.audit?.record(event, this.id);
  }

  #claimConversation(): void {
    const forkedFrom = this.conversation.claim();
    this.workspace.useConversation(this.id);
    if (!forkedFrom) return;
    const text = `The conversation ${forkedFrom} has gone on elsewhere, so this is a copy of it: ${this.id}.`;
    this.activity.emit({ type: 'warning', text });
  }

  async #load(): Promise<Loaded> {
    const { workspace, options } = this;
    cleanUp(workspace.project);
    workspace.useConversation(this.id);
    const approvalMode = this.chosenMode ?? options.approvalMode;
    const own = { ...this.#work.adaptOptions(options), approvalMode };
    const loaded = await load(workspace, own, this.additions(), this).catch((error: unknown) => {
      this.#work.failToStart(this.id, error);
      throw error;
    });
    const { models } = loaded.services;
    this.model ||= models.parse(
      options.model ||
        workspace.spool.requireTask().model ||
        this.conversation.model ||
        models.defaultName,
    ).name;
    return (this.ifLoaded = loaded);
  }
}
