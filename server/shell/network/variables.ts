import type { Environment } from '../../../base/paths.ts';

const DIRECT = ['localhost', '127.0.0.1', '0.0.0.0', '::1'];

/** Where no host could be reached, package managers should use what they have, and not try again. */
export const OFFLINE = { CARGO_NET_OFFLINE: 'true', PIP_RETRIES: '0' };

/** The variables that lead tools to the proxy on `port`. `env` has the user's own. */
export function pointAtProxy(port: number, env: Environment): Record<string, string> {
  const address = `http://127.0.0.1:${port}`;
  const usual = { HTTP_PROXY: address, HTTPS_PROXY: address, ALL_PROXY: address };
  const both = Object.entries({ ...usual, NO_PROXY: DIRECT.join() }).flatMap(([name, value]) => [
    [name, value],
    [name.toLowerCase(), value],
  ]);
  // A tool's own variable outranks those, and would name a proxy that cannot be reached.
  const overridden = Object.keys(env)
    .filter((name) => /^(npm_config|yarn|pip|cargo|global_agent)_(https?_)?proxy$/i.test(name))
    .map((name) => [name, address]);
  const java = [
    ...['http', 'https'].map((one) => `-D${one}.proxyHost=127.0.0.1 -D${one}.proxyPort=${port}`),
    '-Daether.connector.http.useSystemProperties=true',
  ];
  return {
    ...(Object.fromEntries([...both, ...overridden]) as Record<string, string>),
    JAVA_TOOL_OPTIONS: [env.JAVA_TOOL_OPTIONS ?? [], java].flat().join(' '),
    NODE_USE_ENV_PROXY: '1',
    YARN_HTTP_PROXY: address,
    YARN_HTTPS_PROXY: address,
    // These spare the user a question about a host that the work does not need.
    npm_config_prefer_offline: 'true',
    npm_config_update_notifier: 'false',
    PIP_DISABLE_PIP_VERSION_CHECK: '1',
  };
}
