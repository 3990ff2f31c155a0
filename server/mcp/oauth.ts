import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import * as sdk from '@modelcontextprotocol/client';
import type { AuthorizationServerMetadata, OAuthTokens } from '@modelcontextprotocol/client';
import { Failure } from '../../base/errors.ts';
import type { Environment } from '../../base/paths.ts';
import { type Activity, unlessAborted } from '../agent/events.ts';
import type { McpServerSettings } from '../config/schema.ts';
import { openBrowser } from '../net/browser.ts';
import type { Fetch } from '../net/http.ts';
import { findSignIn, type SignIn, storeSignIn } from './tokens.ts';

/** A token is refreshed this long before it expires. */
const EXPIRY_MARGIN_MS = 30_000;

export interface OAuthServer {
  name: string;
  url: string;
  oauth: NonNullable<McpServerSettings['oauth']>;
  tokenFile: string;
  fetch: Fetch;
}

function toStoredToken(tokens: OAuthTokens): SignIn['token'] {
  const expiresAt =
    tokens.expires_in === undefined ? undefined : Date.now() + tokens.expires_in * 1000;
  return {
    accessToken: tokens.access_token,
    refreshToken: tokens.refresh_token,
    tokenType: tokens.token_type,
    scope: tokens.scope,
    expiresAt,
  };
}

/** The stored token, refreshed if it has expired or is the one that was `refused`. */
export async function getAccessToken(
  { name, url, oauth, tokenFile, fetch }: OAuthServer,
  refused?: string,
): Promise<string | undefined> {
  const stored = findSignIn(tokenFile, name, url);
  if (!stored) return undefined;
  const { token, tokenUrl, resource } = stored;
  const { clientId = oauth.clientId, clientSecret = oauth.clientSecret } = stored;
  const isValid =
    token.accessToken !== refused && (token.expiresAt ?? Infinity) > Date.now() + EXPIRY_MARGIN_MS;
  if (isValid || !token.refreshToken || !tokenUrl || !clientId) return token.accessToken;
  try {
    const tokens = await sdk.refreshAuthorization(tokenUrl, {
      metadata: { token_endpoint: tokenUrl } as AuthorizationServerMetadata,
      clientInformation: { client_id: clientId, client_secret: clientSecret },
      refreshToken: token.refreshToken,
      resource,
      fetchFn: fetch,
    });
    storeSignIn(tokenFile, name, { ...stored, token: toStoredToken(tokens) });
    return tokens.access_token;
  } catch (error) {
    if (!(error instanceof sdk.OAuthError && /^invalid_(grant|client)$/.test(error.code)))
      throw error;
    storeSignIn(tokenFile, name);
    return undefined;
  }
}

/** Where to sign in: what the settings say, and the rest by discovery. */
async function discover(
  { name, url, oauth, tokenFile, fetch }: OAuthServer,
  challenge?: Response,
): Promise<{ metadata: AuthorizationServerMetadata; resource?: string; scope?: string }> {
  const { authorizationUrl, tokenUrl, registrationUrl, issuer, scopes } = oauth;
  const { resourceMetadataUrl, scope } = challenge
    ? sdk.extractWWWAuthenticateParams(challenge)
    : {};
  const found =
    issuer || (authorizationUrl && tokenUrl)
      ? undefined
      : await sdk.discoverOAuthServerInfo(url, {
          resourceMetadataUrl,
          fetchFn: fetch,
          skipIssuerMetadataValidation: true,
        });
  // The SDK wants the issuer to equal the address, but many real servers differ in the path. So its
  // check is off, and only the origins are compared.
  const claimed = found?.authorizationServerMetadata?.issuer;
  if (claimed && new URL(claimed).origin !== new URL(found.authorizationServerUrl).origin)
    throw new Failure(
      `${found.authorizationServerUrl} claims to be ${claimed}. If that is right, set oauth.issuer.`,
    );
  const known = issuer
    ? await sdk.discoverAuthorizationServerMetadata(issuer, { fetchFn: fetch })
    : found && (found.authorizationServerMetadata ?? assumeEndpoints(found.authorizationServerUrl));
  const resource = found?.resourceMetadata?.resource;
  if (
    resource &&
    !sdk.checkResourceAllowed({ requestedResource: url, configuredResource: resource })
  ) {
    throw new Failure(`${url} asks for a token for ${resource}, which is another server.`);
  }
  const metadata = {
    response_types_supported: ['code'],
    ...known,
    authorization_endpoint: authorizationUrl ?? known?.authorization_endpoint,
    token_endpoint: tokenUrl ?? known?.token_endpoint,
    registration_endpoint: registrationUrl ?? known?.registration_endpoint,
  };
  if (!/^https?:/.test(metadata.authorization_endpoint ?? '') || !metadata.token_endpoint) {
    throw new Failure(
      `${url} does not say where to sign in. Set oauth.authorizationUrl and oauth.tokenUrl.`,
    );
  }
  const baseScope =
    scopes?.join(' ') ?? scope ?? found?.resourceMetadata?.scopes_supported?.join(' ');
  // A 403 names only the missing scope, so the scopes granted before are asked for again.
  const more =
    challenge?.status === 403 ? [findSignIn(tokenFile, name, url)?.token.scope, scope] : [];
  const offline =
    baseScope && !scopes && known?.scopes_supported?.find((one) => one === 'offline_access');
  const wanted = [baseScope, ...more, offline || undefined];
  return {
    metadata: metadata as AuthorizationServerMetadata,
    resource,
    scope: [...new Set(wanted.flatMap((one) => one?.split(' ') ?? []))].join(' ') || undefined,
  };
}

