import type { IncomingMessage, RequestOptions } from 'node:http';
import { request as https } from 'node:https';
import { LIMITS } from '../../base/limits.ts';
import type { Environment } from '../../base/paths.ts';
import {
  type Authorities,
  isUnknownAuthority,
  loadAuthorities,
  loadedAuthorities,
} from './certificates.ts';
import { http } from './node-http.ts';
import { createProxyAgent } from './proxy.ts';

interface HttpRequest extends RequestOptions {
  body?: string;
  /** How long the connection may stay silent, or 0 for ever. */
  idleMs: number;
}

/**
 * Sends one request, and follows no redirect. Node's `fetch` will not do: it takes no proxy, and
 * its limit on silence cannot be changed.
 */
export async function sendRequest(
  url: URL,
  env: Environment,
  request: HttpRequest,
): Promise<IncomingMessage> {
  try {
    return await send(url, env, request, loadedAuthorities(env));
  } catch (error) {
    if (!isUnknownAuthority(error)) throw error;
  }
  // The handshake failed, so nothing was sent, and it is safe to send again.
  const authorities = loadAuthorities(env);
  try {
    return await send(url, env, request, authorities);
  } catch (error) {
    if (isUnknownAuthority(error)) {
      const advice = "If your company signs it, set SSL_CERT_FILE to its authority's certificate.";
      error.message += `. ${(authorities.problems.join(' ') || advice).replace(/\.$/, '')}`;
    }
    throw error;
  }
}

async function send(
  url: URL,
  env: Environment,
  { body, idleMs, signal, ...options }: HttpRequest,
  authorities?: Authorities,
): Promise<IncomingMessage> {
  const direct = url.protocol === 'https:' ? authorities?.agent : undefined;
  const agent = (await createProxyAgent(url, env, authorities?.secureContext)) ?? direct;
  signal?.throwIfAborted();
  const request = url.protocol === 'https:' ? https : http.request;
  return new Promise((resolve, reject) => {
    let response: IncomingMessage | undefined;
    const outgoing = request(url, { ...options, agent, timeout: idleMs }, (incoming) =>
      resolve((response = incoming)),
    );
    const fail = (message: string, code: string): void => {
      if (!response?.complete)
        (response ?? outgoing).destroy(Object.assign(new Error(message), { code }));
    };
    // Node is not given the signal. It would raise the error on the socket, which may be back in
    // the pool by then, with no listener, and that ends the process.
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

export type Fetch = (address: string | URL | Request, init?: RequestInit) => Promise<Response>;

/** `sendRequest` as a `fetch`. Redirects are followed only within an origin, to keep keys there. */
export function createFetch(env: Environment, idleMs: number): Fetch {
  return async (address, init = {}) => {
    let url = new URL(address instanceof Request ? address.url : address);
    for (let redirects = 0; ; redirects++) {
      const response = await sendRequest(url, env, {
        method: init.method,
        headers: Object.fromEntries(new Headers(init.headers)),
        body: (init.body as string | URLSearchParams | undefined)?.toString(),
        signal: init.signal ?? undefined,
        idleMs,
      });
      const { statusCode = 0, headers } = response;
      const next = [307, 308].includes(statusCode) && headers.location;
      if (!next || new URL(next, url).origin !== url.origin || redirects >= LIMITS.redirects)
        return toResponse(response);
      response.resume();
      url = new URL(next, url);
    }
  };
}

function toResponse(response: IncomingMessage): Response {
  // In Node 20, `Readable.toWeb` throws an uncaught error if data comes after a cancel.
  const body = new ReadableStream<Uint8Array>({
    start(controller): void {
      response
        .on('data', (chunk: Buffer) => controller.enqueue(chunk))
        .on('end', () => controller.close())
        .on('error', (error) => controller.error(error));
    },
    cancel: () => void response.removeAllListeners('data').removeAllListeners('end').destroy(),
  });
  const status = response.statusCode ?? 0;
  const headers = Object.entries(response.headers).map(([name, value]) => [name, String(value)]);
  return new Response([204, 205, 304].includes(status) ? null : body, { status, headers });
}
