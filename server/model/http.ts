import type { Agent, IncomingMessage, RequestOptions } from 'node:http';
import type { Environment } from '../../proposals/paths.ts';

/** The proxy that the environment names for `url`. This machine is always reached directly. */
export function proxyFor(url: URL, env: Environment): string | undefined {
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

export async function proxyAgentFor(url: URL, env: Environment): Promise<Agent | undefined> {
  const proxy = proxyFor(url, env);
  return proxy ? (await import('./proxy.ts')).proxyAgent(proxy, url) : undefined;
}

export interface HttpRequest extends RequestOptions {
  body?: string;
  /** How long the connection may stay silent. */
  idleMs: number;
}

/** Node's own client, which starts far sooner than its `fetch` and can time a silence. */
export async function httpRequest(
  url: URL,
  { body, idleMs, signal, ...options }: HttpRequest,
): Promise<IncomingMessage> {
  const { request } = await (url.protocol === 'https:'
    ? import('node:https')
    : import('node:http'));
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
    outgoing.on('timeout', () =>
      fail(`${url.host} sent nothing for ${idleMs / 1000} s`, 'ETIMEDOUT'),
    );
    outgoing.on('error', reject).end(body);
  });
}
