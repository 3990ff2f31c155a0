import type { GoogleGenAI, GoogleGenAIOptions, ListModelsParameters, Model } from '@google/genai';
import type { Environment } from '../../../base/paths.ts';
import type { Settings } from '../../config/schema.ts';
import { createProxyAgent, fetcher, type Reshape } from '../../net/http.ts';
import { findCredentials } from './credentials.ts';

export interface Client {
  models: Pick<GoogleGenAI['models'], 'generateContentStream'> & {
    list: (parameters: ListModelsParameters) => Promise<{ page: Model[] }>;
  };
}

export async function connect(env: Environment, settings: Settings): Promise<Client> {
  const credentials = findCredentials(env, settings.security?.auth);
  const { type, apiKey, project, location, baseUrl, apiVersion, headers } = credentials;
  const fetch = fetcher(env, settings.model?.requestTimeoutMs ?? 300_000, asEvents);
  const options: GoogleGenAIOptions = {
    vertexai: type === 'vertex-ai',
    apiVersion,
    httpOptions: { baseUrl, headers, fetch },
  };
  // With a key, the SDK's web build does the same without loading Google's sign-in libraries.
  if (apiKey)
    return new (await import('@google/genai/web')).GoogleGenAI({ ...options, apiKey }) as Client;
  const agent = await createProxyAgent(new URL('https://oauth2.googleapis.com'), env);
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
function asEvents(url: URL): Reshape | undefined {
  if (url.searchParams.get('alt') !== 'sse') return undefined;
  let isPlain: boolean | undefined;
  return (chunk) => {
    if (!chunk) return Buffer.from('\n\n');
    const start = isPlain === undefined ? 'data: ' : '';
    if (!(isPlain ??= chunk.toString('latin1', 0, 1) === '{')) return chunk;
    return Buffer.from(start + chunk.toString('latin1').replaceAll(/[\r\n]/g, ''), 'latin1');
  };
}
