import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { tryStat } from '../../base/disk.ts';
import { type Environment, locateProject, type Project, realPath } from '../../base/paths.ts';
import { loadDotenv } from './dotenv.ts';
import { isTable, type Warn } from './files.ts';
import { type JsonFile, readJson } from './json.ts';
import { type Layer, parseLayer } from './layer.ts';
import { findLocations, type Locations } from './locations.ts';
import { mergeSettings } from './merge.ts';
import type { Settings } from './schema.ts';
import { isTrusted } from './trust.ts';

/** The source of settings that come from flags or a program, and are taken literally. */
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
  /** What the system's own file says, which outranks variables too. */
  enforced: Settings;
}

export interface ConfigRequest {
  cwd: string;
  env: Environment;
  /** Trusts the folder without its being listed. */
  trust?: boolean;
  /** Settings from flags or a program. Only the system's own file outranks them. */
  settings?: Settings;
}

export function loadConfig(request: ConfigRequest, warn: Warn): Config {
  const project = locateProject(request.cwd, request.env);
  const locations = findLocations(request.env);
  const { cwd } = project;
  const system = readSystemFile(locations.systemSettings, warn);
  const below = [
    readSystemFile(locations.systemDefaults, warn),
    readJson(join(locations.user, 'settings.json'), warn),
  ];
  const parseLayers = (files: (JsonFile | undefined)[], env: Environment, report: Warn): Layer[] =>
    files.flatMap((file) =>
      file
        ? [
            parseLayer(
              file === system ? file : withoutAdmin(file, report),
              file.path === OPTIONS ? {} : env,
              report,
              file === system,
            ),
          ]
        : [],
    );
  const merged = (layers: Layer[]): Settings =>
    mergeSettings(layers.map((layer) => layer.settings));

  // Trust decides which files are read, and .env what they expand to, so both come first.
  const trustEnabled = merged(parseLayers([...below, system], request.env, () => {})).security
    ?.folderTrust?.enabled;
  const trusted = isTrusted(cwd, trustEnabled !== false && !request.trust, locations, request.env);
  const isHome = cwd === realPath(locations.home);
  const projectFolder = trusted && !isHome ? join(cwd, '.gemini') : undefined;
  if (projectFolder) below.push(readJson(join(projectFolder, 'settings.json'), warn));
  const early = merged(parseLayers([...below, system], request.env, () => {}));
  const dotenv = loadDotenv(cwd, locations.home, trusted, early);
  const env = { ...dotenv.all, ...request.env };
  const commandEnv = { ...dotenv.forCommands, ...request.env };

  const given = request.settings && {
    path: OPTIONS,
    value: JSON.parse(JSON.stringify(request.settings)) as unknown,
    place: () => OPTIONS,
  };
  const layers = parseLayers([...below, given, system], env, warn);
  const settings = merged(layers);
  const own = ['.gemini', '.agents', 'GEMINI.md', ...[settings.context?.fileName ?? []].flat()];
  if (
    !trusted &&
    !isHome &&
    [cwd, project.root].some((folder) => own.some((name) => existsSync(join(folder, name))))
  ) {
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

function withoutAdmin(file: JsonFile, warn: Warn): JsonFile {
  if (!isTable(file.value) || !('admin' in file.value)) return file;
  warn(
    `${file.place(['admin'])}: admin is ignored here. It is read only from the system settings.`,
  );
  const { admin: _admin, ...value } = file.value;
  return { ...file, value };
}
