import type Http from 'node:http';
import type { Agent, IncomingMessage, RequestOptions } from 'node:http';
import { createRequire } from 'node:module';
import { LIMITS } from '../../base/limits.ts';
import type { Environment } from '../../base/paths.ts';

// Unlike `import()`, this costs nothing after the first time.
const load = createRequire(import.meta.url);

/** The proxy that the environment names for `url`. This machine is always reached directly. */
export function findProxy(url: URL, env: Environment): string | undefined {
  const read = (name: string): string | undefined => env[name] || env[name.toUpperCase()];
  const port = url.port || (url.protocol === 'https:' ? '443' : '80');
  const isExempt = (read('no_proxy') ?? '')
    .toLowerCase()
    .split(/[\s,]+/)
    .some((entry) => {
      const host = entry.replace(/^\*?\./, '').replace(new RegExp(`:${port}$`), '');
      return entry === '*' || (host !== '' && `.${url.hostname}`.endsWith(`.${host}`));
    });
  if (isExempt || /^(localhost|127\.[\d.]+|\[::1\])$/.test(url.hostname)) return undefined;
  const [first, second] =
    url.protocol === 'https:' ? ['https_proxy', 'http_proxy'] : ['http_proxy', 'https_proxy'];
  const proxy = read(first) ?? read(second) ?? read('all_proxy');
  return proxy && !proxy.includes('://') ? `http://${proxy}` : proxy || undefined;
}

export async function createProxyAgent(url: URL, env: Environment): Promise<Agent | undefined> {
  const proxy = findProxy(url, env);
  return proxy ? (await import('./proxy.ts')).proxyAgent(proxy, url) : undefined;
}

export interface HttpRequest extends RequestOptions {
  body?: string;
  /** How long the connection may stay silent, or 0 for ever. */
  idleMs: number;
}

/** Node's own client, which starts far sooner than its `fetch` and can time a silence. */
export async function httpRequest(
  url: URL,
  { body, idleMs, signal, ...options }: HttpRequest,
): Promise<IncomingMessage> {
  const { request } = load(url.protocol === 'https:' ? 'node:https' : 'node:http') as typeof Http;
  signal?.throwIfAborted();
  return new Promise((resolve, reject) => {
    let response: IncomingMessage | undefined;
    const outgoing = request(url, { ...options, timeout: idleMs }, (incoming) =>
      resolve((response = incoming)),
    );
    // Given the signal, Node raises an error on a socket that may be back in its pool, unheard.
    const fail = (message: string, code: string): void => {
      if (!response?.complete)
        (response ?? outgoing).destroy(Object.assign(new Error(message), { code }));
    };
    const abort = (): void => fail('The request was cancelled', 'ABORT_ERR');
    signal?.addEventListener('abort', abort);
    outgoing.on('close', () => signal?.removeEventListener('abort', abort));
    if (idleMs > 0)
      outgoing.on('timeout', () =>
        fail(`${url.host} sent nothing for ${idleMs / 1000} s`, 'ETIMEDOUT'),
      );
    outgoing.on('error', reject).end(body && Buffer.from(body));
  });
}

/** The same through the environment's proxy, following redirects only within a site. */
export async function sendRequest(
  url: URL,
  env: Environment,
  request: HttpRequest,
  redirects: number = 0,
): Promise<IncomingMessage> {
  const response = await httpRequest(url, { ...request, agent: await createProxyAgent(url, env) });
  const { statusCode = 0, headers } = response;
  const next =
    [307, 308].includes(statusCode) && headers.location
      ? new URL(headers.location, url)
      : undefined;
  if (next?.origin !== url.origin || redirects >= LIMITS.redirects) return response;
  response.resume();
  return sendRequest(next, env, request, redirects + 1);
}

export type Fetch = (address: string | URL | Request, init?: RequestInit) => Promise<Response>;

/** `sendRequest` as a `fetch`. */
export function fetcher(env: Environment, idleMs: number): Fetch {
  return async (address, init = {}) => {
    const url = new URL(address instanceof Request ? address.url : address);
    const response = await sendRequest(url, env, {
      method: init.method,
      headers: Object.fromEntries(new Headers(init.headers)),
      body: (init.body as string | URLSearchParams | undefined)?.toString(),
      signal: init.signal ?? undefined,
      idleMs,
    });
    const status = response.statusCode ?? 0;
    const headers = Object.entries(response.headers).map(([name, value]): [string, string] => [
      name,
      String(value),
    ]);
    const body = toWebStream(response);
    return new Response([204, 205, 304].includes(status) ? null : body, { status, headers });
  };
}

function toWebStream(response: IncomingMessage): ReadableStream<Uint8Array> {
  return new ReadableStream({
    start(controller): void {
      response
        .on('data', (chunk: Buffer) => controller.enqueue(chunk))
        .on('end', () => controller.close())
        .on('error', (error) => controller.error(error));
    },
    cancel: () => void response.removeAllListeners('data').removeAllListeners('end').destroy(),
  });
}
