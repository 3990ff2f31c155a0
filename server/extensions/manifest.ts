import { basename, dirname, join, resolve, sep } from 'node:path';
import * as z from 'zod';
import { errorMessage, Failure } from '../../base/errors.ts';
import { type Environment, isInside, realPath } from '../../base/paths.ts';
import { readDotenv } from '../config/dotenv.ts';
import { findFile, findFiles, loadEach, type Warn } from '../config/files.ts';
import { readJson, readValidJson, validateJson } from '../config/json.ts';
import { expandVariables, mapStrings } from '../config/layer.ts';
import {
  type HookGroups,
  hookGroupsSchema,
  mcpServerSchema,
  type McpServerSettings,
} from '../config/schema.ts';
import { readPolicies } from '../policy/files.ts';
import { parseRuleEntry, type Rule, SHELL_TOOL, TIER } from '../policy/rules.ts';
import { interpolate } from '../shell/interpolate.ts';

export const MANIFEST = 'gemini-extension.json';
/** `${name}`, or the older `{{name}}`. */
const VARIABLE = /\$\{([\w/]+)\}|\{\{([\w/]+)\}\}/g;
/** The same, or the environment's `$NAME` or `${NAME:-default}`. */
const ANY_VARIABLE = new RegExp(`${VARIABLE.source}|\\$\\w+|\\$\\{\\w+:-[^}]*\\}`, 'g');

const settingSchema = z.lazy(() =>
  z.object({
    name: z.string(),
    description: z.string().optional(),
    envVar: z.string().regex(/^[a-z_]\w*$/i),
    sensitive: z.boolean().optional(),
  }),
);
export type ExtensionSetting = z.infer<typeof settingSchema>;

const manifestSchema = z.lazy(() =>
  z.object({
    name: z.string().regex(/^[a-z\d][a-z\d-]*$/i, 'expected letters, digits and -'),
    version: z.string(),
    description: z.string().optional(),
    contextFileName: z.union([z.string(), z.array(z.string())]).optional(),
    excludeTools: z.array(z.string()).default([]),
    mcpServers: z.record(z.string(), mcpServerSchema).default({}),
    settings: z.array(settingSchema).default([]),
  }),
);

const hooksFileSchema = z.object({ hooks: z.record(z.string(), hookGroupsSchema) });

/** A folder of things to add to the agent. Its commands, skills and agents are in subfolders. */
export interface Extension {
  name: string;
  version: string;
  description?: string;
  path: string;
  settings: ExtensionSetting[];
  /** The values of its settings. */
  env: Record<string, string>;
  contextFiles: string[];
  servers: Record<string, McpServerSettings>;
  hooks: Record<string, HookGroups>;
  rules: Rule[];
  /** Fills in `${extensionPath}` and the like, but no settings: the text goes to the model. */
  withPaths: (text: string) => string;
}

interface ExtensionContext {
  cwd: string;
  env: Environment;
  /** The .env files that hold its settings. Later ones win. */
  valuesFiles: string[];
}

export function readExtension(
  path: string,
  { cwd, env, valuesFiles }: ExtensionContext,
  warn: Warn,
): Extension {
  const file = readJson(join(path, MANIFEST));
  if (!file) throw new Failure(`${path}: has no ${MANIFEST}, so it is not an extension.`, 'input');
  const { contextFileName, excludeTools, mcpServers, ...manifest } = validateJson(
    file,
    manifestSchema,
  );

  const stored = Object.assign({}, ...valuesFiles.map(readDotenv), env) as Environment;
  const values = Object.fromEntries(
    manifest.settings.flatMap(({ envVar }) =>
      stored[envVar] === undefined ? [] : [[envVar, stored[envVar]] as const],
    ),
  );
  const paths = { extensionPath: path, workspacePath: cwd, '/': sep, pathSeparator: sep };
  const variables = { ...values, ...paths };
  // One pass, so that a `$` in a path is not taken for another variable.
  const expand = (text: string): string =>
    text.replaceAll(
      ANY_VARIABLE,
      (...match) => lookUp(variables, match) ?? expandVariables(match[0], { ...env, ...values }),
    );

  const contextFiles = [contextFileName ?? 'GEMINI.md'].flat().flatMap((written) => {
    const name = resolve(path, expand(written));
    const found = findFile(dirname(name), basename(name));
    if (found && isInside(realPath(path), realPath(found))) return [found];
    if (contextFileName)
      warn(`${file.place(['contextFileName'])}: ${written} is not a file of the extension.`);
    return [];
  });
  const servers = Object.entries(mapStrings(mcpServers, expand) as Extension['servers']).map(
    ([name, server]) =>
      [name, { ...server, trust: undefined, env: { ...values, ...server.env } }] as const,
  );
  const readHooks = (one: string): Extension['hooks'] | undefined =>
    readValidJson(one, hooksFileSchema)?.hooks;
  const [hooks = {}] = loadEach([join(path, 'hooks/hooks.json')], warn, readHooks);
  for (const hook of Object.values(hooks).flatMap((groups) => groups.flatMap((one) => one.hooks))) {
    hook.command = interpolate(hook.command, VARIABLE, (match) => lookUp(variables, match));
    if (hook.env) hook.env = mapStrings(hook.env, expand) as Record<string, string>;
  }
  const rules = [
    ...excludeTools.map((entry) =>
      parseRuleEntry(entry, 'deny', TIER.absolute, `the extension ${manifest.name}`),
    ),
    ...findFiles(join(path, 'policies'), '.toml').flatMap((policy) =>
      readRestrictions(policy, warn),
    ),
  ];
  return {
    ...manifest,
    path,
    env: values,
    withPaths: (text) => text.replaceAll(VARIABLE, (...match) => lookUp(paths, match) ?? match[0]),
    contextFiles,
    servers: Object.fromEntries(servers),
    hooks,
    rules,
  };
}

/** The value of the variable that a match of `VARIABLE` names, if `table` has it. */
function lookUp(table: Environment, [, current, old]: (string | undefined)[]): string | undefined {
  const name = current ?? old ?? '';
  return Object.hasOwn(table, name) ? table[name] : undefined;
}

/** An extension's rules cannot allow. A broken file may have held denials, so the user is asked. */
function readRestrictions(file: string, warn: Warn): Rule[] {
  try {
    return readPolicies(file, TIER.extension, warn).filter(({ decision }) => decision !== 'allow');
  } catch (error) {
    warn(`${errorMessage(error)} Until it is mended, commands and MCP tools are asked about.`);
    return [SHELL_TOOL, 'mcp_*'].map((name) =>
      parseRuleEntry(name, 'ask_user', TIER.extension, file),
    );
  }
}
