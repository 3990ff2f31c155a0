import type { IncomingMessage } from 'node:http';
import { json, text } from 'node:stream/consumers';
import type { Environment } from '../../../base/paths.ts';
import { type Fetch, sendRequest } from '../../net/http.ts';
import { LightHeaders } from './light-classes.ts';

const BLANK_LINE = /\n\n$|\r\n\r\n$/;

/**
 * A `fetch` for Google's SDK, whose answer has as much of a `Response` as that reads. It takes the
 * signal itself, since the SDK never lets go of one.
 */
export function createFetch(env: Environment, idleMs: number, signal: AbortSignal): Fetch {
  return async (address, init = {}) => {
    const response = await sendRequest(new URL(address as string), env, {
      method: init.method,
      headers: Object.fromEntries(init.headers as Iterable<[string, string]>),
      body: init.body as string | undefined,
      signal,
      idleMs,
    });
    const status = response.statusCode ?? 0;
    const headers = new LightHeaders();
    headers.append('content-type', response.headers['content-type'] ?? '');
    const getReader = (): object => {
      const events = asEvents(response);
      return { read: () => events.next(), releaseLock: () => void events.return() };
    };
    return {
      ok: status >= 200 && status < 300,
      status,
      headers,
      body: { getReader },
      json: () => json(response),
      text: () => text(response),
    } as unknown as Response;
  };
}

/**
 * A reply as the SDK needs it. It would take a whole last event with no blank line after it
 * for a cut, and would pass over plain JSON, which a gateway that does not stream sends.
 */
async function* asEvents(response: IncomingMessage): AsyncGenerator<Buffer, void> {
  let isPlain: boolean | undefined;
  let ending = '';
  for await (const chunk of response as AsyncIterable<Buffer>) {
    const start = isPlain === undefined ? 'data: ' : '';
    isPlain ??= chunk.toString('latin1', 0, 1) === '{';
    ending = chunk.toString('latin1', chunk.length - 4);
    yield isPlain
      ? Buffer.from(start + chunk.toString('latin1').replaceAll(/[\r\n]/g, ''), 'latin1')
      : chunk;
  }
  if (isPlain || !BLANK_LINE.test(ending)) yield Buffer.from('\n\n');
}
