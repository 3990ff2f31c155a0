import { Failure } from '../../base/errors.ts';
import { nextNumber } from '../../proposals/spool/records.ts';
import { compress } from '../agent/compress.ts';
import type { Conversation } from '../agent/conversation.ts';
import type { Activity } from '../agent/events.ts';
import { type Loop, runLoop } from '../agent/loop.ts';
import { withStubs } from '../agent/stubs.ts';
import { aroundModel } from '../hooks/around-model.ts';
import { haltIfDenied } from '../hooks/hooks.ts';
import { MissingKey, ModelError } from '../model/errors.ts';
import { type Generate, withoutTextEvents } from '../model/generate.ts';
import { shapeHistory } from '../model/history.ts';
import { joinText, listCalls, type Message, type Part, userMessage } from '../model/messages.ts';
import type { Model } from '../model/model.ts';
import { describeProject } from '../prompt/project-map.ts';
import { Conflicts } from '../prompt/outcomes.ts';
import { joinSections } from '../prompt/system.ts';
import { ModelFallback } from './fallback.ts';
import type { SessionState } from './state.ts';
import { forgetHistory } from './toolkit.ts';
import { ASIDE, type Expanded, type RunnerParts, type Turn, type TurnRunner } from './turn.ts';

/** How often an AfterAgent hook may send the model back to work in one turn. */
const MAX_RETRIES = 10;
/** How many messages pass before a refused summary is asked for again. */
const SUMMARY_PAUSE = 20;

/** Runs turns with our own loop: a model and its tools, between the hooks. */
export class ModelRunner implements TurnRunner {
  readonly #conflicts: Conflicts;
  #noSummaryBefore = 0;

  constructor(
    private readonly parts: RunnerParts,
    private readonly session: SessionState,
  ) {
    this.#conflicts = new Conflicts(parts.services.finder.workspace);
  }

  /** Opens the model. If it is Gemini and there is no key, offers another. */
  async prepare(activity: Activity): Promise<void> {
    const { setup, services } = this.parts;
    const { models } = services;
    models.refresh();
    const { name, credentialsError } = await this.#openModel(activity);
    const lacksKey = credentialsError instanceof MissingKey && models.isGemini(name);
    const other = lacksKey && (await new ModelFallback(setup, models, activity).afterMissingKey());
    this.session.model = other || name;
  }

  async run(turn: Turn, activity: Activity): Promise<void> {
    const { conversation, prompt } = turn;
    const model = await this.#openModel(activity);
    const parts = await this.#runPromptHooks(prompt, activity);
    const changed = this.parts.toolkit.reader.takeChanged().join(', ');
    const { finder } = this.parts.services;
    const notes = [
      conversation.record.every(({ role }) => role === 'user') && describeProject(finder),
      changed && `<changed>These files differ from what you last read: ${changed}</changed>`,
      this.#conflicts.take('all'),
    ];
    conversation.begin(prompt.text);
    this.#noteModel(conversation, model);
    conversation.beginTurn(prompt.text, nextNumber());
    conversation.add({
      role: 'user',
      parts: [...turn.takeOutcomes(), ...notes.flatMap((text) => (text ? { text } : []))],
    });
    conversation.add({ role: 'user', parts });

    const loop = this.#createLoop(turn, model, activity);
    for (let retries = 0; ; retries++) {
      const promptResponse = await runLoop(loop, activity);
      const input = { prompt: prompt.text, promptResponse, stopHookActive: retries > 0 };
      const after = await this.parts.services.hooks.fire('AfterAgent', input, activity);
      if (after.outputs.some((output) => output.clearContext)) {
        conversation.replace([]);
        forgetHistory(this.parts.toolkit);
      }
      // A denial sends the model back to work, until the retries are used up and it ends the turn.
      if (after.halt || !after.denial || retries === MAX_RETRIES) return haltIfDenied(after);
      activity.emit({ type: 'warning', text: `A hook sent the model back: ${after.denial}` });
      conversation.add(userMessage(after.denial));
    }
  }

  /** `name` chooses a model in place of the session's. */
  async ask(
    system: string,
    messages: Message[],
    activity: Activity,
    name?: string,
  ): Promise<string> {
    const { models } = this.parts.services;
    const model = await (name ? models.open(name, activity.signal) : this.#openModel(activity));
    return this.#generate({ model, system, messages }, activity);
  }

  /** It repeats the conversation's last request, tools and all, so that a cache can serve it. */
  async askAside(question: string, activity: Activity): Promise<string> {
    const { record, stubbed } = this.session.conversation;
    // In mid-turn, the last calls may have no results yet.
    const settled = listCalls(record.at(-1)).length > 0 ? record.slice(0, -1) : record;
    const request = {
      model: await this.#openModel(activity),
      system: await this.#makeSystemPrompt((await this.parts.services.sessionHooks.context) ?? ''),
      tools: this.parts.toolkit.toolbox.offered(),
      messages: shapeHistory([...withStubs(settled, stubbed), userMessage(`${ASIDE} ${question}`)]),
      think: true,
    };
    const answer = await this.#generate(request, activity);
    return answer || 'The model would have to use a tool for that. Ask it in a prompt.';
  }

  async #makeSystemPrompt(context: string): Promise<string> {
    const { setup, services, toolkit } = this.parts;
    return joinSections(
      setup.systemPrompt(() => toolkit.toolbox.offered().map(({ name }) => name)),
      toolkit.memory.text,
      ...services.servers.instructions(),
      ...(await setup.instructions()),
      context,
    );
  }

