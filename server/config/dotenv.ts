import { join } from 'node:path';
import { parse } from 'dotenv';
import { ancestors, type Environment } from '../../base/paths.ts';
import { isEndpointVariable } from './endpoints.ts';
import { isFile, readConfigText } from './files.ts';
import type { Settings } from './schema.ts';

const SAFE_WHEN_UNTRUSTED = /^(GEMINI_API_KEY|GOOGLE_(API_KEY|CLOUD_PROJECT|CLOUD_LOCATION))$/;

export function readDotenv(path: string): Record<string, string> {
  return parse(readConfigText(path) ?? '');
}

const SIGN_IN = ['GEMINI_API_KEY', 'GOOGLE_API_KEY', 'GOOGLE_GENAI_USE_VERTEXAI'];

/**
 * The variables of the nearest .env file, and of the home folder's if that one has no way to sign
 * in. `forCommands` leaves out a project's plain .env, which holds the secrets of its application.
 */
export function loadDotenv(
  cwd: string,
  home: string,
  trusted: boolean,
  { advanced }: Settings,
): { all: Environment; forCommands: Environment } {
  const inHome = [join(home, '.gemini/.env'), join(home, '.env')];
  const nearby = ancestors(cwd).flatMap((folder) => [
    ...(trusted || folder === home ? [join(folder, '.gemini/.env')] : []),
    ...(advanced?.ignoreLocalEnv ? [] : [join(folder, '.env')]),
  ]);
  const read = (path?: string): Environment => {
    if (!path) return {};
    const excluded = path.includes('.gemini')
      ? []
      : (advanced?.excludedEnvVars ?? ['DEBUG', 'DEBUG_MODE']);
    const variables = Object.entries(readDotenv(path)).filter(
      ([name, value]) => !excluded.includes(name) && (value !== '' || !SIGN_IN.includes(name)),
    );
    if (trusted || inHome.includes(path)) return Object.fromEntries(variables);
    return Object.fromEntries(
      variables
        .filter(([name]) => SAFE_WHEN_UNTRUSTED.test(name))
        .map(([name, value]) => [name, value.replaceAll(/[^\w./-]/g, '')]),
    );
  };
  const path = [...nearby, ...inHome].find(isFile);
  const nearest = read(path);
  const hasSignIn = SIGN_IN.some((name) => name in nearest);
  const atHome = Object.fromEntries(
    Object.entries(read(inHome.find(isFile))).filter(
      ([name]) => !hasSignIn || isEndpointVariable(name),
    ),
  );
  const all = { ...atHome, ...nearest };
  const belongsToApplication =
    path !== undefined && !inHome.includes(path) && !path.endsWith('/.gemini/.env');
  return { all, forCommands: belongsToApplication ? atHome : all };
}
