import type {
  GoogleGenAI,
  GoogleGenAIOptions,
  HttpOptions,
  ListModelsParameters,
  Model,
} from '@google/genai';
import type { Environment } from '../../../base/paths.ts';
import type { Settings } from '../../config/schema.ts';
import { createProxyAgent } from '../../net/http.ts';
import { type Credentials, findCredentials } from './credentials.ts';
import { createFetch } from './transport.ts';

interface Sdk {
  models: Pick<GoogleGenAI['models'], 'generateContentStream'> & {
    list: (parameters: ListModelsParameters) => Promise<{ page: Model[] }>;
  };
}

export interface Client extends Sdk {
  /** The options for a request that `signal` cancels. */
  until: (signal: AbortSignal) => HttpOptions;
}

export async function connect(env: Environment, settings: Settings): Promise<Client> {
  const { models } = await loadSdk(findCredentials(env, settings.security?.auth), env);
  const idleMs = settings.model?.requestTimeoutMs ?? 300_000;
  return { models, until: (signal) => ({ fetch: createFetch(env, idleMs, signal) }) };
}

async function loadSdk(credentials: Credentials, env: Environment): Promise<Sdk> {
  const { type, apiKey, project, location, baseUrl, apiVersion, headers } = credentials;
  const options: GoogleGenAIOptions = {
    vertexai: type === 'vertex-ai',
    apiVersion,
    httpOptions: { baseUrl, headers },
  };
  // With a key, the SDK's web build does the same without loading Google's sign-in libraries.
  if (apiKey)
    return new (await import('@google/genai/web')).GoogleGenAI({ ...options, apiKey }) as Sdk;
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
