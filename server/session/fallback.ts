import { join } from 'node:path';
import { type Activity, unlessAborted } from '../agent/events.ts';
import { editJson } from '../config/json.ts';
import { listGuests } from '../guest/known.ts';
import type { ModelError } from '../model/errors.ts';
import type { Models } from '../model/models.ts';
import type { Setup } from './setup.ts';

/** Offers the user another model, where theirs cannot be used. Make one for each turn. */
export class ModelFallback {
  /** The models, and the whole endpoints, that have met a limit or have refused. */
  readonly #exhausted = new Set<string>();

  constructor(
    private readonly setup: Setup,
    private readonly models: Models,
    private readonly activity: Activity,
  ) {}

  async afterMissingKey(): Promise<string | undefined> {
    const name = (await this.#suggest()) ?? listGuests(this.setup.config)[0];
    if (!name) return undefined;
    if (this.setup.options.offer) return this.#offer('There is no Gemini key.', name, true);
    this.activity.emit({
      type: 'warning',
      text: `There is no Gemini key, but -m ${name} would work.`,
    });
    return undefined;
  }

  async afterLimit(current: string, { details }: ModelError): Promise<string | undefined> {
    if (!this.setup.options.offer) return undefined;
    this.#exhausted.add(details.isPerModel ? current : this.models.parse(current).endpoint);
    const siblings = details.isBlocked ? await this.models.listAtSameEndpoint(current) : [];
    const name = siblings.find((one) => !this.#exhausted.has(one)) ?? (await this.#suggest());
    return name ? this.#offer(`${current}: ${details.summary}`, name, false) : undefined;
  }

  async #suggest(): Promise<string | undefined> {
    const { models } = this;
    const isExhausted = (name: string): boolean =>
      this.#exhausted.has(name) || this.#exhausted.has(models.parse(name).endpoint);
    return (await models.suggest(isExhausted, this.activity.signal))?.name;
  }

  async #offer(why: string, name: string, mayKeep: boolean): Promise<string | undefined> {
    const { setup } = this;
    const { signal, emit } = this.activity;
    const file = join(setup.config.locations.user, 'settings.json');
    const offer = {
      question: `${why} Go on with ${name}?`,
      always: mayKeep ? `make it your model, in ${file}` : undefined,
    };
    const { choice = 'no' } =
      (await unlessAborted(setup.options.offer?.(offer, signal), signal)) ?? {};
    if (choice === 'no') return undefined;
    if (choice === 'always' && mayKeep) editJson(file, ['geminiEmacs', 'model'], name);
    emit({ type: 'info', text: `The model is ${name}.` });
    return name;
  }
}
