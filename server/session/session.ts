import { Failure } from '../../base/errors.ts';
import { type Lazy, lazy } from '../../base/lazy.ts';
import { recoverSteps } from '../../proposals/review/recover.ts';
import { settleProposals } from '../../proposals/review/settle.ts';
import { cleanUp } from '../../proposals/spool/cleanup.ts';
import type { EditorBuffer, Workspace } from '../../proposals/workspace.ts';
import { runCall } from '../agent/calls.ts';
import { Conversation } from '../agent/conversation.ts';
import {
  type Activity,
  type AgentEvent,
  type Emit,
  Halt,
  streamEvents,
  unlessAborted,
} from '../agent/events.ts';
import { Stats } from '../agent/stats.ts';
import type { ApprovalMode, ThinkingLevel } from '../config/schema.ts';
import type { Hooks } from '../hooks/hooks.ts';
import { type Part, userMessage } from '../model/messages.ts';
import { SHELL_TOOL } from '../policy/rules.ts';
import { type Command, findCommand, parseCommand, withUniqueNames } from '../prompt/command.ts';
import { contextParts, mentionedParts, parsePrompt, type Prompt } from '../prompt/input.ts';
import { describeOutcomes } from '../prompt/outcomes.ts';
import { mentionsConfinement } from '../shell/hints.ts';
import type { Additions } from './contributions.ts';
import { load, type Loaded } from './loaded.ts';
import { chooseMode } from './mode.ts';
import type { SessionOptions } from './options.ts';
import { forgetHistory } from './toolkit.ts';
import type { Expanded, Turn } from './turn.ts';

/** How long after its start a session waits for MCP servers: briefly, if there is a next prompt. */
const SERVER_GRACE_MS = { attended: 1000, alone: 10_000 };

const CONFINED = 'That command was confined. After !!, one has your real files, network and keys.';

export interface SendOptions {
  signal?: AbortSignal;
  /** Asked before each step for prompts that have come since the turn began. */
  more?: () => Prompt[];
}

export type Events = AsyncGenerator<AgentEvent, void>;

