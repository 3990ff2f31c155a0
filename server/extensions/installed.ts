import { basename, join } from 'node:path';
import * as z from 'zod';
import { listNames, tryStat } from '../../base/disk.ts';
import { Failure } from '../../base/errors.ts';
import type { Config } from '../config/config.ts';
import { maskText } from '../config/describe.ts';
import { isFile, loadEach, type Warn } from '../config/files.ts';
import { editJson, readValidJson } from '../config/json.ts';
import type { Settings } from '../config/schema.ts';
import { type Extension, readExtension } from './manifest.ts';

export const ORIGIN_FILE = '.gemini-extension-install.json';

const originSchema = z.lazy(() =>
  z.object({
    type: z.enum(['git', 'github-release', 'local', 'link']),
    source: z.string(),
    ref: z.string().optional(),
  }),
);
/** Where an extension was installed from. */
export type Origin = z.infer<typeof originSchema>;

export interface Installed extends Extension {
  /** Its folder in `extensions/`. For a linked extension, `path` is the link's target. */
  home: string;
  origin?: Origin;
  enabled: boolean;
}

export function extensionsFolder({ locations }: Config): string {
  return join(locations.user, 'extensions');
}

function enablementFile(config: Config): string {
  return join(extensionsFolder(config), 'extension-enablement.json');
}

/** Gemini CLI's format: `/folder/*` enables, `!/folder/*` disables, and the last match wins. */
function readOverrides(name: string, config: Config): string[] {
  const schema = z.record(z.string(), z.object({ overrides: z.array(z.string()).default([]) }));
  return readValidJson(enablementFile(config), schema)?.[name]?.overrides ?? [];
}

function isEnabled(name: string, config: Config): boolean {
  const here = join(config.project.cwd, '/');
  const last = readOverrides(name, config).findLast((override) => {
    const path = override.replace(/^!/, '');
    return path.endsWith('*') ? here.startsWith(path.slice(0, -1)) : here === join(path, '/');
  });
  return !last?.startsWith('!') && !config.settings.extensions?.disabled?.includes(name);
}

/** Turns an extension on or off in `folder` and below. With no `change`, removes its entry. */
export function setEnabled(
  name: string,
  config: Config,
  change?: { folder: string; enabled: boolean },
): void {
  if (!change) return editJson(enablementFile(config), [name], undefined);
  const below = join(change.folder, '/');
  const others = readOverrides(name, config).filter(
    (override) => !override.replace(/^!/, '').startsWith(below),
  );
  editJson(
    enablementFile(config),
    [name, 'overrides'],
    [...others, `${change.enabled ? '' : '!'}${below}*`],
  );
}

/** Throws if the settings forbid extensions from `origin`. */
export function checkOrigin(
  origin: Origin | undefined,
  home: string,
  { admin, security }: Settings,
): void {
  const source = origin?.source ?? home;
  const refuse = (setting: string): never => {
    throw new Failure(`The extension from ${source} is not allowed by ${setting}.`, 'config');
  };
  if (admin?.extensions?.enabled === false) refuse('admin.extensions.enabled');
  if (security?.allowedExtensions?.length) {
    if (!security.allowedExtensions.some((pattern) => new RegExp(pattern).test(source)))
      refuse('security.allowedExtensions');
  } else if (security?.blockGitExtensions && origin?.type.startsWith('git')) {
    refuse('security.blockGitExtensions');
  }
}

/** The user's extensions, and a trusted project's, which replace those of the same name. */
export function installedExtensions(config: Config, warn: Warn): Installed[] {
  const { project, env, trusted, locations, projectFolder } = config;
  const { cwd } = project;
  const homes = [locations.user, ...(projectFolder ? [projectFolder] : [])]
    .map((parent) => join(parent, 'extensions'))
    .flatMap((folder) => listNames(folder).map((name) => join(folder, name)))
    .filter((home) => !basename(home).startsWith('.'))
    .filter((home) => tryStat(home)?.isDirectory());
  const all = loadEach(homes, warn, (home) => {
    const origin = readValidJson(join(home, ORIGIN_FILE), originSchema);
    checkOrigin(origin, home, config.settings);
    const valuesFiles = [home, ...(trusted ? [cwd] : [])].map((folder) => join(folder, '.env'));
    const context = { cwd, env, valuesFiles: valuesFiles.filter(isFile) };
    const extension = readExtension(origin?.type === 'link' ? origin.source : home, context, warn);
    return { ...extension, home, origin, enabled: isEnabled(extension.name, config) };
  });
  return [...new Map(all.map((extension) => [extension.name, extension])).values()];
}

/** The same, with only those in `chosen` enabled if it is given. */
export function chooseExtensions(
  config: Config,
  chosen: string[] | undefined,
  warn: Warn,
): Installed[] {
  const all = installedExtensions(config, warn);
  if (!chosen) return all;
  const same = (a: string, b: string): boolean => a.toLowerCase() === b.toLowerCase();
  for (const name of chosen) {
    if (name !== 'none' && !all.some((one) => same(one.name, name)))
      warn(`There is no extension ${name}.`);
  }
  return all.map((one) => ({ ...one, enabled: chosen.some((name) => same(one.name, name)) }));
}

/** A row for the table of extensions. */
export function describeInstalled(installed: Installed): string[] {
  const { name, version, enabled, path, origin, settings, env } = installed;
  const unset = settings
    .filter(({ envVar }) => env[envVar] === undefined)
    .map(({ envVar }) => envVar);
  const from = origin
    ? `${origin.type} ${origin.source}${origin.ref ? ` at ${origin.ref}` : ''}`
    : path;
  return [
    `${name} ${version}`,
    enabled ? 'enabled' : 'disabled',
    maskText(from),
    unset.length > 0 ? `unset: ${unset.join(', ')}` : '',
  ];
}
