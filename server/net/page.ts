import * as dns from 'node:dns/promises';
import type { IncomingMessage } from 'node:http';
import type { LookupFunction } from 'node:net';
import { convert } from 'html-to-text';
import { Failure } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import type { Environment } from '../../base/paths.ts';
import { decode } from '../../base/encoding.ts';
import { isPrivate } from './address.ts';
import { sendRequest } from './http.ts';
import { findProxy } from './proxy.ts';

const TIMEOUT_MS = 30_000;

/** The text of a public page. A private address is refused, also after a redirect. */
export async function fetchPage(
  address: string,
  env: Environment,
  cancel: AbortSignal,
): Promise<string> {
  const signal = AbortSignal.any([cancel, AbortSignal.timeout(TIMEOUT_MS)]);
  let url = new URL(address);
  for (let redirects = 0; redirects <= LIMITS.redirects; redirects++) {
    if (!/^https?:$/.test(url.protocol)) throw new Failure(`${url.href} is not a web address.`);
    const headers = { 'user-agent': 'gemini-emacs', accept: 'text/*, application/json' };
    const lookup = await checkedLookup(url, findProxy(url, env) !== undefined);
    const response = await sendRequest(url, env, { signal, headers, idleMs: TIMEOUT_MS, lookup });
    if (response.statusCode === 200) return readBody(response);
    response.destroy();
    if (!response.headers.location)
      throw new Failure(`The server answered ${response.statusCode}.`);
    url = new URL(response.headers.location, url);
  }
  throw new Failure(`There are more than ${LIMITS.redirects} redirects.`);
}

/** Resolves a host once, so that the address that was checked is the one that is used. */
async function checkedLookup(url: URL, viaProxy: boolean): Promise<LookupFunction | undefined> {
  const host = url.hostname.replace(/^\[(.*)\]$/, '$1');
  const addresses = await dns.lookup(host, { all: true }).catch((error: unknown) => {
    // Behind a proxy, often only the proxy can resolve a public name.
    if (viaProxy && host.includes('.')) return [];
    throw error;
  });
  if (addresses.some(({ address }) => isPrivate(address)))
    throw new Failure(`${url.host} is a private address, and is refused.`);
  const [first] = addresses;
  if (viaProxy || !first) return undefined;
  return (_host, { all }, done) =>
    all ? done(null, addresses) : done(null, first.address, first.family);
}

async function readBody(response: IncomingMessage): Promise<string> {
  const type = response.headers['content-type'] ?? 'text/plain';
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    chunks.push(chunk);
    if ((size += chunk.length) > LIMITS.pageBytes) break;
  }
  const text = decode(
    Buffer.concat(chunks),
    /charset="?([\w-]+)/i.exec(type)?.[1]?.toLowerCase(),
  )?.text;
  if (text === undefined) throw new Failure(`The page is ${type}, not text.`);
  const selectors = [{ selector: 'img', format: 'skip' }];
  const plain = type.includes('html')
    ? convert(text, { wordwrap: false, selectors, limits: { maxDepth: 200 } })
    : text;
  return size > LIMITS.pageBytes ? `${plain}\n[The rest of the page is left out.]` : plain;
}
