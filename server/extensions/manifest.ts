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
const VARIABLE = /\$\{([\w/]+)\}|\{\{([\w/]+)\}\}/g;

export interface ExtensionSetting {
  name: string;
  description?: string;
  envVar: string;
  sensitive?: boolean;
}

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
  /** Fills in its paths in a skill or a subagent. */
  withPaths: (text: string) => string;
}

export interface Surroundings {
  cwd: string;
  env: Environment;
  /** The .env files that hold its settings. The later win. */
  valuesFiles: string[];
}

function manifestSchema(): z.ZodType<
  Pick<Extension, 'name' | 'version' | 'description' | 'settings'> & {
    contextFileName?: string | string[];
    excludeTools: string[];
    mcpServers: Extension['servers'];
  }
> {
  const text = z.string();
  const setting = z.object({
    name: text,
    description: text.optional(),
    envVar: text.regex(/^[a-z_]\w*$/i),
    sensitive: z.boolean().optional(),
  });
  return z.object({
    name: text.regex(/^[a-z\d][a-z\d-]*$/i, 'expected letters, digits and -'),
    version: text,
    description: text.optional(),
    contextFileName: z.union([text, z.array(text)]).optional(),
    excludeTools: z.array(text).default([]),
    mcpServers: z.record(text, mcpServerSchema).default({}),
    settings: z.array(setting).default([]),
  });
}

export function readExtension(
  path: string,
  { cwd, env, valuesFiles }: Surroundings,
  warn: Warn,
): Extension {
  const file = readJson(join(path, MANIFEST));
  if (!file) throw new Failure(`${path}: has no ${MANIFEST}, so it is not an extension.`, 'input');
  const { contextFileName, excludeTools, mcpServers, ...manifest } = validateJson(
    file,
    manifestSchema(),
  );

  const stored = {
    ...Object.fromEntries(valuesFiles.flatMap((one) => Object.entries(readDotenv(one)))),
    ...env,
  };
  const values = Object.fromEntries(
    manifest.settings.flatMap(({ envVar }) =>
      stored[envVar] === undefined ? [] : [[envVar, stored[envVar]] as const],
    ),
  );
  const variables = new Map(
    Object.entries({
      ...values,
      extensionPath: path,
      workspacePath: cwd,
      '/': sep,
      pathSeparator: sep,
    }),
  );
  const valueOf = ([, modern, old]: RegExpExecArray | (string | undefined)[]): string | undefined =>
    variables.get(modern ?? old ?? '');
  // One pass, so that a `$` in a path is not taken for another variable.
  const expand = (text: string): string =>
    text.replaceAll(
      new RegExp(`${VARIABLE.source}|\\$\\w+|\\$\\{\\w+:-[^}]*\\}`, 'g'),
      (...match: string[]) =>
        valueOf(match) ?? expandVariables(match[0] ?? '', { ...env, ...values }),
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
  const [hooksFile] = loadEach([join(path, 'hooks/hooks.json')], warn, (hooks) =>
    readValidJson(hooks, z.object({ hooks: z.record(z.string(), hookGroupsSchema) })),
  );
  for (const hook of Object.values(hooksFile?.hooks ?? {})
    .flat()
    .flatMap((group) => group.hooks)) {
    hook.command = interpolate(hook.command, VARIABLE, valueOf);
    if (hook.env) hook.env = mapStrings(hook.env, expand) as Record<string, string>;
  }
  const rules = [
    ...excludeTools.map((entry) =>
      parseRuleEntry(entry, 'deny', TIER.absolute, `the extension ${manifest.name}`),
    ),
    ...findFiles(join(path, 'policies'), '.toml').flatMap((policy) => restrictionsIn(policy, warn)),
  ];
  return {
    ...manifest,
    path,
    env: values,
    withPaths: (text) =>
      text.replaceAll(
        VARIABLE,
        (...match: string[]) =>
          (Object.hasOwn(values, match[1] ?? match[2] ?? '') ? undefined : valueOf(match)) ??
          match[0] ??
          '',
      ),
    contextFiles,
    servers: Object.fromEntries(servers),
    hooks: hooksFile?.hooks ?? {},
    rules,
  };
}

/** An extension can only restrict. Where we cannot tell how, whatever runs is asked about. */
function restrictionsIn(file: string, warn: Warn): Rule[] {
  try {
    return readPolicies(file, TIER.extension, warn).filter(({ decision }) => decision !== 'allow');
  } catch (error) {
    warn(`${errorMessage(error)} Until it is mended, commands and MCP tools are asked about.`);
    return [SHELL_TOOL, 'mcp_*'].map((name) =>
      parseRuleEntry(name, 'ask_user', TIER.extension, file),
    );
  }
}
