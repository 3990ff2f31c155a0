import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { tryStat } from '../../base/disk.ts';
import { type Environment, realPath } from '../../base/paths.ts';
import { locateProject, type Project } from '../../base/project.ts';
import { loadDotenv } from './dotenv.ts';
import type { Warn } from './files.ts';
import { type JsonFile, readJson } from './json.ts';
import { type Layer, parseLayer } from './layer.ts';
import { findLocations, type Locations } from './locations.ts';
import { mergeLayers } from './merge.ts';
import type { Settings } from './schema.ts';
import { isTrusted } from './trust.ts';

/** Stands for a file's path in settings from flags or a program. Their `$VAR` is not expanded. */
const OPTIONS = 'options';

/** All that is read from settings files and the environment. */
export interface Config {
  project: Project;
  locations: Locations;
  /** The environment, with the .env file's variables added. */
  env: Environment;
  /** The same for the model's commands, without a project's plain .env. */
  commandEnv: Environment;
  trusted: boolean;
  /** The project's `.gemini`, if it is trusted and is not the user's. */
  projectFolder?: string;
  layers: Layer[];
  settings: Settings;
  /** The system settings file alone, since for some settings it outranks variables too. */
  enforced: Settings;
}

export interface ConfigRequest {
  cwd: string;
  env: Environment;
  /** Trusts the folder even if trustedFolders.json does not. */
  trust?: boolean;
  /** Settings from flags or a program. Only the system settings file outranks them. */
  settings?: Settings;
}

export function loadConfig(request: ConfigRequest, warn: Warn): Config {
  const project = locateProject(request.cwd, request.env);
  const locations = findLocations(request.env);
  const { cwd } = project;
  const system = readSystemFile(locations.systemSettings, warn);
  const lowerFiles = [
    readSystemFile(locations.systemDefaults, warn),
    readJson(join(locations.user, 'settings.json'), warn),
  ];
  const parseLayers = (files: (JsonFile | undefined)[], env: Environment, report: Warn): Layer[] =>
    files.flatMap((file) =>
      file ? parseLayer(file, file.path === OPTIONS ? {} : env, report, file === system) : [],
    );
  // The settings say whether the folder is trusted and which .env to read, and those in turn decide
  // which settings there are. So they are read twice in advance, without warnings.
  const mergeQuietly = (): Settings =>
    mergeLayers(parseLayers([...lowerFiles, system], request.env, () => {}));

  const needsTrust = mergeQuietly().security?.folderTrust?.enabled !== false && !request.trust;
  const trusted = isTrusted(cwd, needsTrust, locations, request.env);
  const isHome = cwd === realPath(locations.home);
  const projectFolder = trusted && !isHome ? join(cwd, '.gemini') : undefined;
  if (projectFolder) lowerFiles.push(readJson(join(projectFolder, 'settings.json'), warn));
  const dotenv = loadDotenv(cwd, locations.home, trusted, mergeQuietly());
  const env = { ...dotenv.all, ...request.env };
  const commandEnv = { ...dotenv.forCommands, ...request.env };

  const optionsFile = request.settings && {
    path: OPTIONS,
    value: JSON.parse(JSON.stringify(request.settings)) as unknown,
    place: () => OPTIONS,
  };
  const layers = parseLayers([...lowerFiles, optionsFile, system], env, warn);
  const settings = mergeLayers(layers);
  if (!trusted && !isHome && hasOwnConfiguration(project, settings)) {
    warn(
      'This folder is not trusted, so its own settings, context and commands are left out. ' +
        'To trust it, type /trust or run gemini-emacs trust.',
    );
  }
  const enforced = layers.find(({ source }) => source === locations.systemSettings)?.settings ?? {};
  return {
    project,
    locations,
    env,
    commandEnv,
    trusted,
    projectFolder,
    layers,
    settings,
    enforced,
  };
}

function hasOwnConfiguration({ cwd, root }: Project, { context }: Settings): boolean {
  const names = ['.gemini', '.agents', 'GEMINI.md', context?.fileName ?? []].flat();
  return [cwd, root].some((folder) => names.some((name) => existsSync(join(folder, name))));
}

/** Whether nobody but an administrator, or this user, can have written `path`. */
export function isProtected(path: string, warn: Warn): boolean {
  const stat = tryStat(path);
  if (!stat || ([0, process.getuid?.()].includes(stat.uid) && !(stat.mode & 0o002))) return true;
  warn(
    `${path}: is skipped, because others can write to it. Give it to root, with mode 644 or 755.`,
  );
  return false;
}

function readSystemFile(path: string, warn: Warn): JsonFile | undefined {
  return isProtected(path, warn) ? readJson(path, warn) : undefined;
}
