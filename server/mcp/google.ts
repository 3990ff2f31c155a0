import { GoogleAuth, Impersonated } from 'google-auth-library';
import { Failure } from '../../base/errors.ts';
import type { Environment } from '../../base/paths.ts';
import type { McpServerSettings } from '../config/schema.ts';
import { isLoopback } from '../net/address.ts';
import { googleAuthOptions } from '../net/google-auth.ts';

const CLOUD = ['https://www.googleapis.com/auth/cloud-platform'];
/** An identity token lasts an hour. */
const REUSE_MS = 50 * 60_000;

/** Gives tokens from the user's application default credentials. */
export async function googleTokens(
  url: URL,
  settings: McpServerSettings,
  env: Environment,
): Promise<() => Promise<string | undefined>> {
  const { authProviderType, oauth, targetAudience, targetServiceAccount } = settings;
  const impersonates = authProviderType === 'service_account_impersonation';
  if (url.protocol !== 'https:' && !isLoopback(url))
    throw new Failure(`${authProviderType} needs an https address`);
  if (!impersonates && !oauth?.scopes?.length)
    throw new Failure('google_credentials needs oauth.scopes');
  if (impersonates && !(targetAudience && targetServiceAccount))
    throw new Failure(`${authProviderType} needs targetAudience and targetServiceAccount`);

  const scopes = impersonates ? CLOUD : oauth?.scopes;
  const auth = new GoogleAuth({ ...(await googleAuthOptions(env)), scopes });
  if (!impersonates) return async () => (await auth.getAccessToken()) ?? undefined;
  const account = new Impersonated({
    sourceClient: await auth.getClient(),
    targetPrincipal: targetServiceAccount,
    targetScopes: CLOUD,
    // gcloud's variable, for those who reach Google through a private endpoint.
    endpoint: env.CLOUDSDK_API_ENDPOINT_OVERRIDES_IAMCREDENTIALS?.replace(/\/$/, ''),
  });
  let last: { token: string; time: number } | undefined;
  return async () => {
    if (!last || Date.now() - last.time > REUSE_MS)
      last = {
        token: await account.fetchIdToken(targetAudience ?? '', { includeEmail: true }),
        time: Date.now(),
      };
    return last.token;
  };
}