/** One conversation, with its preview, its shell and its servers. It does one thing at a time. */
export abstract class Session {
  readonly stats = new Stats();
  /** The model in use, once the session is ready. */
  model = '';
  /** The level of thinking that the user has switched to. */
  thinking?: ThinkingLevel;
  /** The approval mode, once the session is ready. */
  mode?: ApprovalMode;
  /** Reads the settings and starts the services, the first time that it is called. */
  loaded: Lazy<Loaded> = lazy(() => this.#load());
  /** The last value of `loaded`, for a caller that cannot wait. */
  ifLoaded?: Loaded;
  /** What the SessionStart hooks added, once they have run. */
  #started?: Promise<string>;
  #turn?: Activity;
  /** Whether the model is at work, and not the user's own command. */
  #isPrompted = false;
  /** The mode that the user has switched to. */
  #mode?: ApprovalMode;
  readonly #warnings: string[] = [];

  constructor(
    readonly workspace: Workspace,
    public conversation: Conversation,
    private readonly options: SessionOptions,
  ) {
    workspace.onProposal = (path) => {
      if (this.#isPrompted) this.conversation.noteProposal(path);
      this.#turn?.emit({ type: 'proposal', path });
    };
  }

  /** The layers above supply these: what a program adds, and the built-in slash commands. */
  protected abstract additions(): Additions;
  protected abstract builtInCommands(loaded: Loaded): Command[];

  get id(): string {
    return this.conversation.id;
  }

  get tokens(): number {
    return this.conversation.tokens;
  }

  /** The turn, or between turns an activity of which only warnings are kept. */
  get activity(): Activity {
    const { onWarning = (text: string): void => void this.#warnings.push(text) } = this.options;
    const emit: Emit = (event) => event.type === 'warning' && onWarning(event.text);
    return this.#turn ?? { signal: new AbortController().signal, emit };
  }

  async ready(): Promise<void> {
    const { hooks, commands } = (await this.loaded()).services;
    // A fork changes the id, which the caller is about to show.
    this.#claimConversation();
    if (!this.#turn) this.conversation.release();
    commands.prepare();
    await this.#start(hooks, this.conversation.record.length > 0 ? 'resume' : 'startup');
  }

  setBuffers(buffers: EditorBuffer[]): void {
    this.workspace.setBuffers(buffers);
  }

  async commands(): Promise<Command[]> {
    const loaded = await this.loaded();
    const { customCommands, services } = loaded;
    return withUniqueNames([
      ...this.builtInCommands(loaded),
      ...customCommands,
      ...services.servers.commands(),
      ...loaded.runners.commands(),
    ]);
  }

  sendStream(given: Prompt, { signal, more = () => [] }: SendOptions = {}): Events {
    return this.perform(signal, async (loaded, activity) => {
      await this.ready();
      const grace = SERVER_GRACE_MS[this.options.approve ? 'attended' : 'alone'];
      const late = await loaded.services.servers.waitForStartup(grace, activity.signal);
      // How much of a file is attached depends on the model.
      if (!parseCommand(parsePrompt(given).text)) await loaded.runners.prepare(activity);
      const prompt = await this.#expand(given, loaded, activity);
      // A command may have loaded the session anew.
      const runner = await (await this.loaded()).runners.current();
      if (prompt.parts.length === 0) return;
      if (late.length > 0) {
        activity.emit({
          type: 'warning',
          text: `Going on while these MCP servers connect: ${late.join(', ')}.`,
        });
      }
      const turn: Turn = {
        prompt,
        conversation: this.conversation,
        context: (await this.#started) ?? '',
        takeReviews: () => this.takeReviews(),
        takeTyped: () => more().map((typed) => () => this.#expand(typed, loaded, activity)),
      };
      this.#isPrompted = true;
      await runner.run(turn, activity).finally(() => (this.#isPrompted = false));
    });
  }

  runShell(
    command: string,
    { inPlace = false, signal }: { inPlace?: boolean; signal?: AbortSignal } = {},
  ): Events {
    return this.perform(signal, async ({ toolkit, services }, activity) => {
      services.commands.prepare();
      await services.shell();
      if (!inPlace) services.gate.beforeCommand?.();
      const { output } = await runCall(
        { name: SHELL_TOOL, args: { command, in_place: inPlace } },
        { ...toolkit.toolbox, invoke: (tool, args, context) => tool.run(args, context) },
        activity,
      );
      if (mentionsConfinement(output)) activity.emit({ type: 'info', text: CONFINED });
      const where = inPlace ? 'on the real files' : 'in the preview';
      this.conversation.begin(`!${command}`);
      this.conversation.add(
        userMessage(
          `<user_command>\nThe user ran ${where}: ${command}\n${output}\n</user_command>`,
        ),
      );
    });
  }

  async close(): Promise<void> {
    const { services, runners } = (await this.loaded.ifMade()) ?? {};
    await runners?.close();
    if (services) await this.#end(services.hooks, 'exit');
    this.loaded = lazy(() => this.#load());
    await services?.close();
    if (services) this.workspace.kept.close();
  }

  /** Does `work` as a turn, and yields its events. */
  perform(
    signal: AbortSignal | undefined,
    work: (loaded: Loaded, activity: Activity) => Promise<void>,
  ): Events {
    return streamEvents(async (stream) => {
      if (this.#turn) throw new Failure('This session is in the middle of a turn.');
      let loaded: Loaded | undefined;
      const emit: Emit = (event) => {
        this.stats.record(event);
        loaded?.services.audit?.record(event, this.id);
        stream.emit(event);
      };
      this.#turn = { ...stream, emit };
      try {
        for (const text of this.#warnings.splice(0)) emit({ type: 'warning', text });
        for (const text of recoverSteps(this.workspace)) emit({ type: 'warning', text });
        // The preview and the jail hold on to the folder that they were made for.
        if ((await (await this.loaded.ifMade())?.services.commands.preview.ifMade())?.isOrphaned)
          await this.close();
        loaded = await this.loaded();
        this.#claimConversation();
        settleProposals(this.workspace);
        await work(loaded, this.#turn);
        emit({ type: 'done', reason: stream.signal.aborted ? 'cancelled' : 'finished' });
      } catch (error) {
        if (error instanceof Halt) emit({ type: 'warning', text: error.message });
        else if (!stream.signal.aborted) throw error;
        emit({ type: 'done', reason: error instanceof Halt ? 'stopped' : 'cancelled' });
      } finally {
        this.conversation.release();
        this.#turn = undefined;
      }
    }, signal);
  }

  /** Tells of the reviews that have ended since it was last called. */
  takeReviews(): Part[] {
    const outcomes = this.workspace.spool.takeOutcomes(this.id);
    for (const outcome of outcomes) this.#turn?.emit({ type: 'outcome', outcome });
    const text = describeOutcomes(outcomes, this.workspace);
    return text ? [{ text }] : [];
  }

  /** Goes on with a saved conversation, or with a new one. Call it during a turn. */
  async switchTo(id?: string): Promise<void> {
    const { state } = this.workspace.project;
    const next = id ? Conversation.resume(state, id) : Conversation.start(state);
    const { services, toolkit, runners } = await this.loaded();
    await this.#end(services.hooks, 'clear');
    await runners.dismissGuest();
    // A job would hold on to this conversation's view.
    await (await services.shell.ifMade())?.stopJobs('the end of its conversation');
    this.conversation.release();
    this.conversation = next;
    this.#claimConversation();
    this.model = next.model || this.model;
    forgetHistory(toolkit);
    await this.#start(services.hooks, id ? 'resume' : 'clear');
  }

  /** Goes on in another approval mode. The shell and the servers start again. */
  async setMode(mode: ApprovalMode): Promise<void> {
    const { config } = (await this.loaded()).setup;
    // This throws if a setting forbids the mode.
    chooseMode(config, { approvalMode: mode }, () => {});
    this.#mode = mode;
    await this.close();
    await this.loaded();
  }

  #claimConversation(): void {
    const forkedFrom = this.conversation.claim();
    this.workspace.useConversation(this.id);
    if (!forkedFrom) return;
    const text = `The conversation ${forkedFrom} has gone on elsewhere, so this is a copy of it: ${this.id}.`;
    this.activity.emit({ type: 'warning', text });
  }

  #start(hooks: Hooks, source: 'startup' | 'resume' | 'clear'): Promise<string> {
    return (this.#started ??= hooks.fire('SessionStart', { source }, this.activity, source).then(
      ({ context }) => context,
      () => '',
    ));
  }

  async #end(hooks: Hooks, reason: 'exit' | 'clear'): Promise<void> {
    if (this.#started) await hooks.fire('SessionEnd', { reason }, this.activity, reason);
    this.#started = undefined;
  }

  async #load(): Promise<Loaded> {
    const loaded = await load(
      this.workspace,
      { ...this.options, approvalMode: this.#mode ?? this.options.approvalMode },
      this.additions(),
      {
        conversation: () => this.conversation,
        model: () => this.model,
        setModel: (name) => (this.model = name),
        thinking: () => this.thinking,
        activity: () => this.activity,
        identity: () => ({ sessionId: this.id, transcriptPath: this.conversation.begin() }),
      },
    );
    const { project } = loaded.setup.config;
    const { models } = loaded.services;
    this.ifLoaded = loaded;
    this.mode = loaded.setup.policy.mode;
    this.model ||= models.parse(
      this.options.model || this.conversation.model || models.defaultName,
    ).name;
    this.workspace.useConversation(this.id);
    cleanUp(project);
    return loaded;
  }

  /** What a prompt sends to the model, which for most commands is nothing. */
  async #expand(
    prompt: Prompt,
    { services, toolkit, runners }: Loaded,
    activity: Activity,
  ): Promise<Expanded> {
    const { finder, servers } = services;
    const sources = { finder, servers, reader: toolkit.reader, memory: toolkit.memory };
    const input = parsePrompt(prompt);
    const { text } = input;
    const called = parseCommand(text);
    if (!called) {
      const attached = [
        ...contextParts(input, sources),
        ...(await mentionedParts(input, sources, activity)),
      ];
      return { text, parts: text.trim() ? [...attached, { text }] : attached };
    }
    const find = async (): Promise<Command | undefined> =>
      findCommand(await this.commands(), called.name);
    const command =
      (await find()) ?? (await unlessAborted(runners.startGuest(), activity.signal).then(find));
    if (!command) throw new Failure(`There is no command /${called.name}. See /help.`, 'input');
    const result = await command.run(called.args, activity);
    if (typeof result === 'string') activity.emit({ type: 'info', text: result });
    return {
      text,
      parts: Array.isArray(result) ? [...contextParts(input, sources), ...result] : [],
    };
  }
}
