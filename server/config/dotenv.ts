import { join } from 'node:path';
import { parse } from 'dotenv';
import { ancestors, type Environment } from '../../base/paths.ts';
import { isFile, readConfigText } from './files.ts';
import type { Settings } from './schema.ts';

const SAFE_WHEN_UNTRUSTED = /^(GEMINI_API_KEY|GOOGLE_(API_KEY|CLOUD_PROJECT|CLOUD_LOCATION))$/;

export function readDotenv(path: string): Record<string, string> {
  return parse(readConfigText(path) ?? '');
}

/** The variables of the nearest .env file. */
export function loadDotenv(
  cwd: string,
  home: string,
  trusted: boolean,
  { advanced }: Settings,
): Environment {
  const own = [join(home, '.gemini/.env'), join(home, '.env')];
  const nearby = ancestors(cwd).flatMap((folder) => [
    ...(trusted || folder === home ? [join(folder, '.gemini/.env')] : []),
    ...(advanced?.ignoreLocalEnv ? [] : [join(folder, '.env')]),
  ]);
  const path = [...nearby, ...own].find(isFile);
  if (!path) return {};
  const excluded = path.includes('.gemini')
    ? []
    : (advanced?.excludedEnvVars ?? ['DEBUG', 'DEBUG_MODE']);
  const variables = Object.entries(readDotenv(path)).filter(([name]) => !excluded.includes(name));
  if (trusted || own.includes(path)) return Object.fromEntries(variables);
  return Object.fromEntries(
    variables
      .filter(([name]) => SAFE_WHEN_UNTRUSTED.test(name))
      .map(([name, value]) => [name, value.replaceAll(/[^\w./-]/g, '')]),
  );
}
