import type { Content, Part } from '@google/genai';
import { cleanUp } from '../../proposals/cleanup.ts';
import { Failure } from '../../proposals/errors.ts';
import type { EditorBuffer, Workspace } from '../../proposals/workspace.ts';
import { runCall } from '../agent/calls.ts';
import { compress } from '../agent/compress.ts';
import { Conversation } from '../agent/conversation.ts';
import { type Activity, type AgentEvent, type Emit, Halt, streamOf } from '../agent/events.ts';
import { runLoop } from '../agent/loop.ts';
import { Stats } from '../agent/stats.ts';
import { INPUT_TOKENS, resolveModel } from '../model/models.ts';
import { textOf } from '../model/reply.ts';
import { SHELL_TOOL } from '../policy/rules.ts';
import { type Command, parseCommand } from '../prompt/command.ts';
import { contextParts, inputOf, mentionedParts, type Prompt } from '../prompt/input.ts';
import { describeOutcomes } from '../prompt/outcomes.ts';
import { assemble, type Assembly } from './assembly.ts';
import { sessionCommands } from './commands.ts';
import { lazy, type Lazy } from './lazy.ts';
import type { GeminiAgentOptions } from './options.ts';
import { type SendResult, TurnResult } from './result.ts';

export interface SendOptions {
  signal?: AbortSignal;
  /** Asked before each step for prompts that have come since the turn began. */
  more?: () => Prompt[];
}

/** One conversation, with its shell and its servers. It does one thing at a time. */
export class Session {
  readonly stats = new Stats();
  /** The model in use, once the session is ready. */
  model = '';
  #assembly: Lazy<Assembly>;
  #heard: number;
  #emit?: Emit;
  readonly #warnings: string[] = [];

  constructor(
    private readonly options: GeminiAgentOptions,
    private readonly workspace: Workspace,
    private conversation: Conversation,
  ) {
    this.#assembly = lazy(() => this.#assemble());
    this.#heard = workspace.spool.lastHeard();
    workspace.onProposal = (path) => this.#emit?.({ type: 'proposal', path });
  }

  get id(): string {
    return this.conversation.id;
  }

  /** Whether there is anything to resume. */
  get isSaved(): boolean {
    return this.conversation.record.length > 0;
  }

  /** The size of the conversation, in tokens. */
  get tokens(): number {
    return this.conversation.tokens;
  }

  get transcript(): Content[] {
    return this.conversation.history();
  }

  /** Reads the settings, and throws if they are broken. A turn does this by itself. */
  async ready(): Promise<void> {
    await this.#assembly();
  }

  /** Tells the session which files an editor has open, and the bytes of those that are unsaved. */
  setBuffers(buffers: EditorBuffer[]): void {
    this.workspace.setBuffers(buffers);
  }

