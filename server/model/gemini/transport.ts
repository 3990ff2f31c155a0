import type { Environment } from '../../../base/paths.ts';
import { type Fetch, fetcher } from '../../net/http.ts';

/** A `fetch` for Google's SDK. */
export function createFetch(env: Environment, idleMs: number): Fetch {
  const send = fetcher(env, idleMs);
  return async (address, init) => {
    const response = await send(address, init);
    const isStream = response.ok && (address as string).includes('alt=sse');
    return isStream && response.body ? new Response(asEvents(response.body), response) : response;
  };
}

/**
 * A reply as the SDK needs it. The SDK takes quadratic time on a long line that comes in pieces,
 * takes a last event with no blank line after it for a cut, and passes over plain JSON, which a
 * gateway that does not stream sends.
 */
async function* asEvents(body: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const held: Uint8Array[] = [];
  let isPlain: boolean | undefined;
  for await (const chunk of body) {
    isPlain ??= chunk[0] === '{'.charCodeAt(0);
    held.push(chunk);
    if (!isPlain && chunk.includes('\n'.charCodeAt(0))) yield Buffer.concat(held.splice(0));
  }
  const rest = Buffer.concat([...held, Buffer.from('\n\n')]);
  yield isPlain ? Buffer.from(`data: ${rest.toString().replaceAll(/[\r\n]/g, '')}\n\n`) : rest;
}
