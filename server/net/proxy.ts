import type { Agent } from 'node:http';
import type { SecureContext } from 'node:tls';
import { Failure } from '../../base/errors.ts';
import type { Environment } from '../../base/paths.ts';
import { isLoopback } from './address.ts';

// Node and the libraries that choose a proxy read only `process.env`. Ours may also come from a
// .env file, or from a program that uses the SDK.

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
  if (isExempt || isLoopback(url)) return undefined;
  const [first, second] =
    url.protocol === 'https:' ? ['https_proxy', 'http_proxy'] : ['http_proxy', 'https_proxy'];
  const proxy = read(first) ?? read(second) ?? read('all_proxy');
  return proxy && !proxy.includes('://') ? `http://${proxy}` : proxy || undefined;
}

export async function createProxyAgent(
  url: URL,
  env: Environment,
  secureContext?: SecureContext,
): Promise<Agent | undefined> {
  const proxy = findProxy(url, env);
  if (!proxy) return undefined;
  if (!/^https?:\/\//i.test(proxy) || !URL.canParse(proxy)) {
    throw new Failure(
      'The proxy in the environment must be an http:// or https:// address.',
      'config',
    );
  }
  const { HttpProxyAgent, HttpsProxyAgent } = await import('./proxy-agents.ts');
  if (url.protocol !== 'https:') return new HttpProxyAgent(proxy, { secureContext });
  // The constructor's options are for reaching the proxy, and the agent's for the host behind it.
  const agent = new HttpsProxyAgent(proxy, { secureContext });
  Object.assign(agent.options, { secureContext });
  return agent;
}
