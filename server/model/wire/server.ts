import type { IncomingMessage } from 'node:http';
import { text as readText } from 'node:stream/consumers';
import { createParser } from 'eventsource-parser';
import { Failure } from '../../../base/errors.ts';
import { memoize } from '../../../base/memo.ts';
import type { Endpoint } from '../../config/endpoints.ts';
import { createProxyAgent, httpRequest } from '../../net/http.ts';
import { ModelError } from '../errors.ts';
import type { VendorOptions } from '../model.ts';
import { describeMissingKey, fromConnection, fromResponse, fromStream } from './errors.ts';

/** How long a question about a server may take. */
const QUESTION_MS = 5000;
/** How long a reply may be silent. A local model may take minutes to read a long prompt. */
const SILENCE_MS = { local: 1_800_000, remote: 300_000 };

/** The places in which servers put an error that comes late. */
interface MayBeError {
  error?: unknown;
  object?: string;
  choices?: { error?: unknown }[];
}

interface Exchange {
  body?: object;
  signal?: AbortSignal;
  idleMs: number;
}

/** An endpoint's HTTP. No redirect is followed, so its key goes to no other address. */
export class Server {
  /** What it has refused for each model. */
  readonly refusals = memoize(() => new Set<string>());
  #key?: string;

  constructor(
    readonly endpoint: Endpoint,
    private readonly options: VendorOptions,
    private readonly headersFor: (key?: string) => Record<string, string> = asBearer,
  ) {
    this.#key = endpoint.key;
  }

  /** Whether there is a key, or may be no need of one. */
  async isSetUp(): Promise<boolean> {
    return !this.endpoint.isHosted || (await this.#findKey()) !== undefined;
  }

  /** The JSON at `path`. With a `body`, that is posted. */
  async ask<Answer>(path: string, signal?: AbortSignal, body?: object): Promise<Answer> {
    const response = await this.#send(path, { body, signal, idleMs: QUESTION_MS });
    try {
      const answer = JSON.parse(await readText(response)) as Answer | null;
      if (answer && typeof answer === 'object') return answer;
    } catch {
      // It is no more use than any other answer that is not an object.
    }
    throw new ModelError(`${this.#locate(path).href} does not answer in JSON.`, 'final');
  }

  /** Posts `body`, and gives each JSON value of the reply. An error among them is thrown. */
  async *stream<Item>(
    { path, inLines = false }: { path: string; inLines?: boolean },
    body: object,
    signal: AbortSignal,
  ): AsyncGenerator<Item> {
    const { endpoint, options } = this;
    const idleMs = options.timeoutMs ?? SILENCE_MS[endpoint.isLocal ? 'local' : 'remote'];
    const response = await this.#send(path, { body, signal, idleMs });
    try {
      for await (const data of splitValues(response, inLines)) {
        const item = JSON.parse(data) as MayBeError | null;
        const error =
          item?.error ?? item?.choices?.[0]?.error ?? (item?.object === 'error' && item);
        if (error) throw fromStream(endpoint, this.#redact(JSON.stringify({ error })));
        if (item) yield item as Item;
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
    // A local server's key may be any short word.
    return this.#key && this.#key.length > 7 ? text.replaceAll(this.#key, '[the key]') : text;
  }

  async #send(path: string, exchange: Exchange): Promise<IncomingMessage> {
    const { endpoint } = this;
    if (!(await this.isSetUp())) throw describeMissingKey(endpoint);
    const key = this.#key;
    if (key && /[^!-~]/.test(key)) {
      const problem = 'holds a space or a character that no key has';
      throw new Failure(`The key for ${endpoint.name} ${problem}. Copy it again.`, 'auth');
    }
    try {
      const url = this.#locate(path);
      const { body } = exchange;
      const response = await httpRequest(url, {
        ...exchange,
        method: body ? 'POST' : 'GET',
        body: body && JSON.stringify(body),
        headers: {
          'content-type': 'application/json',
          // llama.cpp drops connections that it has offered to keep, and a plain one costs little.
          ...(url.protocol === 'http:' && { connection: 'close' }),
          ...this.headersFor(key),
          ...endpoint.headers,
        },
        agent: await createProxyAgent(url, this.options.env),
      });
      const { statusCode: status = 0, headers } = response;
      if (status >= 200 && status < 300) return response;
      const text = this.#redact(await readText(response));
      if (status !== 401 || key) throw fromResponse(endpoint, status, text, headers);
    } catch (error) {
      throw fromConnection(endpoint, error);
    }
    // Looking for a key may ask for a passphrase, so it waits until the server wants one.
    if (!(await this.#findKey())) throw describeMissingKey(endpoint);
    return this.#send(path, exchange);
  }
}

function asBearer(key?: string): Record<string, string> {
  return key ? { authorization: `Bearer ${key}` } : {};
}

/** A body is server-sent events, or a value a line, or one whole value from a server that does not stream. */
async function* splitValues(response: IncomingMessage, inLines: boolean): AsyncGenerator<string> {
  const values: string[] = [];
  const parser = createParser({
    onEvent: ({ data }) =>
      data.trim() && values.push(data.trim() === '[DONE]' ? '{"done":true}' : data),
    // Older llama.cpp sends its errors in a field of their own.
    onError: ({ field, value }) => field === 'error' && values.push(`{"error":${value}}`),
  });
  let held = '';
  let isEvents = false;
  for await (const chunk of response.setEncoding('utf8') as AsyncIterable<string>) {
    held += chunk;
    if (!isEvents && /^\s*</.test(held))
      throw new ModelError('The server answers with a web page. Check its address.', 'final');
    isEvents ||= !inLines && /^\s*[^\s{]/.test(held);
    if (isEvents) {
      parser.feed(held);
      held = '';
    } else if (inLines && chunk.includes('\n')) {
      const lines = held.split('\n');
      held = lines.pop() ?? '';
      values.push(...lines.filter((line) => line.trim()));
    }
    yield* values.splice(0);
  }
  // The last event may lack its blank line.
  parser.feed('\n\n');
  yield* held.trim() ? [held] : values;
}
