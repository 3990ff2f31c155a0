import type { Environment } from '../../base/paths.ts';
import type { Settings } from '../config/schema.ts';
import type { Media, Message, Part } from './messages.ts';

export interface Model {
  name: string;
  vendor: Vendor;
  /** How many tokens a request can hold. */
  contextTokens: number;
  /** Whether a call's response can hold this media. Otherwise it follows in a message of its own. */
  canNest: (media: Media) => boolean;
}

/** A company's API. Its folder is the only place that knows its names and its rules. */
export interface Vendor {
  /** The model that a user means by `name`, if it is this vendor's. */
  findModel: (name: string) => Model | undefined;
  /** A conversation's record as the API accepts it, however it was cut short. */
  shapeHistory: (record: readonly Message[]) => Message[];
  connect: (env: Environment, settings: Settings) => Promise<Attempt>;
}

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
  /** Lets the model search the web. */
  search?: boolean;
  /** Further settings, such as `temperature`, which go to the API as they are. */
  options?: Record<string, unknown>;
  /** Sees each chunk first, and gives the parts to use in its place. */
  onChunk?: (chunk: Chunk) => Promise<Part[]>;
}

/** A piece of a reply. `usage` is as the API gave it. */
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
}

export interface Reply {
  /** What goes into the history: no thoughts, and each signature on the part that brought it. */
  parts: Part[];
  usage: Usage;
  /** Why a reply that has text ended early. */
  warning?: string;
  /** After a search: the pages, and the reply's text with their numbers where they support it. */
  cited?: { text: string; sources: { title?: string; uri?: string }[] };
}

export type ModelEvent =
  | { type: 'text' | 'thought'; text: string }
  /** The request is made again. Any text that it had given is void. */
  | { type: 'retry'; reason: string; delayMs: number }
  | { type: 'warning'; text: string }
  | { type: 'request'; model: string }
  | { type: 'request-error'; model: string; message: string; status?: number; durationMs: number }
  | { type: 'usage'; model: string; usage: Usage; durationMs: number };

export interface ModelContext {
  signal: AbortSignal;
  emit: (event: ModelEvent) => void;
}
