import type { Content, Part } from '@google/genai';
import { cleanUp } from '../../proposals/spool/cleanup.ts';
import { Failure } from '../../base/errors.ts';
import type { EditorBuffer, Workspace } from '../../proposals/workspace.ts';
import { runCall } from '../agent/calls.ts';
import { Conversation } from '../agent/conversation.ts';
import { type Activity, type AgentEvent, type Emit, Halt, streamOf } from '../agent/events.ts';
import { Stats } from '../agent/stats.ts';
import { resolveModel } from '../model/models.ts';
import { SHELL_TOOL } from '../policy/rules.ts';
import { type Command, findCommand, parseCommand, withUniqueNames } from '../prompt/command.ts';
import { contextParts, inputOf, mentionedParts, type Prompt } from '../prompt/input.ts';
import { describeOutcomes } from '../prompt/outcomes.ts';
import { joinSections } from '../prompt/system.ts';
import type { GeminiAgent } from './agent.ts';
import { assemble, type Assembly } from './assembly.ts';
import { sessionCommands } from './commands.ts';
import type { SessionContext } from './definitions.ts';
import { lazy, type Lazy } from '../../base/lazy.ts';
import { type SendResult, TurnResult } from './result.ts';
import { setupCommands } from './setup-commands.ts';
import { compressTurns, type Expanded, forgetHistory, runTurn } from './turn.ts';

/** How long after its start a session waits for MCP servers: briefly, if there is a next prompt. */
const SERVER_GRACE_MS = { attended: 1000, alone: 10_000 };

export interface SendOptions {
  signal?: AbortSignal;
  /** Asked before each step for prompts that have come since the turn began. */
  more?: () => Prompt[];
}

type Events = AsyncGenerator<AgentEvent, void>;

