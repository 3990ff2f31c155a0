import { dirname } from 'node:path';
import * as z from 'zod';
import { type Environment, isInside, realPath } from '../../base/paths.ts';
import { editJson, readValidJson } from './json.ts';
import { type Locations, resolveUserPath } from './locations.ts';

export function isTrusted(
  folder: string,
  needsTrust: boolean,
  locations: Locations,
  env: Environment,
): boolean {
  if (env.GEMINI_RESTRICTED_MODE === 'true' || env.GEMINI_CLI_TRUST_WORKSPACE === 'false')
    return false;
  if (env.GEMINI_CLI_TRUST_WORKSPACE === 'true' || !needsTrust) return true;
  const schema = z.record(z.string(), z.enum(['TRUST_FOLDER', 'TRUST_PARENT', 'DO_NOT_TRUST']));
  const [nearest] = Object.entries(readValidJson(locations.trustedFolders, schema) ?? {})
    .map(([key, level]) => ({ path: realPath(resolveUserPath(key, '/', locations.home)), level }))
    .filter(({ path, level }) => isInside(level === 'TRUST_PARENT' ? dirname(path) : path, folder))
    .toSorted((a, b) => b.path.length - a.path.length);
  return nearest !== undefined && nearest.level !== 'DO_NOT_TRUST';
}

export function setTrust(folder: string, trusted: boolean, locations: Locations): void {
  editJson(locations.trustedFolders, [folder], trusted ? 'TRUST_FOLDER' : 'DO_NOT_TRUST');
}
