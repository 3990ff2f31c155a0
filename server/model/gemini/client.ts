import type { GoogleGenAI } from '@google/genai';
import type { Environment } from '../../../base/paths.ts';
import type { Settings } from '../../config/schema.ts';
import { googleAuthOptions } from '../../net/google-auth.ts';
import { createFetch, type Fetch } from '../../net/http.ts';
import { findCredentials } from './credentials.ts';

export type Client = Pick<GoogleGenAI, 'models'>;

export async function connect(env: Environment, settings: Settings): Promise<Client> {
  const { type, baseUrl, headers, ...credentials } = findCredentials(env, settings.security?.auth);
  const fetch = createSdkFetch(env, settings.model?.requestTimeoutMs ?? 300_000);
  const options = {
    ...credentials,
    vertexai: type === 'vertex-ai',
    httpOptions: { baseUrl, headers, fetch },
  };
  // With a key, the SDK's web build does the same without loading Google's sign-in libraries.
  if (credentials.apiKey) {
    const { GoogleGenAI } = await import('@google/genai/web');
    return new GoogleGenAI(options) as unknown as Client;
  }
  const { GoogleGenAI } = await import('@google/genai');
  return new GoogleGenAI({ ...options, googleAuthOptions: await googleAuthOptions(env) });
}

function createSdkFetch(env: Environment, idleMs: number): Fetch {
  const send = createFetch(env, idleMs);
  return async (address, init) => {
    const response = await send(address, init);
    const isStream = response.ok && (address as string).includes('alt=sse');
    return isStream && response.body ? new Response(asEvents(response.body), response) : response;
  };
}

/**
 * A reply as whole server-sent events, which works around three faults of the SDK:
 * - It takes quadratic time on a long line that comes in pieces.
 * - It reports a last event with no blank line after it as a cut reply.
 * - It ignores plain JSON, which a gateway that does not stream sends.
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
