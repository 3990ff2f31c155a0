import { join, resolve } from 'node:path';
import { Failure } from '../../base/errors.ts';
import { isInside, realPath } from '../../base/paths.ts';
import type { Tool } from '../agent/tool.ts';
import type { Config } from '../config/config.ts';
import type { Warn } from '../config/files.ts';
import type { Settings } from '../config/schema.ts';
import { childEnvironment } from '../config/secrets.ts';
import { chooseExtensions, type Installed } from '../extensions/installed.ts';
import { commandHooks } from '../hooks/command-hooks.ts';
import type { Hook } from '../hooks/events.ts';
import type { CommandFolder } from '../prompt/custom-commands.ts';
import { loadSkills, type Skill, skillFilesIn } from '../prompt/skills.ts';
import { loadSubagents, type Subagent } from '../prompt/subagents.ts';
import {
  type ContextFor,
  contributionsOf,
  hooksOf,
  instructionsOf,
  subagentOf,
  toolsOf,
} from './contributions.ts';
import type { GeminiAgentOptions } from './options.ts';

/** What settings, extensions and a program add to the agent, as plain values. */
export interface Capabilities {
  /** All that are installed, enabled or not. */
  extensions: Installed[];
  /** Those of them that are enabled. */
  active: Installed[];
  tools: Tool[];
  hooks: Hook[];
  skills: Skill[];
  subagents: Subagent[];
  commandFolders: CommandFolder[];
  instructions: () => Promise<string[]>;
}

export async function gatherCapabilities(
  config: Config,
  options: GeminiAgentOptions,
  contextFor: ContextFor,
  warn: Warn,
): Promise<Capabilities> {
  const { settings, locations, project, projectFolder, env } = config;
  const extensions = chooseExtensions(config, options.installedExtensions, warn);
  const active = extensions.filter(({ enabled }) => enabled);
  const own = contributionsOf(options);
  // Each has the same layout. The nearest comes first.
  const folders: CommandFolder[] = [
    ...(projectFolder ? [{ path: projectFolder, owner: 'workspace' }] : []),
    { path: locations.user, owner: 'user' },
    ...active.map(({ path, name }) => ({ path, owner: name, isExtension: true })),
  ];

  const hookEnv = childEnvironment(env, settings.security?.environmentVariableRedaction);
  const { enabled: hooksAreOn = true, disabled: disabledHooks = [] } = settings.hooksConfig ?? {};
  const configured = [
    ...commandHooks(settings.hooks ?? {}, hookEnv, warn),
    ...active.flatMap((one) => commandHooks(one.hooks, { ...hookEnv, ...one.env }, warn)),
  ];

  const ownSkills = own.flatMap(({ skills = [] }) =>
    skills.map(({ path }) => resolve(project.cwd, path)),
  );
  const empty = ownSkills.find((path) => skillFilesIn(path).length === 0);
  if (empty)
    throw new Failure(`${empty}: has no SKILL.md, and nor have the folders in it.`, 'config');
  const skillFolders = folders
    .toReversed()
    .flatMap(({ path, isExtension }) => [
      join(path, 'skills'),
      ...(isExtension ? [] : [join(path, '../.agents/skills')]),
    ]);
  const skillsAreOn =
    settings.skills?.enabled !== false && settings.admin?.skills?.enabled !== false;
  const skills = skillsAreOn ? await loadSkills([...skillFolders, ...ownSkills], warn) : [];

  const disabledSkills = (settings.skills?.disabled ?? []).map((name) => name.toLowerCase());

  const subagents = [
    ...own.flatMap((one) => (one.subagents ?? []).map((custom) => subagentOf(custom, contextFor))),
    ...(settings.experimental?.enableAgents === false
      ? []
      : await loadSubagents(
          folders.map(({ path }) => join(path, 'agents')),
          warn,
        )),
  ];
  return {
    extensions,
    active,
    tools: toolsOf(own, contextFor),
    hooks: [
      ...configured.filter(({ name }) => hooksAreOn && !disabledHooks.includes(name)),
      ...hooksOf(own, contextFor),
    ],
    skills: skills
      .filter(({ name }) => !disabledSkills.includes(name.toLowerCase()))
      .map((skill) => {
        const fill = fillerFor(skill.folder, active);
        return { ...skill, description: fill(skill.description), body: fill(skill.body) };
      }),
    subagents: subagents
      .filter(({ name }, i) => subagents.findIndex((one) => one.name === name) === i)
      .flatMap((one) => adjusted(one, fillerFor(one.file, active), settings)),
    commandFolders: folders.map((folder) => ({ ...folder, path: join(folder.path, 'commands') })),
    instructions: () => instructionsOf(own, contextFor),
  };
}

/** What fills in the variables of the extension that `path` is in, if it is in one. */
function fillerFor(path: string | undefined, extensions: Installed[]): (text: string) => string {
  const owner =
    path &&
    extensions.find((one) =>
      [one.path, realPath(one.path)].some((folder) => isInside(folder, path)),
    );
  return owner ? owner.withPaths : (text) => text;
}

/** A subagent as `agents.overrides` leaves it. */
function adjusted(
  subagent: Subagent,
  fill: (text: string) => string,
  { agents }: Settings,
): Subagent[] {
  const { enabled = true, modelConfig, runConfig } = agents?.overrides?.[subagent.name] ?? {};
  if (!enabled) return [];
  return [
    {
      ...subagent,
      description: fill(subagent.description),
      instructions: async (prompt) => fill(await subagent.instructions(prompt)),
      model: modelConfig?.model ?? subagent.model,
      maxTurns: runConfig?.maxTurns ?? subagent.maxTurns,
      timeoutMinutes: runConfig?.maxTimeMinutes ?? subagent.timeoutMinutes,
    },
  ];
}
