import type { Environment } from '../../base/paths.ts';
import type { Endpoint } from '../config/endpoints.ts';
import type { Price, ThinkingLevel } from '../config/schema.ts';
import type { Message, Part, ToolCall } from './messages.ts';

/** What a vendor knows of one of its models. */
export interface ModelProfile {
  /** How many tokens a request can hold. */
  contextTokens: number;
  isContextAssumed?: boolean;
  /** Asks the server for `contextTokens`, if `open` did not wait for that. It never throws. */
  askContext?: (signal?: AbortSignal) => Promise<number | undefined>;
  /** The levels of thinking that it has, lowest first, if they are known. */
  levels?: ThinkingLevel[];
  /** Its price, if the server tells that. */
  price?: Price;
  /** Whether it runs on this machine. */
  isLocal?: boolean;
  /** Whether a ChatGPT plan pays for it. */
  isOnPlan?: boolean;
  /** Why a request would fail, and what to do about it. */
  problem?: string;
  /** Why a request might fail. */
  warning?: string;
  /** Set if no request can even be made, as for lack of a key. */
  credentialsError?: Error;
  /** Whether the profile holds for the whole session. Otherwise it is fetched again each turn. */
  isCacheable?: boolean;
  /** Set if a tool's result cannot hold media, which then follows in a message of its own. */
  hasTextOnlyResults?: boolean;
  attempt: Attempt;
}

export interface Model extends ModelProfile {
  /** As the user gives it, such as `ollama/qwen3`. */
  name: string;
  /** The level that the user chose, or the model's nearest if it lacks that. Unset, its default. */
  thinking?: ThinkingLevel;
}

/** A model that a server has. The first suggested one is offered when the user's cannot be used. */
export interface ListedModel {
  name: string;
  note?: string;
  isSuggested?: boolean;
}

/** An endpoint's API. Its folder is the only place that knows its names and its rules. */
export interface Vendor {
  /** Never throws: a server that does not answer gives a `problem` or `warning`, and defaults. */
  open: (id: string, signal?: AbortSignal) => Promise<ModelProfile>;
  /** Empty if the user has not set the vendor up. */
  list: (signal?: AbortSignal) => Promise<ListedModel[]>;
}

/** Gives the key that the user keeps for a host, if any. */
export type FindKey = (host: string) => Promise<string | undefined>;

export interface VendorOptions {
  env: Environment;
  timeoutMs?: number;
  findKey?: FindKey;
  /** Gives a sign-in's token, to use in place of a key. It is refreshed if it equals `refused`. */
  getToken?: (refused?: string) => Promise<string>;
}

export type CreateVendor = (endpoint: Endpoint, options: VendorOptions) => Vendor;

/** Makes one request, and streams its text. A `ModelError` says whether another could help. */
export type Attempt = (request: ModelRequest, context: ModelContext) => Promise<Reply>;

export interface ModelRequest {
  model: Model;
  messages: Message[];
  system?: string;
  /** `parameters` is a JSON schema. */
  tools?: { name: string; description: string; parameters: object }[];
  toolChoice?: 'AUTO' | 'ANY' | 'NONE';
  /** Asks the model to think, and to sum its thoughts up. */
  think?: boolean;
  /** Lets a reply make the same call any number of times. */
  allowRepetition?: boolean;
  /** Lets the model search the web. */
  search?: boolean;
  /** Further settings, such as `temperature`, under Gemini's names. */
  options?: Record<string, unknown>;
  /** Sees each chunk first, and gives the parts to use in its place. */
  onChunk?: (chunk: Chunk) => Promise<Part[]>;
}

/** A piece of a reply. Its reason and usage have Gemini's names, because users' hooks see them. */
export interface Chunk {
  parts: Part[];
  finishReason?: string;
  usage?: object;
}

export interface Usage {
  input: number;
  output: number;
  cached: number;
  thoughts: number;
  total: number;
  /** How much of `input` was written to the cache, where that has a price of its own. */
  cacheWrites?: number;
  /** In US dollars, if that is known. */
  cost?: number;
}

export interface Reply {
  /** What goes into the history: no thoughts, and each signature on the part that brought it. */
  parts: Part[];
  usage: Usage;
  /** The calls whose arguments could not be read, and what to tell the model. */
  broken?: Map<ToolCall, string>;
  /** Why a reply that has text ended early. */
  warning?: string;
  isBlocked?: boolean;
  /** After a search: the pages, and the reply's text with their numbers where they support it. */
  cited?: { text: string; sources: { title?: string; uri?: string }[]; suggestions: string[] };
}

export type ModelEvent =
  | { type: 'text' | 'thought'; text: string }
  /** The request is made again. Discard any text that the failed try had streamed. */
  | { type: 'retry'; reason: string; delayMs: number }
  /** `ending` is set where the warning is that the reply stopped early. */
  | { type: 'warning'; text: string; ending?: 'length' | 'blocked' }
  | { type: 'request'; model: string }
  | { type: 'request-error'; model: string; message: string; status?: number; durationMs: number }
  | { type: 'usage'; model: string; usage: Usage; durationMs: number };

/** How a request is cancelled, and how it reports what happens. */
export interface ModelContext<Event = ModelEvent> {
  signal: AbortSignal;
  emit: (event: Event) => void;
}
