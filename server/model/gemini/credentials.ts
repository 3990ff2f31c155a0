import { Failure } from '../../../base/errors.ts';
import type { Environment } from '../../../base/paths.ts';
import { checkKey, MissingKey } from '../errors.ts';

const HOW_TO_GET_A_KEY =
  'Get a key at https://aistudio.google.com/apikey, and put it in GEMINI_API_KEY or in auth-source ' +
  '(machine generativelanguage.googleapis.com login apikey password KEY).';

interface Credentials {
  type: 'gemini-api-key' | 'vertex-ai';
  /** Missing where Vertex AI is reached with application default credentials. */
  apiKey?: string;
  project?: string;
  location?: string;
  baseUrl?: string;
  apiVersion?: string;
  headers: Record<string, string>;
}

interface AuthSettings {
  selectedType?: string;
  enforcedType?: string;
}

export function usesVertex(env: Environment, auth: AuthSettings = {}): boolean {
  const flag = env.GOOGLE_GENAI_USE_VERTEXAI || env.GOOGLE_GENAI_USE_ENTERPRISE;
  return flag ? /^(true|1)$/i.test(flag) : (auth.selectedType ?? auth.enforcedType) === 'vertex-ai';
}

export function findCredentials(env: Environment, auth: AuthSettings = {}): Credentials {
  const vertex = usesVertex(env, auth);
  const type = vertex ? 'vertex-ai' : 'gemini-api-key';
  if (auth.enforcedType && auth.enforcedType !== type) {
    throw new Failure(
      `security.auth.enforcedType requires ${auth.enforcedType}, and this would use ${type}. ` +
        'gemini-emacs signs in with gemini-api-key or vertex-ai only.',
      'auth',
    );
  }
  const apiKey =
    (vertex ? env.GOOGLE_API_KEY : env.GEMINI_API_KEY || env.GOOGLE_API_KEY)?.trim() || undefined;
  const project = env.GOOGLE_CLOUD_PROJECT || env.GOOGLE_CLOUD_PROJECT_ID;
  if (!apiKey && !vertex)
    throw new MissingKey(
      `There is no API key. ${HOW_TO_GET_A_KEY}`,
      'generativelanguage.googleapis.com',
    );
  if (!apiKey && !project) {
    throw new Failure(
      'Vertex AI needs GOOGLE_API_KEY, or GOOGLE_CLOUD_PROJECT and default credentials.',
      'auth',
    );
  }
  checkKey(apiKey, 'The API key');
  const headers = customHeaders(env.GEMINI_CLI_CUSTOM_HEADERS);
  if (apiKey && env.GEMINI_API_KEY_AUTH_MECHANISM === 'bearer')
    headers.Authorization = `Bearer ${apiKey}`;
  return {
    type,
    ...(apiKey ? { apiKey } : { project, location: env.GOOGLE_CLOUD_LOCATION || 'global' }),
    baseUrl: (vertex ? findVertexHost(env) : env.GOOGLE_GEMINI_BASE_URL) || undefined,
    apiVersion: env.GOOGLE_GENAI_API_VERSION || undefined,
    headers,
  };
}

/** With a key the SDK ignores the location, but `eu` and `us` must hold: they keep data there. */
function findVertexHost({
  GOOGLE_VERTEX_BASE_URL: given,
  GOOGLE_CLOUD_LOCATION: location,
}: Environment): string | undefined {
  const isRegion = location === 'eu' || location === 'us';
  return given || (isRegion ? `https://aiplatform.${location}.rep.googleapis.com` : undefined);
}

/** Parses `Name: value, Other: value`. A comma with no name after it belongs to the value. */
function customHeaders(list: string = ''): Record<string, string> {
  const pairs = list.split(/,(?=\s*[\w-]+:)/).flatMap((entry) => {
    const [, name, value] = /^\s*([\w-]+):\s*(.*?)\s*$/.exec(entry) ?? [];
    return name && value ? [[name, value] as const] : [];
  });
  return Object.fromEntries(pairs);
}