/** One conversation, with its shell and its servers. It does one thing at a time. */
export class Session {
  readonly stats = new Stats();
  /** The model in use, once the session is ready. */
  model = '';
  /** @internal */
  assembly: Lazy<Assembly> = lazy(() => this.#assemble());
  #conversation: Conversation;
  /** What the SessionStart hooks added, once they have run. */
  #started?: Promise<string>;
  #heard: number;
  #activity?: Activity;
  readonly #warnings: string[] = [];

  /** @internal */
  constructor(
    readonly agent: GeminiAgent,
    readonly workspace: Workspace,
    conversation: Conversation,
  ) {
    this.#conversation = conversation;
    this.#heard = workspace.spool.lastHeard();
    workspace.onProposal = (path) => this.#activity?.emit({ type: 'proposal', path });
  }

  get id(): string {
    return this.#conversation.id;
  }

  /** The size of the conversation, in tokens. */
  get tokens(): number {
    return this.#conversation.tokens;
  }

  get transcript(): Content[] {
    return this.#conversation.history();
  }

  /**
   * Reads the settings, which throws if they are broken, and starts the session. A turn does this
   * by itself.
   */
  async ready(): Promise<void> {
    const { hooks } = await this.assembly();
    // A fork changes the id, which the caller is about to show.
    this.#claimConversation();
    if (!this.#activity) this.#conversation.release();
    await this.#start(hooks, this.#conversation.record.length > 0 ? 'resume' : 'startup');
  }

  /** Tells the session which files an editor has open, and the bytes of those that are unsaved. */
  setBuffers(buffers: EditorBuffer[]): void {
    this.workspace.setBuffers(buffers);
  }

  async commands(): Promise<Command[]> {
    const assembly = await this.assembly();
    return withUniqueNames([
      ...sessionCommands(this, assembly),
      ...setupCommands(assembly),
      ...assembly.customCommands,
      ...assembly.servers.commands(),
    ]);
  }

  /** What a tool or a hook of this session would be given. */
  async context(signal?: AbortSignal): Promise<SessionContext> {
    const activity = { ...this.#now(), ...(signal && { signal }) };
    const facts = {
      sessionId: this.id,
      transcript: this.transcript,
      cwd: this.agent.project.cwd,
      timestamp: new Date().toISOString(),
    };
    return {
      ...facts,
      ...(await this.assembly()).access(activity),
      signal: activity.signal,
      agent: this.agent,
      session: this,
    };
  }

  /** Runs a turn and yields what happens. A failure is thrown; a cancellation is not one. */
  sendStream(prompt: Prompt, { signal, more = () => [] }: SendOptions = {}): Events {
    return this.perform(signal, async (assembly, activity) => {
      await this.ready();
      const late = await assembly.servers.arrive(
        SERVER_GRACE_MS[this.agent.options.approve ? 'attended' : 'alone'],
        activity.signal,
      );
      const expand = (one: Prompt): Promise<Expanded> => this.#expand(one, assembly, activity);
      const expanded = await expand(prompt);
      if (expanded.parts.length === 0) return;
      if (late.length > 0)
        activity.emit({
          type: 'warning',
          text: `Going on while these MCP servers connect: ${late.join(', ')}.`,
        });
      const system = async (): Promise<string> =>
        joinSections(await assembly.system(), (await this.#started) ?? '');
      const turn = {
        assembly: { ...assembly, system },
        conversation: this.#conversation,
        model: this.model,
        reviews: () => this.takeReviews(),
        more,
        expand,
      };
      await runTurn(turn, expanded, activity);
    });
  }

  async send(prompt: Prompt, options?: SendOptions): Promise<SendResult> {
    const result = new TurnResult();
    for await (const event of this.sendStream(prompt, options)) result.add(event);
    return result;
  }

  /**
   * Runs the user's own command, with no approval. The model sees its output with the next prompt.
   */
  runShell(
    command: string,
    { inPlace = false, signal }: { inPlace?: boolean; signal?: AbortSignal } = {},
  ): Events {
    return this.perform(signal, async ({ toolbox }, activity) => {
      const call = { name: SHELL_TOOL, args: { command, in_place: inPlace } };
      const { output } = await runCall(
        call,
        { ...toolbox, invoke: (tool, args, context) => tool.run(args, context) },
        activity,
      );
      const text = `<user_command>\nThe user ran ${inPlace ? 'on the real files' : 'in the preview'}: ${command}\n${output}\n</user_command>`;
      this.#conversation.begin(`!${command}`);
      this.#conversation.add({ role: 'user', parts: [{ text }] });
    });
  }

  /** Ends the background jobs and the servers. */
  async close(): Promise<void> {
    const assembly = await this.assembly.ifMade();
    if (assembly) await this.#end(assembly.hooks, 'exit');
    this.assembly = lazy(() => this.#assemble());
    await assembly?.close();
  }

  /** Does `work` as a turn, and yields its events. @internal */
  perform(
    signal: AbortSignal | undefined,
    work: (assembly: Assembly, activity: Activity) => Promise<void>,
  ): Events {
    return streamOf(async (stream) => {
      if (this.#activity) throw new Failure('This session is in the middle of a turn.');
      let assembly: Assembly | undefined;
      const emit: Emit = (event) => {
        this.stats.record(event);
        assembly?.audit?.record(event, this.id);
        stream.emit(event);
      };
      this.#activity = { ...stream, emit };
      try {
        for (const text of this.#warnings.splice(0)) emit({ type: 'warning', text });
        assembly = await this.assembly();
        this.#claimConversation();
        await work(assembly, this.#activity);
        emit({ type: 'done', reason: stream.signal.aborted ? 'cancelled' : 'finished' });
      } catch (error) {
        if (error instanceof Halt) emit({ type: 'warning', text: error.message });
        else if (!stream.signal.aborted) throw error;
        emit({ type: 'done', reason: error instanceof Halt ? 'stopped' : 'cancelled' });
      } finally {
        this.#conversation.release();
        this.#activity = undefined;
      }
    }, signal);
  }

  /** Tells of the reviews that have ended since it was last called. @internal */
  takeReviews(): Part[] {
    const outcomes = this.workspace.spool.outcomes(this.#heard);
    const last = outcomes.at(-1);
    if (!last) return [];
    this.workspace.spool.markHeard((this.#heard = last.number));
    for (const outcome of outcomes) this.#activity?.emit({ type: 'outcome', outcome });
    return [{ text: describeOutcomes(outcomes, this.workspace) }];
  }

  /** @internal */
  async compress(activity: Activity): Promise<boolean> {
    return compressTurns(
      { assembly: await this.assembly(), conversation: this.#conversation, model: this.model },
      'manual',
      activity,
    );
  }

  /** Goes on with a saved conversation, or with a new one. @internal */
  async switchTo(id?: string): Promise<void> {
    const { state } = this.agent.project;
    const next = id ? Conversation.resume(state, id) : Conversation.start(state);
    const assembly = await this.assembly();
    await this.#end(assembly.hooks, 'clear');
    this.#conversation.release();
    this.#conversation = next;
    this.#claimConversation();
    forgetHistory(assembly);
    await this.#start(assembly.hooks, id ? 'resume' : 'clear');
  }

  #claimConversation(): void {
    const forkedFrom = this.#conversation.claim();
    if (!forkedFrom) return;
    const text = `The conversation ${forkedFrom} has gone on elsewhere, so this is a copy of it: ${this.id}.`;
    this.#now().emit({ type: 'warning', text });
  }

  #start(hooks: Assembly['hooks'], source: 'startup' | 'resume' | 'clear'): Promise<string> {
    return (this.#started ??= hooks.fire('SessionStart', { source }, this.#now(), source).then(
      ({ context }) => context,
      () => '',
    ));
  }

  async #end(hooks: Assembly['hooks'], reason: 'exit' | 'clear'): Promise<void> {
    if (this.#started) await hooks.fire('SessionEnd', { reason }, this.#now(), reason);
    this.#started = undefined;
  }

  /** The turn, or between turns an activity of which only warnings are kept. */
  #now(): Activity {
    const { onWarning = (text: string): void => void this.#warnings.push(text) } =
      this.agent.options;
    return (
      this.#activity ?? {
        signal: new AbortController().signal,
        emit: (event) => event.type === 'warning' && onWarning(event.text),
      }
    );
  }

  async #assemble(): Promise<Assembly> {
    const assembly = await assemble(this.agent.options, {
      workspace: this.workspace,
      warn: (text) => this.#now().emit({ type: 'warning', text }),
      model: () => this.model,
      activity: () => this.#now(),
      context: (signal) => this.context(signal),
      identity: () => ({ sessionId: this.id, transcriptPath: this.#conversation.begin() }),
    });
    const { env, settings, project } = assembly.config;
    this.model ||= resolveModel(
      this.agent.options.model || env.GEMINI_MODEL || settings.model?.name || undefined,
    );
    cleanUp(project.state);
    return assembly;
  }

  /** What a prompt sends to the model, which for most commands is nothing. */
  async #expand(prompt: Prompt, assembly: Assembly, activity: Activity): Promise<Expanded> {
    const input = inputOf(prompt);
    const { text } = input;
    const called = parseCommand(text);
    if (!called) {
      const attached = [
        ...contextParts(input, assembly),
        ...(await mentionedParts(text, assembly, activity)),
      ];
      return { text, parts: text.trim() ? [...attached, { text }] : attached };
    }
    const command = findCommand(await this.commands(), called.name);
    if (!command) throw new Failure(`There is no command /${called.name}. See /help.`, 'input');
    const result = await command.run(called.args, activity);
    if (typeof result === 'string') activity.emit({ type: 'info', text: result });
    return {
      text,
      parts: Array.isArray(result) ? [...contextParts(input, assembly), ...result] : [],
    };
  }
}
