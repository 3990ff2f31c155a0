import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { basename, join, relative } from 'node:path';
import { makePrivateFolder, removeTree } from '../../base/disk.ts';
import { Failure } from '../../base/errors.ts';
import type { Config } from '../config/config.ts';
import { readDotenv } from '../config/dotenv.ts';
import { filesUnder, findFiles, type Warn } from '../config/files.ts';
import { findSkillFiles } from '../prompt/skills.ts';
import { quote } from '../shell/quote.ts';
import {
  checkOrigin,
  extensionsFolder,
  type Installed,
  type Origin,
  ORIGIN_FILE,
} from './installed.ts';
import { type Extension, type ExtensionSetting, readExtension } from './manifest.ts';

/** How `install` talks to the user. */
export interface Installer {
  warn: Warn;
  /** Shows what an extension will run, and throws unless that is agreed to. */
  consent: (summary: string) => Promise<void>;
  ask: (setting: ExtensionSetting) => Promise<string | undefined>;
}

/** What an extension runs and adds, with its variables as they are written. */
function summarizeExtension(path: string): string {
  const extension = readExtension(
    path,
    { cwd: '${workspacePath}', env: {}, valuesFiles: [] },
    () => {},
  );
  const named = (label: string, files: string[]): string[] =>
    files.length > 0 ? [`${label}: ${files.map((file) => relative(path, file)).join(', ')}`] : [];
  const lines = [
    ...Object.entries(extension.servers).map(([name, server]) => {
      const variables = Object.entries(server.env ?? {}).map(
        ([key, value]) => `${key}=${quote(value)}`,
      );
      const runs = server.command
        ? [...variables, server.command, ...(server.args ?? []).map(quote)].join(' ')
        : (server.httpUrl ?? server.url);
      return `Starts the MCP server ${name}: ${runs}`;
    }),
    ...Object.entries(extension.hooks).flatMap(([event, groups]) =>
      groups.flatMap(({ hooks }) => hooks.map(({ command }) => `Runs at ${event}: ${command}`)),
    ),
    ...named('Instructs the model from', extension.contextFiles),
    ...named('Adds commands', filesUnder(join(path, 'commands'), '.toml')),
    ...named('Adds skills', findSkillFiles(join(path, 'skills'))),
    ...named('Adds subagents', findFiles(join(path, 'agents'), '.md')),
    ...extension.rules.map(
      (rule) => `Restricts ${[rule.toolName, rule.commandPrefix ?? []].flat().join(' ')}`,
    ),
  ];
  return (
    lines.map((line) => `  ${line.replaceAll(path, '${extensionPath}')}`).join('\n') ||
    '  Runs nothing.'
  );
}

function fetchInto(folder: string, { type, source, ref }: Origin, { env }: Config): void {
  if (type === 'link') return fs.mkdirSync(folder);
  if (type === 'local') {
    if (!fs.existsSync(source)) throw new Failure(`${source}: no such folder.`, 'input');
    return fs.cpSync(`${source}/`, folder, {
      recursive: true,
      verbatimSymlinks: true,
      filter: (path) => basename(path) !== '.git',
    });
  }
  const git = (...args: string[]): void => {
    const { status, stderr, error } = spawnSync(
      'git',
      ['-c', 'protocol.ext.allow=never', ...args],
      { env, encoding: 'utf8' },
    );
    if (status !== 0)
      throw new Failure(`${source}: git failed: ${error?.message ?? stderr.trim()}`);
  };
  if (ref?.startsWith('-')) throw new Failure(`${ref} is not a branch, tag or commit.`, 'input');
  git('clone', '--quiet', ...(ref ? [] : ['--depth=1']), '--', source, folder);
  if (ref) git('-C', folder, 'checkout', '--quiet', ref, '--');
}

/**
 * Installs an extension, or updates `old`. All the work is done in a hidden folder, which takes
 * the extension's place only at the end, so that a failure leaves things as they were.
 */
export async function install(
  origin: Origin,
  config: Config,
  installer: Installer,
  old?: Installed,
): Promise<Extension> {
  checkOrigin(origin, origin.source, config.settings);
  const work = fs.mkdtempSync(join(makePrivateFolder(extensionsFolder(config)), '.install-'));
  const staged = join(work, 'new');
  try {
    fetchInto(staged, origin, config);
    const path = origin.type === 'link' ? origin.source : staged;
    const valuesFile = join(old?.home ?? staged, '.env');
    const extension = readExtension(
      path,
      { cwd: config.project.cwd, env: config.env, valuesFiles: [valuesFile] },
      installer.warn,
    );
    const home = old?.home ?? join(extensionsFolder(config), extension.name);
    if (old && old.name !== extension.name)
      throw new Failure(`${origin.source}: is now ${extension.name}, not ${old.name}.`);
    if (!old && fs.existsSync(home))
      throw new Failure(`${extension.name} is installed already. Update or uninstall it.`, 'input');
    const summary = summarizeExtension(path);
    if (!old || summary !== summarizeExtension(old.path))
      await installer.consent(
        `${extension.name} ${extension.version}, from ${origin.source}:\n${summary}`,
      );

    const values = readDotenv(valuesFile);
    for (const setting of extension.settings) {
      if (extension.env[setting.envVar] !== undefined) continue;
      const value = await installer.ask(setting);
      if (value) values[setting.envVar] = value;
      else
        installer.warn(
          `${setting.name} is not set. Put ${setting.envVar} in the environment, or in ${join(home, '.env')}.`,
        );
    }
    // The source may hold links with these names, and writing would follow them out of the folder.
    for (const name of ['.env', ORIGIN_FILE]) fs.rmSync(join(staged, name), { force: true });
    if (Object.keys(values).length > 0)
      fs.writeFileSync(join(staged, '.env'), formatDotenv(values), { mode: 0o600 });
    fs.writeFileSync(join(staged, ORIGIN_FILE), `${JSON.stringify(origin, undefined, 2)}\n`);
    replaceFolder(staged, home, join(work, 'old'));
    return extension;
  } catch (error) {
    // The temporary folder is about to go, so the message names the source in its place.
    if (error instanceof Failure)
      throw new Failure(error.message.replaceAll(staged, origin.source), error.kind);
    throw error;
  } finally {
    removeTree(work);
  }
}

/** Renames `staged` to `home`. What was there is moved `aside`, and back if that fails. */
function replaceFolder(staged: string, home: string, aside: string): void {
  const hadOne = fs.existsSync(home);
  if (hadOne) fs.renameSync(home, aside);
  try {
    fs.renameSync(staged, home);
  } catch (error) {
    if (hadOne) fs.renameSync(aside, home);
    throw error;
  }
}

/** .env has no escapes, so each value is put in a kind of quotes that it does not contain. */
function formatDotenv(values: Record<string, string>): string {
  const lines = Object.entries(values).map(([name, value]) => {
    const mark = ["'", '`', '"'].find((one) => !value.includes(one));
    if (!mark)
      throw new Failure(
        `${name} holds all three kinds of quotes, which .env cannot. Set it in the environment.`,
        'input',
      );
    return `${name}=${mark}${value}${mark}\n`;
  });
  return lines.join('');
}
