import { join, resolve } from 'node:path';
import { Failure } from '../../base/errors.ts';
import { isInside, realPath } from '../../base/paths.ts';
import type { Tool } from '../agent/tool.ts';
import type { Config } from '../config/config.ts';
import type { Warn } from '../config/files.ts';
import { childEnvironment } from '../config/secrets.ts';
import type { Installed } from '../extensions/installed.ts';
import { commandHooks } from '../hooks/command-hooks.ts';
import type { Hook } from '../hooks/events.ts';
import type { CommandFolder } from '../prompt/custom-commands.ts';
import { findSkillFiles, loadSkills, type Skill } from '../prompt/skills.ts';
import { loadSubagents, type Subagent } from '../prompt/subagents.ts';

/** What a program adds to a session, in the same plain values as settings and extensions do. */
export interface Additions {
  tools: Tool[];
  hooks: Hook[];
  skillFolders: string[];
  subagents: Subagent[];
  instructions: () => Promise<string[]>;
}

/** The folders that hold commands, skills and subagents, the nearest first. */
export function listFolders(
  { projectFolder, locations }: Config,
  active: Installed[],
): CommandFolder[] {
  return [
    ...(projectFolder ? [{ path: projectFolder, owner: 'workspace' }] : []),
    { path: locations.user, owner: 'user' },
    ...active.map(({ path, name }) => ({ path, owner: name, isExtension: true })),
  ];
}

export function gatherHooks({ env, settings }: Config, active: Installed[], warn: Warn): Hook[] {
  const { enabled = true, disabled = [] } = settings.hooksConfig ?? {};
  const hookEnv = childEnvironment(env, settings.security?.environmentVariableRedaction);
  return [
    ...commandHooks(settings.hooks ?? {}, hookEnv, warn),
    ...active.flatMap((one) => commandHooks(one.hooks, { ...hookEnv, ...one.env }, warn)),
  ].filter(({ name }) => enabled && !disabled.includes(name));
}

export async function gatherSkills(
  config: Config,
  active: Installed[],
  added: string[],
  warn: Warn,
): Promise<Skill[]> {
  const { skills: { enabled, disabled = [] } = {}, admin } = config.settings;
  const own = added.map((path) => resolve(config.project.cwd, path));
  const empty = own.find((path) => findSkillFiles(path).length === 0);
  if (empty)
    throw new Failure(`${empty}: has no SKILL.md, and nor have the folders in it.`, 'config');
  if (enabled === false || admin?.skills?.enabled === false) return [];
  const folders = listFolders(config, active)
    .toReversed()
    .flatMap(({ path, isExtension }) => [
      join(path, 'skills'),
      ...(isExtension ? [] : [join(path, '../.agents/skills')]),
    ]);
  return (await loadSkills([...folders, ...own], warn))
    .filter(({ name }) => !disabled.some((off) => off.toLowerCase() === name.toLowerCase()))
    .map((skill) => {
      const fill = (text: string): string => fillVariables(text, skill.folder, active);
      return { ...skill, description: fill(skill.description), body: fill(skill.body) };
    });
}

/** The subagents, with `agents.overrides` applied. Of two with one name, the first counts. */
export async function gatherSubagents(
  config: Config,
  active: Installed[],
  added: Subagent[],
  warn: Warn,
): Promise<Subagent[]> {
  const { experimental, agents } = config.settings;
  const folders = listFolders(config, active).map(({ path }) => join(path, 'agents'));
  const all = [
    ...added,
    ...(experimental?.enableAgents === false ? [] : await loadSubagents(folders, warn)),
  ];
  return all.flatMap((subagent) => {
    const { enabled = true, modelConfig, runConfig } = agents?.overrides?.[subagent.name] ?? {};
    if (!enabled || subagent !== all.find(({ name }) => name === subagent.name)) return [];
    const fill = (text: string): string => fillVariables(text, subagent.file, active);
    return {
      ...subagent,
      description: fill(subagent.description),
      instructions: async (prompt: string) => fill(await subagent.instructions(prompt)),
      model: modelConfig?.model ?? subagent.model,
      maxTurns: runConfig?.maxTurns ?? subagent.maxTurns,
      timeoutMinutes: runConfig?.maxTimeMinutes ?? subagent.timeoutMinutes,
    };
  });
}

/** Fills in the variables of the extension that `path` is in, if it is in one. */
function fillVariables(text: string, path: string | undefined, active: Installed[]): string {
  const owns = (one: Installed): boolean =>
    !!path && [one.path, realPath(one.path)].some((folder) => isInside(folder, path));
  return active.find(owns)?.withPaths(text) ?? text;
}
