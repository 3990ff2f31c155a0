import { Failure } from '../../base/errors.ts';
import type { Environment } from '../../base/paths.ts';
import { isLoopback } from '../net/address.ts';
import type { EndpointSettings, Protocol, Settings } from './schema.ts';

/** A server of models other than Google's. Its models are named `NAME/MODEL`. */
export interface Endpoint {
  name: string;
  protocol: Protocol;
  /** Ends with a slash. */
  url: URL;
  keyVariable?: string;
  key?: string;
  /** Whether it is the vendor's own service, which is known to need a key. */
  isHosted: boolean;
  isLocal: boolean;
  headers?: Record<string, string>;
}

type Sources = { settings: Settings; commandEnv: Environment };

interface BuiltIn {
  urlVariable: string;
  /** The vendor's own service. If it ends with /v1, so must every address for this protocol. */
  service: string;
  /** The default address, if that is not `service`. */
  defaultUrl?: string;
  /** A header to send if a variable gives its value. */
  header?: { name: string; variable: string };
}

/** `responses` is only a protocol: OpenAI, which made it, is the endpoint `openai`. */
type BuiltInName = Exclude<Protocol, 'responses'>;

const BUILT_IN: Record<BuiltInName, BuiltIn> = {
  ollama: {
    urlVariable: 'OLLAMA_HOST',
    service: 'https://ollama.com',
    defaultUrl: 'http://127.0.0.1:11434',
  },
  anthropic: {
    urlVariable: 'ANTHROPIC_BASE_URL',
    service: 'https://api.anthropic.com',
    header: { name: 'anthropic-workspace-id', variable: 'ANTHROPIC_WORKSPACE_ID' },
  },
  openai: { urlVariable: 'OPENAI_BASE_URL', service: 'https://api.openai.com/v1' },
  openrouter: { urlVariable: 'OPENROUTER_BASE_URL', service: 'https://openrouter.ai/api/v1' },
};

export function listEndpointNames({ geminiEmacs }: Settings): string[] {
  return [...new Set([...Object.keys(BUILT_IN), ...Object.keys(geminiEmacs?.endpoints ?? {})])];
}

/** The variables that may hold a key to an endpoint. */
export function listKeyVariables({ geminiEmacs }: Settings): string[] {
  const named = Object.values(geminiEmacs?.endpoints ?? {}).flatMap((one) => one.keyVariable ?? []);
  return [...Object.keys(BUILT_IN).map(nameKeyVariable), ...named];
}

export function isEndpointVariable(name: string): boolean {
  return Object.entries(BUILT_IN).some(([vendor, { urlVariable, header }]) =>
    [urlVariable, header?.variable, nameKeyVariable(vendor)].includes(name),
  );
}

/**
 * An endpoint in the settings inherits nothing from a built-in one of the same name, so that the
 * built-in key is never sent to another host. `commandEnv` is read because it lacks a project's
 * plain .env, whose OPENAI_API_KEY and the like are meant for the project's own application.
 */
export function findEndpoint(name: string, { settings, commandEnv: env }: Sources): Endpoint {
  const own = settings.geminiEmacs?.endpoints?.[name];
  const builtIn = name as BuiltInName;
  const { protocol, keyVariable, headers, ...given } = own ?? readBuiltIn(builtIn, env);
  const source = own ? `geminiEmacs.endpoints.${name}.url` : BUILT_IN[builtIn].urlVariable;
  const url = parseAddress(given.url, protocol, source);
  return {
    name,
    protocol,
    url,
    keyVariable,
    key: (keyVariable && env[keyVariable]?.trim()) || undefined,
    isHosted: Object.values(BUILT_IN).some(
      ({ service }) => new URL(service).hostname === url.hostname,
    ),
    isLocal: isLoopback(url),
    headers,
  };
}

/** The setting, if any, that rules out the endpoint `name`, which may be `gemini`. */
export function findBan(name: string, { security, geminiEmacs }: Settings): string | undefined {
  if (name !== 'gemini' && security?.auth?.enforcedType) return 'security.auth.enforcedType';
  const isAllowed = geminiEmacs?.allowedEndpoints?.includes(name) ?? true;
  return isAllowed ? undefined : 'geminiEmacs.allowedEndpoints';
}

function nameKeyVariable(vendor: string): string {
  return `${vendor.toUpperCase()}_API_KEY`;
}

function readBuiltIn(protocol: BuiltInName, env: Environment): EndpointSettings {
  const { urlVariable, service, defaultUrl = service, header } = BUILT_IN[protocol];
  const value = header && env[header.variable]?.trim();
  return {
    ...(value && { headers: { [header.name]: value } }),
    protocol,
    url: env[urlVariable]?.trim() || defaultUrl,
    keyVariable: nameKeyVariable(protocol),
  };
}

function parseAddress(given: string, protocol: Protocol, source: string): URL {
  const address = protocol === 'ollama' ? completeOllamaHost(given) : given;
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (!url || !/^https?:$/.test(url.protocol))
    throw new Failure(`${source} must be an address that begins with http(s)://.`, 'config');
  // OLLAMA_HOST also tells Ollama where to listen, so it is often 0.0.0.0, meaning this machine.
  if (/^(0\.0\.0\.0|\[::\])$/.test(url.hostname)) url.hostname = '127.0.0.1';
  const path = url.pathname.replace(/\/+$/, '');
  // People give these with and without the /v1 that OpenAI's APIs need and the others do not.
  const needsVersion = protocol === 'responses' || BUILT_IN[protocol].service.endsWith('/v1');
  url.pathname = `${needsVersion ? path || '/v1' : path.replace(/\/v1$/, '')}/`;
  return url;
}

/** Ollama lets its scheme, its host and its port be left out. */
function completeOllamaHost(given: string): string {
  if (given.includes('://')) return given;
  if (given === 'ollama.com') return 'https://ollama.com';
  const [, host = '', port = ':11434', path = ''] = /^(.*?)(:\d+)?(\/.*)?$/.exec(given) ?? [];
  return `http://${host || '127.0.0.1'}${port}${path}`;
}
