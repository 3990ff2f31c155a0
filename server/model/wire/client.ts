import type { IncomingMessage } from 'node:http';
import { text as readText } from 'node:stream/consumers';
import { createParser } from 'eventsource-parser';
import { type Table, tryParseJson } from '../../../base/json.ts';
import { memoize } from '../../../base/memo.ts';
import type { Endpoint } from '../../config/endpoints.ts';
import { sendRequest } from '../../net/http.ts';
import { checkKey, ModelError } from '../errors.ts';
import type { VendorOptions } from '../model.ts';
import {
  describeMissingKey,
  fromConnection,
  fromResponse,
  findStreamError,
  type StreamError,
} from './errors.ts';

/** How long a server may take to list or describe its models. */
const METADATA_MS = 5000;
/** How long a reply may be silent. A local model may take minutes to read a long prompt. */
const SILENCE_MS = { local: 1_800_000, remote: 300_000 };

/** Where an API's replies come from, and in what form. */
export interface StreamFormat {
  path: string;
  /** Set if a reply is JSON Lines, and not server-sent events. */
  isJsonLines?: boolean;
  /** How long a remote server may be silent, if that is longer than usual. */
  silenceMs?: number;
  /** For an API whose errors are not in the usual fields. */
  findError?: (item: Table) => StreamError | undefined;
}

interface RequestOptions {
  body?: object;
  signal?: AbortSignal;
  idleMs: number;
}

/** The HTTP client of one endpoint. It follows no redirect, so the key goes to no other address. */
export class EndpointClient {
  /** By model, the features that the server has refused. They outlive a `ModelProfile`. */
  readonly unsupported = memoize(() => new Set<string>());
  #key?: string;

  constructor(
    readonly endpoint: Endpoint,
    private readonly options: VendorOptions,
    private readonly headersFor: (key?: string) => Record<string, string> = asBearer,
  ) {
    this.#key = endpoint.key;
  }

  /** Whether there is a key, or the server is self-hosted and so may need none. */
  async isSetUp(): Promise<boolean> {
    return !this.endpoint.isHosted || (await this.#findKey()) !== undefined;
  }

  /** The JSON at `path`. With a `body`, that is posted. */
  async fetchJson<Answer>(path: string, signal?: AbortSignal, body?: object): Promise<Answer> {
    const response = await this.#send(path, { body, signal, idleMs: METADATA_MS });
    const answer = await readText(response).then(tryParseJson, () => undefined);
    if (answer && typeof answer === 'object') return answer as Answer;
    throw new ModelError(`${this.#locate(path).href} does not answer in JSON.`, 'final');
  }

  /** Posts `body`, and gives each JSON value of the reply. An error among them is thrown. */
  async *stream<Item>(
    { path, isJsonLines = false, silenceMs = SILENCE_MS.remote, findError }: StreamFormat,
    body: object,
    signal: AbortSignal,
  ): AsyncGenerator<Item> {
    const { endpoint, options } = this;
    const idleMs = options.timeoutMs ?? (endpoint.isLocal ? SILENCE_MS.local : silenceMs);
    const response = await this.#send(path, { body, signal, idleMs });
    try {
      for await (const data of splitValues(response, isJsonLines)) {
        const item = JSON.parse(data) as Table | null;
        if (!item) continue;
        const { status, error } = findError?.(item) ?? findStreamError(item) ?? {};
        if (status) throw fromResponse(endpoint, status, this.#redact(JSON.stringify({ error })));
        yield item as Item;
      }
    } catch (error) {
      throw fromConnection(endpoint, error);
    }
  }

  async #findKey(): Promise<string | undefined> {
    return (this.#key ??= (await this.options.findKey?.(this.endpoint.url.host))?.trim());
  }

  #locate(path: string): URL {
    const url = new URL(path, this.endpoint.url);
    url.search ||= this.endpoint.url.search;
    return url;
  }

  #redact(text: string): string {
    // A local server's key may be a short word, which would also match ordinary text.
    return this.#key && this.#key.length > 7 ? text.replaceAll(this.#key, '[the key]') : text;
  }

  /** After a 401, tries once more with a key from `findKey`, or another token than `refused`. */
  async #send(path: string, request: RequestOptions, refused?: string): Promise<IncomingMessage> {
    const { endpoint } = this;
    const { getToken } = this.options;
    if (getToken) this.#key = await getToken(refused);
    if (!(await this.isSetUp())) throw describeMissingKey(endpoint);
    const key = this.#key;
    checkKey(key, `The key for ${endpoint.name}`);
    try {
      const url = this.#locate(path);
      const { body } = request;
      const response = await sendRequest(url, this.options.env, {
        ...request,
        method: body ? 'POST' : 'GET',
        body: body && JSON.stringify(body),
        headers: {
          'content-type': 'application/json',
          // llama.cpp drops connections that it offered to keep. Without TLS, new ones are cheap.
          ...(url.protocol === 'http:' && { connection: 'close' }),
          ...this.headersFor(key),
          ...endpoint.headers,
        },
      });
      const { statusCode: status = 0, headers } = response;
      if (status >= 200 && status < 300) return response;
      const text = this.#redact(await readText(response));
      const mayFindKey = !key || (getToken && !refused);
      if (status !== 401 || !mayFindKey) throw fromResponse(endpoint, status, text, headers);
    } catch (error) {
      throw fromConnection(endpoint, error);
    }
    // Looking for a key may ask for a passphrase, so it waits until the server wants one.
    if (!(await this.#findKey())) throw describeMissingKey(endpoint);
    return this.#send(path, request, key);
  }
}

function asBearer(key?: string): Record<string, string> {
  return key ? { authorization: `Bearer ${key}` } : {};
}

/** Reads server-sent events, JSON Lines, or one JSON value from a server that does not stream. */
async function* splitValues(
  response: IncomingMessage,
  isJsonLines: boolean,
): AsyncGenerator<string> {
  const values: string[] = [];
  const parser = createParser({
    onEvent: ({ data }) =>
      data.trim() && values.push(data.trim() === '[DONE]' ? '{"done":true}' : data),
    // Older llama.cpp sends its errors in a field of their own.
    onError: ({ field, value }) => field === 'error' && values.push(`{"error":${value}}`),
  });
  let buffered = '';
  let isEvents = false;
  for await (const chunk of response.setEncoding('utf8') as AsyncIterable<string>) {
    buffered += chunk;
    if (!isEvents && /^\s*</.test(buffered))
      throw new ModelError('The server answers with a web page. Check its address.', 'final');
    isEvents ||= !isJsonLines && /^\s*[^\s{]/.test(buffered);
    if (isEvents) {
      parser.feed(buffered);
      buffered = '';
    } else if (isJsonLines && chunk.includes('\n')) {
      const lines = buffered.split('\n');
      buffered = lines.pop() ?? '';
      values.push(...lines.filter((line) => line.trim()));
    }
    yield* values.splice(0);
  }
  // The last event may lack its blank line.
  parser.feed('\n\n');
  yield* buffered.trim() ? [buffered] : values;
}
