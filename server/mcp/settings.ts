import { join } from 'node:path';
import * as z from 'zod';
import type { Config } from '../config/config.ts';
import { maskText } from '../config/describe.ts';
import { readValidJson } from '../config/json.ts';
import type { McpServerSettings, Settings } from '../config/schema.ts';

export interface ConfiguredServer {
  name: string;
  settings: McpServerSettings;
  /** Its command or address as it was written, without secrets. */
  target: string;
  /** What keeps it from being started, if anything does. */
  blockedBy?: string;
}

/** Every server that is configured, as the administrator's rules leave it. */
export function configuredServers(
  { settings, locations, layers }: Config,
  fromExtensions: Record<string, McpServerSettings>[],
): ConfiguredServer[] {
  const { mcp = {}, mcpServers, admin } = settings;
  const { enabled = true, config: allowList = {}, requiredConfig = {} } = admin?.mcp ?? {};
  const definitions = new Map(
    [
      ...fromExtensions,
      mcpServers ?? {},
      mcp.serverCommand ? { mcp: { command: mcp.serverCommand } } : {},
    ].flatMap((servers) => Object.entries(servers)),
  );
  const required = Object.entries(requiredConfig).map(([name, server]) => ({
    name,
    settings: server,
    target: describeTarget(server),
    blockedBy: enabled ? undefined : 'admin.mcp.enabled',
  }));
  if (definitions.size === 0) return required;
  const enablement = readValidJson(
    join(locations.user, 'mcp-server-enablement.json'),
    z.record(z.string(), z.object({ enabled: z.boolean() })),
  );

  const servers = [...definitions].map(([name, given]): ConfiguredServer => {
    // An entry that names no command or address adjusts an extension's server.
    const hasTarget = given.command ?? given.url ?? given.httpUrl;
    const own = hasTarget
      ? given
      : { ...fromExtensions.findLast((some) => some[name])?.[name], ...given };
    // `written` still has the entries that were dropped as invalid, so `settings` picks the layer.
    const layer = layers.findLast((one) => one.settings.mcpServers?.[name]);
    const written = (layer?.written as Settings | undefined)?.mcpServers?.[name];
    const adminEntry = Object.hasOwn(allowList, name) ? allowList[name] : undefined;
    const blocks = {
      'admin.mcp.enabled': !enabled,
      'admin.mcp.config': Object.keys(allowList).length > 0 && !adminEntry,
      // Such an entry is meant for Gemini CLI, which reads the same settings.
      'being gemini-emacs itself': /gemini-emacs\S* mcp serve\b/.test(
        [own.command, ...(own.args ?? [])].join(' '),
      ),
      'mcp.excluded': mcp.excluded?.some((one) => one.toLowerCase() === name.toLowerCase()),
      // Case matters here, or a user's server `Corp` would pass for the administrator's `corp`.
      'mcp.allowed': mcp.allowed?.includes(name) === false,
      'mcp-server-enablement.json': enablement?.[name.toLowerCase()]?.enabled === false,
    };
    return {
      name,
      target: describeTarget(adminEntry ?? (hasTarget ? written : undefined) ?? own),
      settings: adminEntry ? withAdminEntry(own, adminEntry) : own,
      blockedBy: Object.entries(blocks).find(([, blocked]) => blocked)?.[0],
    };
  });
  return [...servers.filter(({ name }) => !Object.hasOwn(requiredConfig, name)), ...required];
}

/** A user's server, with the address, trust and tool filters from the administrator's list. */
function withAdminEntry(
  own: McpServerSettings,
  { url, type, trust, includeTools, excludeTools }: McpServerSettings,
): McpServerSettings {
  const { command: _command, args: _args, env: _env, cwd: _cwd, httpUrl: _httpUrl, ...kept } = own;
  return {
    ...kept,
    url,
    type,
    trust,
    ...((includeTools ?? excludeTools) ? { includeTools, excludeTools } : {}),
  };
}

function describeTarget({ command, args = [], url, httpUrl, type }: McpServerSettings): string {
  const remote = httpUrl ?? url;
  return maskText(
    remote
      ? `${remote} (${httpUrl ? 'http' : (type ?? 'http')})`
      : `${[command, ...args].join(' ')} (stdio)`,
  );
}