  async #generate(request: Parameters<Generate>[0], activity: Activity): Promise<string> {
    const { parts, warning } = await aroundModel(this.parts.services)(
      request,
      withoutTextEvents(activity),
    );
    if (warning) throw new Failure(warning);
    return joinText(parts);
  }

  async compress(activity: Activity, trigger: 'auto' | 'manual' = 'manual'): Promise<boolean> {
    const { hooks, generate } = this.parts.services;
    const [conversation, model] = [this.session.conversation, await this.#openModel(activity)];
    await hooks.fire('PreCompress', { trigger }, activity, trigger);
    const compressed = await compress(conversation, model, generate, activity);
    if (compressed) forgetHistory(this.parts.toolkit);
    return compressed;
  }

  #openModel({ signal }: Activity): Promise<Model> {
    const { models } = this.parts.services;
    if (this.session.conversation.model) models.checkSwitchToGemini(this.session.model);
    return models.open(this.session.model, signal);
  }

  /** Records another vendor's model, so that resuming does not send its conversation to Google. */
  #noteModel(conversation: Conversation, { name }: Model): void {
    conversation.noteModel(this.parts.services.models.isGemini(name) ? '' : name);
  }

  /** Only warns if the API refuses to summarize, since an error would recur at every request. */
  async #tryCompressing(turn: Turn, activity: Activity): Promise<boolean> {
    if (turn.conversation.record.length < this.#noSummaryBefore) return false;
    try {
      return await this.compress(activity, 'auto');
    } catch (error) {
      if (!(error instanceof ModelError && /^(refused|overflow|unusable)$/.test(error.category)))
        throw error;
      this.#noSummaryBefore = turn.conversation.record.length + SUMMARY_PAUSE;
      activity.emit({
        type: 'warning',
        text: `The conversation was not compressed: ${error.message}`,
      });
      return false;
    }
  }

  /** Takes a prompt through the BeforeAgent hooks, and gives what to send. */
  async #runPromptHooks({ text, parts }: Expanded, activity: Activity): Promise<Part[]> {
    const verdict = await this.parts.services.hooks.fire('BeforeAgent', { prompt: text }, activity);
    haltIfDenied(verdict);
    activity.emit({ type: 'prompt', text });
    return verdict.context ? [{ text: verdict.context }, ...parts] : parts;
  }

  /** A prompt that fails is reported, and does not end the turn that it came in. */
  async #takeTypedPrompts(turn: Turn, activity: Activity): Promise<Part[]> {
    const parts: Part[] = [];
    for (const expand of turn.takeTyped()) {
      try {
        parts.push(...(await this.#runPromptHooks(await expand(), activity)));
      } catch (error) {
        if (!(error instanceof Failure)) throw error;
        activity.emit({ type: 'warning', text: `Not sent: ${error.message}` });
      }
    }
    return parts;
  }

  #createLoop(turn: Turn, model: Model, activity: Activity): Loop {
    const { setup, services, toolkit } = this.parts;
    const { toolbox } = toolkit;
    const { conversation } = turn;
    const fallback = new ModelFallback(setup, services.models, activity);
    const {
      maxSessionTurns = -1,
      // The instructions and tools alone take a good part of a small context.
      compressionThreshold = model.contextTokens < 64_000 ? 0.65 : 0.5,
      disableLoopDetection,
    } = setup.config.settings.model ?? {};
    const loop: Loop = {
      conversation,
      model,
      replaceModel: async (limit) => {
        const name = await fallback.afterLimit(loop.model.name, limit);
        if (!name) return undefined;
        this.session.model = name;
        const next = await this.#openModel(activity);
        this.#noteModel(conversation, next);
        return next;
      },
      toolbox,
      generate: aroundModel(services),
      maxSteps: maxSessionTurns < 0 ? undefined : maxSessionTurns,
      onStubbed: () => forgetHistory(toolkit),
      allowRepetition: disableLoopDetection,
      system: () => this.#makeSystemPrompt(turn.context),
      compressIfNeeded: async (force) =>
        (force || conversation.tokens > compressionThreshold * loop.model.contextTokens) &&
        this.#tryCompressing(turn, activity),
      takeUpdates: async () => {
        const typed = await this.#takeTypedPrompts(turn, activity);
        const conflicts = this.#conflicts.take('new');
        return [...turn.takeOutcomes(), ...(conflicts ? [{ text: conflicts }] : []), ...typed];
      },
    };
    return loop;
  }
}
