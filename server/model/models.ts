import { errorMessage, Failure } from '../../base/errors.ts';
import { memoize } from '../../base/memo.ts';
import type { Config } from '../config/config.ts';
import { findBan, findEndpoint, listEndpointNames } from '../config/endpoints.ts';
import type { Protocol, ThinkingLevel } from '../config/schema.ts';
import { expandAlias, USUAL_MODELS } from './gemini/models.ts';
import { createGemini, isGeminiName } from './gemini/vendor.ts';
import type { ListedModel, CreateVendor, FindKey, Model, Vendor } from './model.ts';

const GEMINI = 'gemini';
/** A name that begins so is no model's, but another vendor's agent's. */
export const GUEST_PREFIX = 'guest/';

const VENDORS: Record<Protocol, () => Promise<{ createVendor: CreateVendor }>> = {
  ollama: () => import('./ollama/vendor.ts'),
  anthropic: () => import('./anthropic/vendor.ts'),
  openai: () => import('./openai/vendor.ts'),
  openrouter: () => import('./openai/vendor.ts'),
};

export interface ModelOptions {
  /** The level of thinking that the user has chosen, if any. */
  thinking?: () => ThinkingLevel | undefined;
  findKey?: FindKey;
}

/** The models that a session can use. A vendor's code is loaded when one of its models is. */
export class Models {
  readonly #opened = new Map<string, Model>();
  readonly #vendor = memoize(async (name): Promise<Vendor> => {
    const { env, settings } = this.config;
    if (name === GEMINI) return createGemini(env, settings);
    const endpoint = findEndpoint(name, this.config);
    const { createVendor } = await VENDORS[endpoint.protocol]();
    const timeoutMs = settings.model?.requestTimeoutMs;
    return createVendor(endpoint, { env, timeoutMs, findKey: this.options.findKey });
  });

  constructor(
    private readonly config: Config,
    private readonly options: ModelOptions = {},
  ) {}

  /** The name that the settings and the environment choose. */
  get defaultName(): string {
    const { env, settings } = this.config;
    return settings.geminiEmacs?.model || env.GEMINI_MODEL || settings.model?.name || 'flash';
  }

  /** The full name for `given`, and its two halves. It asks no server, and checks nothing. */
  parse(given: string): { name: string; endpoint: string; id: string } {
    const [, prefix = '', id = ''] = /^([^/]*)\/(.*)$/.exec(given) ?? [];
    const names = listEndpointNames(this.config.settings);
    const endpoint = names.find((one) => one.toLowerCase() === prefix.toLowerCase());
    if (endpoint) return { name: `${endpoint}/${id}`, endpoint, id };
    const name = expandAlias(given);
    return { name, endpoint: GEMINI, id: name };
  }

  /** False too for a name whose endpoint is not in the settings. */
  isGemini(name: string): boolean {
    const { env, settings } = this.config;
    if (name.startsWith(GUEST_PREFIX)) return false;
    return this.parse(name).endpoint === GEMINI && isGeminiName(name, env, settings);
  }

  /**
   * The model `given`, as its server describes it. Throws if it is no name, or is ruled out. A
   * server that is down is no failure yet: the first request says so.
   */
  async open(given: string, signal?: AbortSignal): Promise<Model> {
    const { name, endpoint, id } = this.parse(given);
    const { settings } = this.config;
    let model = this.#opened.get(name);
    if (!model) {
      this.#check(name, endpoint, id);
      const traits = await (await this.#vendor(endpoint)).open(id, signal);
      const { contextTokens } = settings.geminiEmacs?.models?.[name] ?? {};
      model = { ...traits, name, ...(contextTokens && { contextTokens, isContextAssumed: false }) };
      this.#opened.set(name, model);
    }
    const level = this.options.thinking?.() ?? settings.geminiEmacs?.thinking;
    const { levels } = model;
    model.thinking = !level || !levels || levels.includes(level) ? level : levels[0];
    return model;
  }

  /** For a conversation with another vendor: throws if `given` would take it to Google by a slip. */
  checkSwitchToGemini(given: string): void {
    const { name, endpoint } = this.parse(given);
    if (endpoint === GEMINI && !/^(models\/)?gem(ini|ma)-/.test(name))
      throw this.#describeSlip(name);
  }

  /** What is known of a model that has been opened. */
  peek(name: string): Model | undefined {
    return this.#opened.get(name);
  }

  /** How long one result may be, which is about a fifth of the model's context. */
  countResultChars(name: string): number {
    return Math.floor((this.peek(name)?.contextTokens ?? Infinity) * 0.75);
  }

  /** Has the servers asked again whose answer may have changed. */
  refresh(): void {
    for (const [name, { isCacheable }] of this.#opened) if (!isCacheable) this.#opened.delete(name);
  }

  /**
   * The model that a subagent or a hook names. But what a local model has been told stays on this
   * machine, and a Gemini model is of no use without a key: then it is `current`.
   */
  async openOverride(current: Model, wanted: string, signal?: AbortSignal): Promise<Model> {
    const { endpoint } = this.parse(wanted);
    const isLocal = endpoint !== GEMINI && findEndpoint(endpoint, this.config).isLocal;
    if (current.isLocal && !isLocal) return current;
    const model = await this.open(wanted, signal);
    const isWorse = current.isLocal
      ? !model.isLocal
      : model.credentialsError && !current.credentialsError;
    return isWorse ? current : model;
  }

  /** What each endpoint that is set up has now. One that cannot say gives its reason. */
  async list(signal?: AbortSignal): Promise<{ choices: ListedModel[]; problems: string[] }> {
    const lists = await Promise.allSettled(this.#allowed().map((one) => this.#listAt(one, signal)));
    return {
      choices: lists.flatMap((list) => (list.status === 'fulfilled' ? list.value : [])),
      problems: lists.flatMap((list) =>
        list.status === 'rejected' ? errorMessage(list.reason) : [],
      ),
    };
  }

  /** A model to offer. Endpoints are asked in turn, since looking for a key may ask for a passphrase. */
  async suggest(
    isSpent: (name: string) => boolean,
    signal?: AbortSignal,
  ): Promise<ListedModel | undefined> {
    for (const endpoint of this.#allowed()) {
      const choices = await this.#listAt(endpoint, signal).catch(() => []);
      const found = choices.find(({ name, isSuggested }) => isSuggested && !isSpent(name));
      if (found) return found;
    }
    return undefined;
  }

  /** The models of the same endpoint as `name`. No other server is asked, nor is Google. */
  async listAtSameEndpoint(name: string): Promise<string[]> {
    const { endpoint } = this.parse(name);
    if (endpoint === GEMINI) return this.isGemini(name) ? USUAL_MODELS : [];
    return (await this.#listAt(endpoint).catch(() => [])).map((one) => one.name);
  }

  #allowed(): string[] {
    const { settings } = this.config;
    return [GEMINI, ...listEndpointNames(settings)].filter((name) => !findBan(name, settings));
  }

  async #listAt(endpoint: string, signal?: AbortSignal): Promise<ListedModel[]> {
    const prefix = endpoint === GEMINI ? '' : `${endpoint}/`;
    const choices = await (await this.#vendor(endpoint)).list(signal);
    return choices.map((one) => ({ ...one, name: prefix + one.name }));
  }

  #describeSlip(name: string): Failure {
    const known = listEndpointNames(this.config.settings)
      .map((one) => `${one}/`)
      .join(', ');
    return new Failure(
      `${name} is not Gemini's, and names no endpoint. They are ${known}.`,
      'input',
    );
  }

  #check(name: string, endpoint: string, id: string): void {
    const { settings } = this.config;
    if (!id) throw new Failure(`Name a model after ${name}. /model lists them.`, 'input');
    // Otherwise a slip in a local model's name would send the prompt to Google.
    if (endpoint === GEMINI && !this.isGemini(name)) throw this.#describeSlip(name);
    const ban = findBan(endpoint, settings);
    if (ban) throw new Failure(`${name} is ruled out by ${ban}.`, 'auth');
  }
}
