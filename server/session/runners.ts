import { Failure } from '../../base/errors.ts';
import type { Activity } from '../agent/events.ts';
import type { ApprovalMode } from '../config/schema.ts';
import type { Guest } from '../guest/guest.ts';
import { listGuests, parseGuest } from '../guest/known.ts';
import type { Option } from '../guest/options.ts';
import type { Message } from '../model/messages.ts';
import type { ListedModel } from '../model/model.ts';
import type { Command } from '../prompt/command.ts';
import type { GuestRunner } from './guest-turn.ts';
import { ModelRunner } from './model-turn.ts';
import type { SessionState } from './state.ts';
import type { RunnerParts, TurnRunner } from './turn.ts';

/** What comes before one of the guest's own modes and models, in /mode and /model. */
export const OPTION_PREFIX = 'guest:';

/** Chooses a session's TurnRunner by its model's name, and keeps the guest that is running. */
export class Runners {
  readonly #own: ModelRunner;
  #guest?: GuestRunner;
  #isClosed = false;

  constructor(
    private readonly parts: RunnerParts,
    private readonly session: SessionState,
  ) {
    this.#own = new ModelRunner(parts, session);
  }

  /** The guest that is running, if any. */
  get guest(): Guest | undefined {
    return this.#guest?.guest;
  }

  /** The approval mode in effect. An unconfined guest runs its commands freely in any case. */
  get effectiveMode(): ApprovalMode {
    const { mode } = this.parts.setup.policy;
    return mode === 'confined' && this.guest && !this.guest.process.jail ? 'default' : mode;
  }

  /** The size of the context, once the model or the guest has been used. */
  get contextTokens(): number | undefined {
    const { models } = this.parts.services;
    return this.guest?.usage?.size ?? models.peek(this.session.model)?.contextTokens;
  }

  /** The runner for the session's model. This ends a guest that the user has switched away from. */
  async current(): Promise<TurnRunner> {
    return (await this.#findGuest()) ?? this.#own;
  }

  /** The same, prepared. It is looked up again, since a user who has no key may switch model. */
  async prepare(activity: Activity): Promise<TurnRunner> {
    await (await this.current()).prepare(activity);
    return this.current();
  }

  /** Gets one answer that knows nothing of the conversation, from `model` or else the session's. */
  async askWithoutHistory(
    system: string,
    messages: Message[],
    activity: Activity,
    model?: string,
  ): Promise<string> {
    if (!model) return (await this.prepare(activity)).ask(system, messages, activity);
    if (parseGuest(model)) throw new Failure(`Switch to ${model} with /model first.`, 'input');
    return this.#own.ask(system, messages, activity, model);
  }

  /** Answers from the conversation so far, and adds nothing to it. */
  async askAside(question: string, activity: Activity): Promise<string> {
    if (!question) throw new Failure('Type /btw, and a question.', 'input');
    return (await this.prepare(activity)).askAside(question, activity);
  }

  /** Starts the guest, if there is one, and waits until it has said what it offers. */
  async startGuest(): Promise<Guest | undefined> {
    const isKnown = this.guest?.sessionId;
    const guest = await (await this.#findGuest())?.start();
    if (!isKnown) await guest?.waitUntilQuiet();
    return guest;
  }

  /** The guest's slash commands, each of which is a prompt to it. */
  commands(): Command[] {
    return (this.guest?.commands ?? []).map(({ name, description }) => ({
      name,
      description,
      owner: 'guest',
      run: (args) => [{ text: `/${name} ${args}`.trim() }],
    }));
  }

  /** The guest's own modes, or its other settings, as they are typed. */
  listOptions(areModes: boolean): (ListedModel & { option: Option; value: string })[] {
    return (this.guest?.options ?? [])
      .filter(({ category }) => (category === 'mode') === areModes)
      .flatMap((option) =>
        option.values.map(({ value, name }) => {
          const note = `${name}${value === option.current ? ', in use' : ''}`;
          const kind = /^model?$/.test(option.category) ? '' : `${option.category}=`;
          return { name: OPTION_PREFIX + kind + value, note, option, value };
        }),
      );
  }

  /** Sets one of those, given as it is typed, and says so. */
  async setOption(typed: string, isMode: boolean): Promise<string> {
    const guest = await this.startGuest();
    if (!guest) throw new Failure(`${typed} needs a guest. /model lists them.`, 'input');
    const all = this.listOptions(isMode);
    const found = all.find(({ name }) => name === typed);
    if (!found) {
      const names = all.map(({ name }) => name).join(', ');
      throw new Failure(`${guest.name} has ${names || 'none to choose from'}.`, 'input');
    }
    await guest.set(found.option, found.value);
    return `The ${found.option.category.replace('_', ' ')} of ${guest.name} is ${found.value}.`;
  }

  /** All that /model can switch to. */
  async listModels(signal?: AbortSignal): Promise<{ choices: ListedModel[]; problems: string[] }> {
    const { choices, problems } = await this.parts.services.models.list(signal);
    const own = this.listOptions(false).map(({ name, note }) => ({ name, note }));
    const guests = listGuests(this.parts.setup.config).map((name) => ({
      name,
      note: 'an agent of its own',
    }));
    return { choices: [...own, ...choices, ...guests], problems };
  }

  close(): Promise<void> {
    this.#isClosed = true;
    return this.closeGuest();
  }

  async closeGuest(): Promise<void> {
    const guest = this.#guest;
    this.#guest = undefined;
    await guest?.close();
  }

  async #findGuest(): Promise<GuestRunner | undefined> {
    const name = parseGuest(this.session.model);
    if (this.#guest && this.#guest.name !== name) await this.closeGuest();
    if (name === undefined) return undefined;
    const { GuestRunner } = await import('./guest-turn.ts');
    if (this.#isClosed) throw new Failure('The session has ended.');
    return (this.#guest ??= new GuestRunner(name, this.parts, this.session));
  }
}
