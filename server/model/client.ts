import type { GoogleGenAI, GoogleGenAIOptions } from '@google/genai';
import type { Environment } from '../../proposals/paths.ts';
import type { Credentials } from './credentials.ts';
import { fetcher, proxyAgentFor } from '../net/http.ts';

export interface Client {
  models: Pick<GoogleGenAI['models'], 'generateContentStream'>;
}

export async function connect(
  credentials: Credentials,
  env: Environment,
  idleMs: number,
): Promise<Client> {
  const { type, apiKey, project, location, baseUrl, apiVersion, headers } = credentials;
  const fetch = fetcher(env, idleMs, (response) =>
    response.statusCode === 200 ? eventsOf(response) : response,
  );
  const options: GoogleGenAIOptions = {
    vertexai: type === 'vertex-ai',
    apiVersion,
    httpOptions: { baseUrl, headers, fetch },
  };
  // With a key, the SDK's web build does the same without loading Google's sign-in libraries.
  if (apiKey)
    return new (await import('@google/genai/web')).GoogleGenAI({ ...options, apiKey }) as Client;
  const agent = await proxyAgentFor(new URL('https://oauth2.googleapis.com'), env);
  const googleAuthOptions = {
    keyFilename: env.GOOGLE_APPLICATION_CREDENTIALS,
    clientOptions: { transporterOptions: { agent } },
  };
  return new (await import('@google/genai')).GoogleGenAI({
    ...options,
    project,
    location,
    googleAuthOptions,
  });
}

/**
 * A reply as the SDK needs it. It would take a whole last event with no blank line after it
 * for a cut, and would pass over plain JSON, which a gateway that does not stream sends.
 */
async function* eventsOf(response: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let isPlain: boolean | undefined;
  for await (const chunk of response) {
    if (isPlain === undefined && (isPlain = chunk.toString('latin1', 0, 1) === '{'))
      yield Buffer.from('data: ');
    yield isPlain ? Buffer.from(chunk.filter((byte) => byte !== 0x0a && byte !== 0x0d)) : chunk;
  }
  yield Buffer.from('\n\n');
}
