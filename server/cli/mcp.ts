import { join } from 'node:path';
import { Failure, tryTo } from '../../base/errors.ts';
import { isTable, valueAt } from '../../base/json.ts';
import { loadConfig } from '../config/config.ts';
import { editJson, readJson } from '../config/json.ts';
import { findLocations } from '../config/locations.ts';
import type { McpServerSettings } from '../config/schema.ts';
import { openSession } from '../frontends/launch.ts';
import { Screen } from '../frontends/text/screen.ts';
import { type AgentFlags, toAgentOptions } from './agent.ts';

interface Flags extends Pick<
  McpServerSettings,
  'trust' | 'description' | 'includeTools' | 'excludeTools'
> {
  scope: 'user' | 'project';
  transport?: 'stdio' | 'sse' | 'http';
  env?: string[];
  header?: string[];
  timeout?: string;
}

function settingsFile({ scope }: Flags): string {
  return join(
    scope === 'user' ? findLocations(process.env).user : join(process.cwd(), '.gemini'),
    'settings.json',
  );
}

function pairs(
  entries: string[] | undefined,
  separator: string,
): Record<string, string> | undefined {
  const split = (entry: string): [string, string] => {
    const at = entry.indexOf(separator);
    if (at < 1 || /[\r\n]/.test(entry))
      throw new Failure(
        `Expected NAME${separator}VALUE. Put -- before the server's own flags.`,
        'input',
      );
    return [
      entry.slice(0, at).trim(),
      separator === ':' ? entry.slice(at + 1).trim() : entry.slice(at + 1),
    ];
  };
  return entries && Object.fromEntries(entries.map(split));
}

export function add(name: string, target: string, args: string[], flags: Flags): void {
  const {
    transport = /^https?:\/\//.test(target) ? 'http' : 'stdio',
    trust,
    description,
    includeTools,
    excludeTools,
  } = flags;
  const isLocal = transport === 'stdio';
  const timeout = flags.timeout === undefined ? undefined : Number(flags.timeout);
  if (!isLocal && !URL.canParse(target)) throw new Failure(`${target} is not an address.`, 'input');
  if (isLocal ? flags.header : (flags.env ?? args[0]))
    throw new Failure(
      '--header is for an address; --env and arguments are for a command.',
      'input',
    );
  if (timeout !== undefined && !(timeout > 0))
    throw new Failure('--timeout takes a number of milliseconds.', 'input');
  const where = isLocal
    ? { command: target, args, env: pairs(flags.env, '=') }
    : { url: target, type: transport, headers: pairs(flags.header, ':') };
  if (!name) throw new Failure('The server needs a name.', 'input');
  const path = settingsFile(flags);
  const isKnown = hasServer(path, name);
  editJson(path, ['mcpServers', name], {
    ...where,
    timeout,
    trust,
    description,
    includeTools,
    excludeTools,
  });
  console.log(`${name} is in ${path}${isKnown ? ', in place of its earlier entry' : ''}.`);
  const config = tryTo(() => loadConfig({ cwd: process.cwd(), env: process.env }, () => {}));
  if (config && !config.trusted && !config.layers.some(({ source }) => source === path))
    console.error('It starts only once you trust this folder: gemini-emacs trust');
}

function hasServer(path: string, name: string): boolean {
  const servers = valueAt(readJson(path)?.value, ['mcpServers']);
  return isTable(servers) && Object.hasOwn(servers, name);
}

export function remove(name: string, flags: Flags): void {
  const path = settingsFile(flags);
  if (!hasServer(path, name))
    throw new Failure(`${path}: has no server ${name}. See --scope.`, 'input');
  editJson(path, ['mcpServers', name], undefined);
  console.log(`${name} is removed from ${path}.`);
}

export async function list(): Promise<void> {
  const screen = new Screen((text) => process.stdout.write(text));
  let isLoaded = false;
  // Warnings after the load are about servers, and the list shows those anyway.
  const session = openSession(
    { options: {} },
    { onWarning: (text) => !isLoaded && console.error(text) },
  );
  const { servers } = (await session.loaded()).services;
  isLoaded = true;
  await servers.settled;
  screen.line(servers.describe(false));
  await session.close();
}

export async function serve(flags: AgentFlags & { prefix: string }): Promise<void> {
  await (await import('../frontends/mcp/server.ts')).serveMcp(toAgentOptions(flags), flags.prefix);
}
