import { join } from 'node:path';
import { isFolder } from '../../base/disk.ts';
import { memoize } from '../../base/memo.ts';
import { realPath } from '../../base/paths.ts';
import { checkState } from '../../base/project.ts';
import type { Tool } from '../agent/tool.ts';
import { type Config, loadConfig } from '../config/config.ts';
import type { Warn } from '../config/files.ts';
import { resolveUserPath } from '../config/locations.ts';
import { chooseExtensions, type Installed } from '../extensions/installed.ts';
import type { Hook } from '../hooks/events.ts';
import { configuredServers } from '../mcp/settings.ts';
import { checkedRules, loadPolicies } from '../policy/files.ts';
import type { Policy } from '../policy/policy.ts';
import { rulesFromSettings } from '../policy/rules.ts';
import type { CommandFolder } from '../prompt/custom-commands.ts';
import type { Skill } from '../prompt/skills.ts';
import type { Subagent } from '../prompt/subagents.ts';
import { systemPrompt } from '../prompt/system.ts';
import { chooseSandbox } from '../shell/sandbox.ts';
import {
  type Additions,
  gatherHooks,
  gatherSkills,
  gatherSubagents,
  listFolders,
} from './contributions.ts';
import { chooseMode, findYoloBan } from './mode.ts';
import type { SessionOptions } from './options.ts';

/** All that a session reads from settings, extensions and its program. Nothing in it is running. */
export interface Setup {
  options: SessionOptions;
  config: Config;
  /** All that are installed, enabled or not. */
  extensions: Installed[];
  /** Its `mode` is the session's one approval mode, which /mode changes in place. */
  policy: Policy;
  servers: ReturnType<typeof configuredServers>;
  /** Those that an SDK program adds. */
  tools: Tool[];
  hooks: Hook[];
  skills: Skill[];
  subagents: Subagent[];
  commandFolders: CommandFolder[];
  /** The folders of `context.includeDirectories`. */
  included: string[];
  /** The extensions' own GEMINI.md files. */
  contextFiles: string[];
  systemPrompt: (toolNames: () => string[]) => string;
  instructions: Additions['instructions'];
}

/** Throws if a setting is broken, and warns of what can be done without. */
export async function loadSetup(
  cwd: string,
  options: SessionOptions,
  added: Additions,
  warn: Warn,
): Promise<Setup> {
  const config = loadConfig({ ...options, cwd, env: options.env ?? process.env }, warn);
  const { project, settings, locations } = config;
  checkState(project, options.env ?? process.env, warn);
  const extensions = chooseExtensions(config, options.installedExtensions, warn);
  const active = extensions.filter(({ enabled }) => enabled);
  const hooks = [...gatherHooks(config, active, warn), ...added.hooks];
  const skills = await gatherSkills(config, active, added.skillFolders, warn);
  const subagents = await gatherSubagents(config, active, added.subagents, warn);
  const policy = loadPolicy(config, options, active, warn);
  const included = (settings.context?.includeDirectories ?? []).map((path) =>
    realPath(resolveUserPath(path, cwd, locations.home)),
  );
  for (const path of included.filter((one) => !isFolder(one)))
    warn(`${path}: is to be included, but is no folder.`);
  const facts = {
    project,
    sandbox: chooseSandbox(config),
    skills,
    subagents,
    attended: policy.interactive,
    check: settings.geminiEmacs?.check,
  };
  // Made once for each mode, since the API caches only a prompt that stays the same.
  const promptFor = memoize((mode) =>
    systemPrompt(
      { ...facts, planning: mode === 'plan', confined: mode === 'confined' },
      config,
      warn,
    ),
  );
  // A missing GEMINI_SYSTEM_MD is reported now, and not by the first request.
  promptFor(policy.mode);
  return {
    options,
    config,
    extensions,
    policy,
    servers:
      options.servers === false
        ? []
        : configuredServers(
            config,
            active.map((one) => one.servers),
          ),
    tools: added.tools,
    hooks,
    skills,
    subagents,
    commandFolders: listFolders(config, active).map((one) => ({
      ...one,
      path: join(one.path, 'commands'),
    })),
    included,
    contextFiles: active.flatMap((one) => one.contextFiles),
    systemPrompt: (toolNames) => promptFor(policy.mode)(toolNames),
    instructions: added.instructions,
  };
}

function loadPolicy(
  config: Config,
  options: SessionOptions,
  active: Installed[],
  warn: Warn,
): Policy {
  const { approve, policies = [] } = options;
  return {
    rules: [
      ...rulesFromSettings(config.settings),
      ...loadPolicies(config, warn),
      ...checkedRules(policies),
      ...active.flatMap(({ rules }) => rules),
    ],
    core: config.settings.tools?.core,
    mode: chooseMode(config, options, warn),
    interactive: approve !== undefined,
    plansWithCommands: !findYoloBan(config.settings),
  };
}
