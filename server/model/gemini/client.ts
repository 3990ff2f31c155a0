import type { GoogleGenAI, GoogleGenAIOptions, ListModelsParameters, Model } from '@google/genai';
import type { Environment } from '../../../base/paths.ts';
import type { Settings } from '../../config/schema.ts';
import { createProxyAgent } from '../../net/http.ts';
import { findCredentials } from './credentials.ts';
import { createFetch } from './transport.ts';

export interface Client {
  models: Pick<GoogleGenAI['models'], 'generateContentStream'> & {
    list: (parameters: ListModelsParameters) => Promise<{ page: Model[] }>;
  };
}

export async function connect(env: Environment, settings: Settings): Promise<Client> {
  const credentials = findCredentials(env, settings.security?.auth);
  const { type, apiKey, project, location, baseUrl, apiVersion, headers } = credentials;
  const fetch = createFetch(env, settings.model?.requestTimeoutMs ?? 300_000);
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