  async commands(): Promise<Command[]> {
    return sessionCommands(this, await this.#assembly());
  }

  /** Runs a turn and yields what happens. A failure is thrown; a cancellation is not one. */
  sendStream(prompt: Prompt, { signal, more }: SendOptions = {}): AsyncGenerator<AgentEvent, void> {
    return this.#stream(signal, async (assembly, activity) => {
      const parts = await this.#expand(prompt, assembly, activity);
      if (parts.length > 0)
        await this.#converse(inputOf(prompt).text, parts, assembly, activity, more);
    });
  }

  async send(prompt: Prompt, options?: SendOptions): Promise<SendResult> {
    const result = new TurnResult();
    for await (const event of this.sendStream(prompt, options)) result.add(event);
    return result;
  }

  /** Runs the user's own command, with no approval. The model sees its output with the next prompt. */
  runShell(
    command: string,
    { inPlace = false, signal }: { inPlace?: boolean; signal?: AbortSignal } = {},
  ): AsyncGenerator<AgentEvent, void> {
    return this.#stream(signal, async ({ toolbox }, activity) => {
      const call = { name: SHELL_TOOL, args: { command, in_place: inPlace } };
      const { output } = await runCall(
        call,
        { ...toolbox, invoke: (tool, args, context) => tool.run(args, context) },
        activity,
      );
      const text = `<user_command>\nThe user ran ${inPlace ? 'on the real files' : 'in the preview'}: ${command}\n${output}\n</user_command>`;
      this.conversation.begin(`!${command}`);
      this.conversation.add({ role: 'user', parts: [{ text }] });
    });
  }

  async compress(activity: Activity): Promise<boolean> {
    const { generate, reader } = await this.#assembly();
    const compressed = await compress(this.conversation, this.model, generate, activity);
    if (compressed) reader.forget();
    return compressed;
  }

  /** Goes on with a saved conversation, or with a new one. */
  async switchTo(id?: string): Promise<void> {
    const { state } = this.workspace.project;
    this.conversation = id ? Conversation.resume(state, id) : Conversation.start(state);
    (await this.#assembly()).reader.forget();
  }

  /** The last few things that were said, to show on resuming. */
  recap(): string {
    const lines = this.conversation.record.flatMap(({ role, parts = [] }) => {
      const text =
        role === 'user'
          ? (parts.findLast((part) => part.text && !part.text.startsWith('<'))?.text ?? '')
          : textOf(parts);
      return text ? [`${role === 'user' ? '> ' : ''}${text.slice(0, 2000)}`] : [];
    });
    return [`Resumed ${this.id}.`, ...lines.slice(-10)].join('\n');
  }

  /** Reads the settings again, and starts the shell and the servers afresh. */
  async reload(): Promise<Assembly> {
    await this.close();
    return this.#assembly();
  }

  /** Ends the background jobs and the servers. */
  async close(): Promise<void> {
    const assembly = await this.#assembly.ifMade();
    this.#assembly = lazy(() => this.#assemble());
    await assembly?.close();
  }

  async #assemble(): Promise<Assembly> {
    const warn = (text: string): void => {
      if (this.#emit) this.#emit({ type: 'warning', text });
      else if (this.options.onWarning) this.options.onWarning(text);
      else this.#warnings.push(text);
    };
    const assembly = await assemble(this.options, this.workspace, warn);
    const { env, settings, project } = assembly.config;
    this.model ||= resolveModel(
      this.options.model || env.GEMINI_MODEL || settings.model?.name || undefined,
    );
    cleanUp(project.state);
    return assembly;
  }

  #stream(
    signal: AbortSignal | undefined,
    work: (assembly: Assembly, activity: Activity) => Promise<void>,
  ): AsyncGenerator<AgentEvent, void> {
    return streamOf(async (activity) => {
      if (this.#emit) throw new Failure('This session is in the middle of a turn.');
      const emit: Emit = (event) => {
        this.stats.record(event);
        activity.emit(event);
      };
      this.#emit = emit;
      try {
        for (const text of this.#warnings.splice(0)) emit({ type: 'warning', text });
        await work(await this.#assembly(), { ...activity, emit });
        emit({ type: 'done', reason: activity.signal.aborted ? 'cancelled' : 'finished' });
      } catch (error) {
        if (error instanceof Halt) emit({ type: 'warning', text: error.message });
        else if (!activity.signal.aborted) throw error;
        emit({ type: 'done', reason: error instanceof Halt ? 'stopped' : 'cancelled' });
      } finally {
        this.#emit = undefined;
      }
    }, signal);
  }

  /** What a prompt sends to the model, which for most commands is nothing. */
  async #expand(prompt: Prompt, assembly: Assembly, activity: Activity): Promise<Part[]> {
    const input = inputOf(prompt);
    const called = parseCommand(input.text);
    if (!called) {
      const attached = [
        ...contextParts(input, assembly),
        ...(await mentionedParts(input.text, assembly, activity.emit)),
      ];
      return input.text.trim() ? [...attached, { text: input.text }] : attached;
    }
    const command = (await this.commands()).find(({ name }) => name === called.name);
    if (!command) throw new Failure(`There is no command /${called.name}. See /help.`, 'input');
    const result = await command.run(called.args, activity);
    if (typeof result === 'string') activity.emit({ type: 'info', text: result });
    return Array.isArray(result) ? [...contextParts(input, assembly), ...result] : [];
  }

  async #converse(
    title: string,
    parts: Part[],
    assembly: Assembly,
    activity: Activity,
    more?: () => Prompt[],
  ): Promise<void> {
    const { conversation, model } = this;
    const {
      maxSessionTurns = -1,
      compressionThreshold = 0.5,
      disableLoopDetection,
    } = assembly.config.settings.model ?? {};
    const changed = assembly.reader.takeChanged();
    const stale =
      changed.length > 0
        ? [
            {
              text: `<changed>These files differ from what you last read: ${changed.join(', ')}</changed>`,
            },
          ]
        : [];
    activity.emit({ type: 'prompt', text: title });
    conversation.begin(title);
    conversation.add({ role: 'user', parts: [...this.#reviews(activity), ...stale, ...parts] });
    await runLoop(
      {
        ...assembly,
        conversation,
        model,
        maxSteps: maxSessionTurns < 0 ? undefined : maxSessionTurns,
        allowRepetition: disableLoopDetection,
        makeRoom: async (force) =>
          (force || conversation.tokens > compressionThreshold * INPUT_TOKENS) &&
          this.compress(activity),
        news: async () => {
          const news = this.#reviews(activity);
          for (const prompt of more?.() ?? [])
            news.push(...(await this.#expand(prompt, assembly, activity)));
          return news;
        },
      },
      activity,
    );
  }

  /** Tells of the reviews that have ended since the last request. */
  #reviews({ emit }: Activity): Part[] {
    const outcomes = this.workspace.spool.outcomes(this.#heard);
    const last = outcomes.at(-1);
    if (!last) return [];
    this.workspace.spool.markHeard((this.#heard = last.number));
    for (const outcome of outcomes) emit({ type: 'outcome', outcome });
    return [{ text: describeOutcomes(outcomes, this.workspace) }];
  }
}
