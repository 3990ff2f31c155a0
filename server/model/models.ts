import { errorMessage, Failure } from '../../base/errors.ts';
import { memoize } from '../../base/memo.ts';
import type { Config } from '../config/config.ts';
import { findBan, findEndpoint, listEndpointNames } from '../config/endpoints.ts';
import type { ThinkingLevel } from '../config/schema.ts';
import { isSignedIn, locateStore } from './chatgpt/store.ts';
import { expandAlias, USUAL_MODELS } from './gemini/models.ts';
import { createGemini, isGeminiName } from './gemini/vendor.ts';
import type { FindKey, ListedModel, Model, Vendor, VendorOptions } from './model.ts';

const GEMINI = 'gemini';
/** Begins the name of a guest (another vendor's agent), which is chosen like a model. */
export const GUEST_PREFIX = 'guest/';

interface ModelOptions {
  /** The level of thinking that the user has chosen, if any. */
  thinking?: () => ThinkingLevel | undefined;
  findKey?: FindKey;
}

/** The models that a session can use. */
export class Models {
  readonly #opened = new Map<string, Model>();
  readonly #vendorWithKey = memoize(async (name): Promise<Vendor> => {
    if (name === GEMINI) return createGemini(this.config.env, this.config.settings);
    const endpoint = findEndpoint(name, this.config);
    const { VENDORS } = await import('./vendors.ts');
    return VENDORS[endpoint.protocol](endpoint, this.#vendorOptions);
  });
  readonly #vendorWithPlan = memoize(async (name): Promise<Vendor> => {
    const { createChatGpt } = await import('./vendors.ts');
    const store = locateStore(this.config.project);
    return createChatGpt(findEndpoint(name, this.config), this.#vendorOptions, store);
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

  /** Expands an alias, and splits the name into endpoint and id. Nothing is checked. */
  parse(given: string): { name: string; endpoint: string; id: string } {
    const [, prefix = '', id = ''] = /^([^/]*)\/(.*)$/.exec(given) ?? [];
    const names = listEndpointNames(this.config.settings);
    const endpoint = names.find((one) => one.toLowerCase() === prefix.toLowerCase());
    if (endpoint) return { name: `${endpoint}/${id}`, endpoint, id };
    const name = expandAlias(given);
    return { name, endpoint: GEMINI, id: name };
  }

  /** Whether a request for `name` would go to Google. False for an unknown `typo/model`. */
  isGemini(name: string): boolean {
    const { env, settings } = this.config;
    if (name.startsWith(GUEST_PREFIX)) return false;
    return this.parse(name).endpoint === GEMINI && isGeminiName(name, env, settings);
  }

  /**
   * The model `given`, as its server describes it. Throws if the name is invalid or forbidden. A
   * server that is down is reported in `problem`, and by the first request.
   */
  async open(given: string, signal?: AbortSignal): Promise<Model> {
    const { name, endpoint, id } = this.parse(given);
    const { settings } = this.config;
    let model = this.#opened.get(name);
    if (!model) {
      this.#check(name, endpoint, id);
      const vendor = await this.#vendor(endpoint);
      const profile = await vendor.open(id, signal);
      const { contextTokens } = settings.geminiEmacs?.models?.[name] ?? {};
      model = { ...profile, name };
      if (contextTokens) model = { ...model, contextTokens, isContextAssumed: false };
      this.#opened.set(name, model);
    }
    const level = this.options.thinking?.() ?? settings.geminiEmacs?.thinking;
    model.thinking = level && findNearestLevel(level, model.levels);
    return model;
  }

  /** Throws if a mistyped name would send another vendor's conversation to Google. */
  checkSwitchToGemini(given: string): void {
    const { name, endpoint } = this.parse(given);
    if (endpoint === GEMINI && !/^(models\/)?gem(ini|ma)-/.test(name))
      throw this.#unknownName(name);
  }

  /** What is known of a model that has been opened. */
  peek(name: string): Model | undefined {
    return this.#opened.get(name);
  }

  /** The most characters for one tool result: a fifth of the context, at four characters a token. */
  countResultChars(name: string): number {
    return Math.floor((this.peek(name)?.contextTokens ?? Infinity) * 0.75);
  }

  /** Forgets the profiles that may have changed, so that `open` fetches them again. */
  refresh(): void {
    for (const [name, { isCacheable, isOnPlan = false }] of this.#opened)
      if (!isCacheable || isOnPlan !== this.#usesPlan(this.parse(name).endpoint))
        this.#opened.delete(name);
  }

  /**
   * Opens the model that a subagent or a hook asks for. Gives `current` instead if `wanted` lacks a
   * key, or is remote while `current` is local, since that conversation must not leave the machine.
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

  /** The models of every endpoint that is set up, and the errors of those that did not answer. */
  async list(signal?: AbortSignal): Promise<{ choices: ListedModel[]; problems: string[] }> {
    const lists = await Promise.allSettled(
      this.#listAllowedEndpoints().map((one) => this.#listAt(one, signal)),
    );
    return {
      choices: lists.flatMap((list) => (list.status === 'fulfilled' ? list.value : [])),
      problems: lists.flatMap((list) =>
        list.status === 'rejected' ? errorMessage(list.reason) : [],
      ),
    };
  }

  /** A model to offer. Endpoints are asked in turn, since finding a key may need a passphrase. */
  async suggest(
    isUsedUp: (name: string) => boolean,
    signal?: AbortSignal,
  ): Promise<ListedModel | undefined> {
    for (const endpoint of this.#listAllowedEndpoints()) {
      const choices = await this.#listAt(endpoint, signal).catch(() => []);
      const found = choices.find(({ name, isSuggested }) => isSuggested && !isUsedUp(name));
      if (found) return found;
    }
    return undefined;
  }

  /** The models of the same endpoint as `name`. For Gemini they are a fixed list. */
  async listAtSameEndpoint(name: string): Promise<string[]> {
    const { endpoint } = this.parse(name);
    if (endpoint === GEMINI) return this.isGemini(name) ? USUAL_MODELS : [];
    return (await this.#listAt(endpoint).catch(() => [])).map((one) => one.name);
  }

  get #vendorOptions(): VendorOptions {
    const { env, settings } = this.config;
    return { env, timeoutMs: settings.model?.requestTimeoutMs, findKey: this.options.findKey };
  }

  #vendor(endpoint: string): Promise<Vendor> {
    return this.#usesPlan(endpoint)
      ? this.#vendorWithPlan(endpoint)
      : this.#vendorWithKey(endpoint);
  }

  /** This is read each time, since the user signs in and out through another process. */
  #usesPlan(endpoint: string): boolean {
    const { config } = this;
    return (
      endpoint === 'openai' &&
      isSignedIn(locateStore(config.project), findEndpoint(endpoint, config))
    );
  }

  #listAllowedEndpoints(): string[] {
    const { settings } = this.config;
    return [GEMINI, ...listEndpointNames(settings)].filter((name) => !findBan(name, settings));
  }

  async #listAt(endpoint: string, signal?: AbortSignal): Promise<ListedModel[]> {
    const prefix = endpoint === GEMINI ? '' : `${endpoint}/`;
    const vendor = await this.#vendor(endpoint);
    const choices = await vendor.list(signal);
    return choices.map((one) => ({ ...one, name: prefix + one.name }));
  }

  #unknownName(name: string): Failure {
    const prefixes = listEndpointNames(this.config.settings).map((one) => `${one}/`);
    const message = `${name} is not Gemini's, and names no endpoint. They are ${prefixes.join(', ')}.`;
    return new Failure(message, 'input');
  }

  #check(name: string, endpoint: string, id: string): void {
    const { settings } = this.config;
    if (!id) throw new Failure(`Name a model after ${name}. /model lists them.`, 'input');
    // Otherwise a typo in a local model's name would send the prompt to Google.
    if (endpoint === GEMINI && !this.isGemini(name)) throw this.#unknownName(name);
    const ban = findBan(endpoint, settings);
    if (ban) throw new Failure(`${name} is ruled out by ${ban}.`, 'auth');
  }
}

/** Only `off` and `xhigh` can be missing from a model that has any `levels`. */
function findNearestLevel(
  level: ThinkingLevel,
  levels?: ThinkingLevel[],
): ThinkingLevel | undefined {
  if (!levels || levels.includes(level)) return level;
  return level === 'xhigh' ? levels.at(-1) : levels[0];
}
