import {
  SSEClientTransport,
  StreamableHTTPClientTransport,
  type Transport,
} from '@modelcontextprotocol/client';
import type { Environment } from '../../base/paths.ts';
import type { Activity } from '../agent/events.ts';
import type { McpServerSettings } from '../config/schema.ts';
import { type Fetch, createFetch } from '../net/http.ts';
import { getAccessToken, type OAuthServer, signIn } from './oauth.ts';

/** A server that is reached over HTTP, with its credentials. */
export class Remote {
  /** The server's last response, if that asked for a sign-in or a further scope. */
  challenge?: Response;
  readonly #server: OAuthServer;
  #google?: Promise<() => Promise<string | undefined>>;
  /** Makes token lookups wait for each other, since a refresh token may work only once. */
  #lookup: Promise<unknown> = Promise.resolve();

  constructor(
    name: string,
    private readonly settings: McpServerSettings,
    private readonly env: Environment,
    tokenFile: string,
  ) {
    this.#server = {
      name,
      url: settings.httpUrl ?? settings.url ?? '',
      oauth: settings.oauth ?? {},
      tokenFile,
      fetch: createFetch(env, 30_000),
    };
  }

  /** The transports to try, in order. */
  transports(): (() => Transport)[] {
    const { httpUrl, type } = this.settings;
    const url = new URL(this.#server.url);
    const http = (): Transport => new StreamableHTTPClientTransport(url, { fetch: this.#fetch });
    const sse = (): Transport => new SSEClientTransport(url, { fetch: this.#fetch });
    return httpUrl || type === 'http' ? [http] : type === 'sse' ? [sse] : [http, sse];
  }

  signIn(activity: Activity): Promise<void> {
    return signIn(this.#server, this.challenge, this.env, activity);
  }

  readonly #fetch: Fetch = async (address, init) => {
    const send = (token?: string): Promise<Response> => {
      const url = new URL(address instanceof Request ? address.url : address);
      const headers = new Headers({
        ...Object.fromEntries(new Headers(init?.headers)),
        ...this.settings.headers,
      });
      const { tokenParamName } = this.#server.oauth;
      if (token) headers.set('authorization', `Bearer ${token}`);
      if (token && tokenParamName) url.searchParams.set(tokenParamName, token);
      return createFetch(this.env, 0)(url, { ...init, headers });
    };
    const token = await this.#token();
    let response = await send(token);
    const fresh = response.status === 401 && token ? await this.#token(token) : token;
    if (fresh !== token) response = await send(fresh);
    const lacksScope =
      response.status === 403 &&
      response.headers.get('www-authenticate')?.includes('insufficient_scope');
    this.challenge = response.status === 401 || lacksScope ? response : undefined;
    return response;
  };

  async #token(refused?: string): Promise<string | undefined> {
    const { authProviderType = 'dynamic_discovery', oauth } = this.settings;
    if (authProviderType !== 'dynamic_discovery') {
      this.#google ??= import('./google.ts').then(({ googleTokens }) =>
        googleTokens(new URL(this.#server.url), this.settings, this.env),
      );
      return (await this.#google)();
    }
    if (oauth?.enabled === false) return undefined;
    const token = Promise.allSettled([this.#lookup]).then(() =>
      getAccessToken(this.#server, refused),
    );
    this.#lookup = token;
    return token;
  }
}
