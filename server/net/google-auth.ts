import type { GoogleAuthOptions } from 'google-auth-library';
import type { Environment } from '../../base/paths.ts';
import { loadAuthorities, loadedAuthorities } from './certificates.ts';
import { http } from './node-http.ts';
import { createProxyAgent } from './proxy.ts';

/** Makes Google's sign-in library take its key file, proxy and authorities from `env`. */
export async function googleAuthOptions(env: Environment): Promise<GoogleAuthOptions> {
  const { secureContext, agent: direct } = loadedAuthorities(env) ?? loadAuthorities(env);
  const proxy = await createProxyAgent(
    new URL('https://oauth2.googleapis.com'),
    env,
    secureContext,
  );
  const agent = proxy ?? ((url: URL) => (url.protocol === 'https:' ? direct : http.globalAgent));
  return {
    keyFilename: env.GOOGLE_APPLICATION_CREDENTIALS,
    clientOptions: { transporterOptions: { agent } },
  };
}
