import { basename, dirname, join, resolve, sep } from 'node:path';
import * as z from 'zod';
import { Failure } from '../../proposals/errors.ts';
import { type Environment, isInside, realPath } from '../../proposals/paths.ts';
import { readDotenv } from '../config/dotenv.ts';
import { findFile, type Warn } from '../config/files.ts';
import { readJson, readValidJson, validateJson } from '../config/json.ts';
import { expandVariables, mapStrings } from '../config/layer.ts';
import {
  type HookGroups,
  hookGroupsSchema,
  mcpServerSchema,
  type McpServerSettings,
} from '../config/schema.ts';
import { readPolicies } from '../policy/files.ts';
import { type Rule, ruleFor, TIER } from '../policy/rules.ts';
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
}

export interface Surroundings {
  cwd: string;
  env: Environment;
  /** The .env file that holds its settings. */
  valuesFile: string;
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
  { cwd, env, valuesFile }: Surroundings,
  warn: Warn,
): Extension {
  const file = readJson(join(path, MANIFEST));
  if (!file) throw new Failure(`${path}: has no ${MANIFEST}, so it is not an extension.`, 'input');
  const { contextFileName, excludeTools, mcpServers, ...manifest } = validateJson(
    file,
    manifestSchema(),
  );

  const stored = { ...readDotenv(valuesFile), ...env };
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
  const hooksFile = readValidJson(
    join(path, 'hooks/hooks.json'),
    z.object({ hooks: z.record(z.string(), hookGroupsSchema) }),
  );
  for (const hook of Object.values(hooksFile?.hooks ?? {})
    .flat()
    .flatMap((group) => group.hooks)) {
    hook.command = interpolate(hook.command, VARIABLE, valueOf);
    if (hook.env) hook.env = mapStrings(hook.env, expand) as Record<string, string>;
  }
  const rules = [
    ...excludeTools.map((entry) =>
      ruleFor(entry, 'deny', TIER.absolute, `the extension ${manifest.name}`),
    ),
    // An extension can only restrict.
    ...readPolicies(join(path, 'policies'), TIER.extension, warn).filter(
      (rule) => rule.decision !== 'allow' && !rule.modes?.includes('yolo'),
    ),
  ];
  return {
    ...manifest,
    path,
    env: values,
    contextFiles,
    servers: Object.fromEntries(servers),
    hooks: hooksFile?.hooks ?? {},
    rules,
  };
}
