import type { GoogleAuthOptions } from 'google-auth-library';
import type { Environment } from '../../base/paths.ts';
import { createProxyAgent } from './proxy.ts';

/** Makes Google's sign-in library take its key file and proxy from `env`, not `process.env`. */
export async function googleAuthOptions(env: Environment): Promise<GoogleAuthOptions> {
  const agent = await createProxyAgent(new URL('https://oauth2.googleapis.com'), env);
  return {
    keyFilename: env.GOOGLE_APPLICATION_CREDENTIALS,
    clientOptions: { transporterOptions: { agent } },
  };
}
