import type { Agent } from 'node:http';
import { HttpProxyAgent } from 'http-proxy-agent';
import { HttpsProxyAgent } from 'https-proxy-agent';
import { Failure } from '../../base/errors.ts';

export function proxyAgent(proxy: string, target: URL): Agent {
  if (!/^https?:\/\//i.test(proxy) || !URL.canParse(proxy)) {
    throw new Failure(
      'The proxy in the environment must be an http:// or https:// address.',
      'config',
    );
  }
  return target.protocol === 'https:' ? new HttpsProxyAgent(proxy) : new HttpProxyAgent(proxy);
}
