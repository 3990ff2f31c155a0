import { existsSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { listNames, removeTree, writeAtomically } from '../../base/disk.ts';
import { errorMessage, Failure } from '../../base/errors.ts';
import { type Config, loadConfig } from '../config/config.ts';
import { install, type Installer } from '../extensions/install.ts';
import {
  describeInstalled,
  extensionsFolder,
  type Installed,
  installedExtensions,
  setEnabled,
} from '../extensions/installed.ts';
import { MANIFEST, readExtension } from '../extensions/manifest.ts';
import { TEMPLATES } from '../extensions/templates.ts';
import { visible } from '../frontends/text/screen.ts';
import { commandHooks } from '../hooks/command-hooks.ts';
import { table } from '../prompt/command.ts';
import { loadCommands } from '../prompt/custom-commands.ts';
import { loadSkills } from '../prompt/skills.ts';
import { loadSubagents } from '../prompt/subagents.ts';
import { quote } from '../shell/quote.ts';

interface Flags {
  consent?: boolean;
  ref?: string;
  autoUpdate?: boolean;
  preRelease?: boolean;
  all?: boolean;
  scope?: string;
}

const print = (text: string): void => console.log(visible(text));
const warn = (text: string): void => console.error(visible(text));
const load = (): Config => loadConfig({ cwd: process.cwd(), env: process.env }, warn);

/** Runs `work` with an Installer that asks on the terminal, and does not echo secrets. */
async function withInstaller<T>(
  { consent }: Flags,
  work: (installer: Installer) => Promise<T>,
): Promise<T> {
  let isSecret = false;
  const output = new Writable({
    write: (chunk: Buffer, _encoding, done) =>
      isSecret ? done() : process.stdout.write(chunk, done),
  });
  const terminal = createInterface({ input: process.stdin, output, terminal: process.stdin.isTTY });
  const lines = terminal[Symbol.asyncIterator]();
  const ask = async (question: string, secret: boolean = false): Promise<string | undefined> => {
    process.stdout.write(visible(question));
    isSecret = secret;
    const line = await lines.next();
    if (isSecret || !process.stdin.isTTY) console.log();
    isSecret = false;
    return line.done ? undefined : line.value;
  };
  try {
    return await work({
      warn,
      ask: ({ name, description, sensitive }) =>
        ask(`${name}${description ? ` (${description})` : ''}: `, sensitive),
      async consent(summary) {
        print(summary);
        if (
          !consent &&
          !/^y/i.test((await ask('It runs as you, on your real files. Go on? [y/N] ')) ?? '')
        ) {
          throw new Failure('Nothing was changed. Without a terminal, give --consent.');
        }
      },
    });
  } finally {
    terminal.close();
  }
}

function named(name: string, config: Config): Installed {
  const found = installedExtensions(config, warn).find(
    (one) => one.name.toLowerCase() === name.toLowerCase(),
  );
  if (!found) throw new Failure(`No extension ${name} is installed.`, 'input');
  return found;
}

export async function installExtension(source: string, flags: Flags): Promise<void> {
  const isGit = /^([a-z+]+:\/\/|[\w.-]+@[\w.-]+:)/i.test(source) || flags.ref !== undefined;
  if (flags.autoUpdate || flags.preRelease)
    warn('--auto-update and --pre-release have no effect. Use --ref, and extensions update.');
  const origin = {
    type: isGit ? 'git' : 'local',
    source: existsSync(source) ? resolve(source) : source,
    ref: flags.ref,
  } as const;
  const { name, version } = await withInstaller(flags, (installer) =>
    install(origin, load(), installer),
  );
  print(`Installed ${name} ${version}.`);
}

export async function link(path: string, flags: Flags): Promise<void> {
  const { name } = await withInstaller(flags, (installer) =>
    install({ type: 'link', source: resolve(path) }, load(), installer),
  );
  console.log(`Linked ${name}.`);
}

export function uninstall(names: string[]): void {
  const config = load();
  for (const name of names) {
    // One that is too broken to load can still be removed by its folder's name.
    const home = listNames(extensionsFolder(config)).includes(name)
      ? join(extensionsFolder(config), name)
      : named(name, config).home;
    if (!home.startsWith(extensionsFolder(config)))
      throw new Failure(
        `${home}: belongs to the project. Disable it, or remove it yourself.`,
        'input',
      );
    setEnabled(name, config);
    removeTree(home);
    console.log(`Uninstalled ${name}.`);
  }
}

export function list(): void {
  print(
    table(installedExtensions(load(), warn).map(describeInstalled), 'No extension is installed.'),
  );
}

export async function update(name: string | undefined, flags: Flags): Promise<void> {
  if (!name === !flags.all) throw new Failure('Name an extension, or give --all.', 'input');
  const config = load();
  await withInstaller(flags, async (installer) => {
    for (const old of name ? [named(name, config)] : installedExtensions(config, warn)) {
      try {
        const updated =
          old.origin &&
          old.origin.type !== 'link' &&
          (await install(old.origin, config, installer, old));
        print(
          updated
            ? `${old.name} was at ${old.version}, and is at ${updated.version}.`
            : `${old.name} is used where it is, and has no updates.`,
        );
      } catch (error) {
        warn(`${old.name} is as it was: ${errorMessage(error)}`);
        process.exitCode = 1;
      }
    }
  });
}

function toggle(name: string, { scope = 'user' }: Flags, enabled: boolean): void {
  const config = load();
  const folder = scope === 'user' ? '/' : config.project.cwd;
  setEnabled(named(name, config).name, config, { folder, enabled });
  console.log(
    `${name} is ${enabled ? 'enabled' : 'disabled'} ${scope === 'user' ? 'everywhere' : `in ${folder}`}.`,
  );
  if (named(name, config).enabled !== enabled)
    warn('But the setting extensions.disabled overrules that.');
}

export const enable = (name: string, flags: Flags): void => toggle(name, flags, true);
export const disable = (name: string, flags: Flags): void => toggle(name, flags, false);

export function create(path: string, template?: string): void {
  const chosen = template === undefined ? {} : TEMPLATES.get(template);
  if (!chosen) throw new Failure(`The templates are ${[...TEMPLATES.keys()].join(', ')}.`, 'input');
  if (listNames(path).length > 0) throw new Failure(`${path}: is not empty.`, 'input');
  const name =
    basename(resolve(path))
      .replaceAll(/[^a-z\d]+/gi, '-')
      .replace(/^-/, '') || 'extension';
  const manifest = `${JSON.stringify({ name, version: '1.0.0', ...chosen.manifest }, undefined, 2)}\n`;
  for (const [file, text] of Object.entries({ [MANIFEST]: manifest, ...chosen.files }))
    writeAtomically(join(path, file), text);
  console.log(
    `Made ${path}. ${template === 'mcp-server' ? 'Run npm install in it, and try' : 'Try'} it with: gemini-emacs extensions link ${quote(path)}`,
  );
}

export async function validate(given: string): Promise<void> {
  const path = resolve(given);
  const problems: string[] = [];
  const note = (text: string): void => void problems.push(text);
  const extension = readExtension(
    path,
    { cwd: process.cwd(), env: process.env, valuesFiles: [] },
    note,
  );
  commandHooks(extension.hooks, {}, note);
  loadCommands(
    [{ path: join(path, 'commands'), owner: extension.name }],
    () => {
      throw new Failure('Validating runs no command.');
    },
    note,
  );
  await loadSkills([join(path, 'skills')], note);
  await loadSubagents([join(path, 'agents')], note);
  if (problems.length > 0) throw new Failure(problems.join('\n'));
  print(`${extension.name} ${extension.version} is valid.`);
}