/** Where a server of revision 2025-03-26 has its endpoints if it does not say. */
function assumeEndpoints(base: string): Partial<AuthorizationServerMetadata> {
  const at = (path: string): string => new URL(path, base).href;
  return {
    authorization_endpoint: at('/authorize'),
    token_endpoint: at('/token'),
    registration_endpoint: at('/register'),
  };
}

/** Signs in through the user's browser, with PKCE. `challenge` is the server's last 401 or 403. */
export async function signIn(
  server: OAuthServer,
  challenge: Response | undefined,
  env: Environment,
  { signal, emit }: Activity,
): Promise<void> {
  const { name, url, oauth, tokenFile, fetch: fetchFn } = server;
  const { metadata, resource, scope } = await discover(server, challenge);
  const state = randomUUID();
  // A `clientId` in the settings was registered with Gemini CLI's redirect address, on port 7777.
  const callback = await listenForRedirect(
    new URL(oauth.redirectUri ?? `http://localhost:${oauth.clientId ? 7777 : 0}/oauth/callback`),
    state,
  );
  try {
    const { redirectUri } = callback;
    const clientMetadata = {
      client_name: 'gemini-emacs',
      application_type: 'native',
      redirect_uris: [redirectUri],
      grant_types: ['authorization_code', 'refresh_token'],
      response_types: ['code'],
      token_endpoint_auth_method: 'none',
    };
    const clientId =
      oauth.clientId ??
      (metadata.client_id_metadata_document_supported ? oauth.clientMetadataUrl : undefined);
    const clientInformation = clientId
      ? { client_id: clientId, client_secret: oauth.clientSecret }
      : await sdk.registerClient(url, { metadata, clientMetadata, scope, fetchFn });
    const { authorizationUrl, codeVerifier } = await sdk.startAuthorization(url, {
      metadata,
      clientInformation,
      redirectUrl: redirectUri,
      scope,
      state,
      resource,
    });
    if (oauth.audiences) authorizationUrl.searchParams.set('audience', oauth.audiences.join(' '));
    emit({ type: 'info', text: `To sign in to ${name}, open ${authorizationUrl.href}` });
    openBrowser(authorizationUrl.href, env);

    const answer = await unlessAborted(callback.answer, signal);
    const authorizationCode = answer.get('code');
    if (!authorizationCode)
      throw new Failure(
        `The sign-in was refused: ${answer.get('error_description') ?? answer.get('error')}.`,
        'auth',
      );
    const tokens = await sdk.exchangeAuthorization(url, {
      metadata,
      clientInformation,
      authorizationCode,
      iss: answer.get('iss') ?? undefined,
      codeVerifier,
      redirectUri,
      resource,
      fetchFn,
    });
    const clientSecret = oauth.clientId ? undefined : clientInformation.client_secret;
    storeSignIn(tokenFile, name, {
      serverName: name,
      token: toStoredToken({ scope, ...tokens }),
      clientId: clientInformation.client_id,
      clientSecret,
      tokenUrl: metadata.token_endpoint,
      mcpServerUrl: url,
      resource,
    });
  } finally {
    callback.close();
  }
}

async function listenForRedirect(
  address: URL,
  state: string,
): Promise<{ redirectUri: string; answer: Promise<URLSearchParams>; close: () => void }> {
  const server = createServer();
  const answer = new Promise<URLSearchParams>((resolve) => {
    server.on('request', (request, response) => {
      const query = new URLSearchParams(request.url?.split('?')[1]);
      if (query.get('state') !== state) response.writeHead(404).end();
      else response.end('You can close this page and go back to Emacs.', () => resolve(query));
    });
  });
  await once(server.listen(Number(address.port), '127.0.0.1'), 'listening');
  address.port = String((server.address() as AddressInfo).port);
  return { redirectUri: address.href, answer, close: () => server.close().closeAllConnections() };
}
