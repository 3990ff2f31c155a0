import type { GoogleGenAI } from '@google/genai';
import type { Environment } from '../../../base/paths.ts';
import type { Settings } from '../../config/schema.ts';
import { googleAuthOptions } from '../../net/google-auth.ts';
import { findCredentials } from './credentials.ts';
import { createSdkFetch } from './transport.ts';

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
