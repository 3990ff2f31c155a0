import { Failure } from '../../base/errors.ts';
import { isTable, type Table, valueAt } from '../../base/json.ts';
import type { Environment } from '../../base/paths.ts';
import { describeIssue, type Warn } from './files.ts';
import type { JsonFile } from './json.ts';
import { type Settings, settingsSchema } from './schema.ts';

/** One settings file, validated. `written` has its old keys renamed, and no variable expanded. */
export interface Layer {
  source: string;
  settings: Settings;
  written: Table;
}

const OLD_KEYS = {
  model: 'model.name',
  maxSessionTurns: 'model.maxSessionTurns',
  contextFileName: 'context.fileName',
  includeDirectories: 'context.includeDirectories',
  fileFiltering: 'context.fileFiltering',
  coreTools: 'tools.core',
  allowedTools: 'tools.allowed',
  excludeTools: 'tools.exclude',
  sandbox: 'tools.sandbox',
  toolDiscoveryCommand: 'tools.discoveryCommand',
  toolCallCommand: 'tools.callCommand',
  allowMCPServers: 'mcp.allowed',
  excludeMCPServers: 'mcp.excluded',
  mcpServerCommand: 'mcp.serverCommand',
  selectedAuthType: 'security.auth.selectedType',
  enforcedAuthType: 'security.auth.enforcedType',
  folderTrust: 'security.folderTrust.enabled',
  checkpointing: 'general.checkpointing',
  excludedProjectEnvVars: 'advanced.excludedEnvVars',
  'tools.approvalMode': 'general.defaultApprovalMode',
  'hooks.enabled': 'hooksConfig.enabled',
  'hooks.disabled': 'hooksConfig.disabled',
  'hooks.notifications': 'hooksConfig.notifications',
  'admin.mcp.config.mcpServers': 'admin.mcp.config',
};

/** A wrong value in these stops the agent: ignoring it would allow what it was meant to forbid. */
const SECURITY =
  /^(security|admin|geminiEmacs|policyPaths|adminPolicyPaths|telemetry|context\.fileFiltering|hooks(\.Before|$)|mcp(\.allowed|\.excluded|$)|tools(\.core|\.exclude|\.sandbox|\.confirmationRequired|$)|$)/;

/** Gemini CLI's settings that change what the agent does there, and do nothing here. */
const UNSUPPORTED = [
  'tools.discoveryCommand',
  'tools.callCommand',
  'modelConfigs',
  'general.checkpointing.enabled',
  'general.plan.directory',
  'telemetry.traces',
  'telemetry.useCliAuth',
];

/** Sets the value at a path of keys, or with undefined deletes it. */
function setAt(table: Table, [name = '', ...rest]: string[], value: unknown): void {
  const inner = rest.length > 0 ? (table[name] ??= Object.create(null) as Table) : undefined;
  if (isTable(inner)) setAt(inner, rest, value);
  else if (rest.length === 0 && value !== undefined) table[name] = value;
  else delete table[name];
}

export function mapStrings(value: unknown, change: (text: string) => string): unknown {
  if (typeof value === 'string') return change(value);
  if (Array.isArray(value)) return value.map((item) => mapStrings(item, change));
  if (!isTable(value)) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [key, mapStrings(item, change)]),
  );
}

/** Expands `$VAR`, `${VAR}` and `${VAR:-default}`. An unset variable stays as written. */
export function expandVariables(text: string, env: Environment): string {
  return text.replaceAll(
    /\$(?:(\w+)|\{(\w+)(?::-([^}]*))?\})/g,
    (whole: string, bare?: string, braced?: string, fallback?: string) => {
      const name = bare ?? braced ?? '';
      const value = Object.hasOwn(env, name) ? env[name] : undefined;
      return fallback === undefined ? (value ?? whole) : value || fallback;
    },
  );
}

/** Validates one file. A wrong value is dropped with a warning, unless it limits the agent. */
export function parseLayer(file: JsonFile, env: Environment, warn: Warn, isSystem: boolean): Layer {
  const written = structuredClone(file.value);
  if (!isTable(written)) throw new Failure(`${file.place([])}: expected an object.`, 'config');
  if (!isSystem && 'admin' in written) {
    const place = file.place(['admin']);
    warn(`${place}: admin is ignored here. It is read only from the system settings.`);
    delete written.admin;
  }
  const oldNames = renameOldKeys(written);
  for (const key of UNSUPPORTED.filter((name) => valueAt(written, name.split('.')))) {
    warn(`${file.path}: ${key} has no effect in gemini-emacs.`);
  }
  // Hooks are left for bash to expand. A value pasted into a command could be run as code.
  const expanded = mapStrings(written, (text) => expandVariables(text, env)) as Table;
  const value = { ...expanded, hooks: written.hooks };
  // Each round drops one wrong value, until the rest is valid.
  for (;;) {
    // Zod's compiling of a schema pays only for many values, and here there is one.
    const { data, error } = settingsSchema.safeParse(value, { jitless: true });
    const issue = error?.issues[0];
    if (!issue) return { source: file.path, settings: data ?? {}, written };
    const key = issue.path.join('.');
    const problem = `${file.place(oldNames.get(key)?.split('.') ?? issue.path)}: ${describeIssue(issue)}.`;
    // If the system's server were dropped, a user's server could run under its name.
    if (SECURITY.test(key) || (isSystem && key.startsWith('mcpServers'))) {
      throw new Failure(
        `${problem} This setting limits the agent, so it must be mended first.`,
        'config',
      );
    }
    // A server or a list is dropped whole.
    const end = key.startsWith('mcpServers.') ? 2 : issue.path.findIndex(Number.isInteger);
    const dropped = end < 0 ? issue.path : issue.path.slice(0, end);
    warn(`${problem} ${dropped.join('.')} is ignored.`);
    setAt(value, dropped.map(String), undefined);
  }
}

/** Moves old keys to their new places, and gives the old name of each by its new one. */
function renameOldKeys(table: Table): Map<string, string> {
  const oldNames = new Map<string, string>();
  for (const [old, key] of Object.entries(OLD_KEYS)) {
    const value = valueAt(table, old.split('.'));
    if (value === undefined || (old === 'model' && typeof value !== 'string')) continue;
    // An old key may lie inside its new one, whose value it then replaces.
    const isInsideNew = old.startsWith(`${key}.`);
    setAt(table, old.split('.'), undefined);
    const present = isInsideNew ? undefined : valueAt(table, key.split('.'));
    if (present === undefined) {
      setAt(table, key.split('.'), value);
      oldNames.set(key, old);
    } else if (/exclude/i.test(old) && Array.isArray(present) && Array.isArray(value)) {
      present.push(...(value as unknown[]));
    }
  }
  return oldNames;
}
