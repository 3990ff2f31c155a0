import { join, resolve } from 'node:path';
import { Failure } from '../../proposals/errors.ts';
import { unlessAborted } from '../agent/events.ts';
import { defineTool, summarizeArguments, type Tool } from '../agent/tool.ts';
import type { Config } from '../config/config.ts';
import type { Warn } from '../config/files.ts';
import { childEnvironment } from '../config/secrets.ts';
import { chooseExtensions, type Installed } from '../extensions/installed.ts';
import { commandHooks } from '../hooks/command-hooks.ts';
import type { Hook } from '../hooks/events.ts';
import type { CommandFolder } from '../prompt/custom-commands.ts';
import { loadSkills, type Skill, skillFilesIn } from '../prompt/skills.ts';
import { loadSubagents, type Subagent } from '../prompt/subagents.ts';
import type { Contribution, CustomSubagent, CustomTool, SessionContext } from './definitions.ts';
import type { GeminiAgentOptions } from './options.ts';

/** What settings, extensions and a program add to the agent, as plain values. */
export interface Capabilities {
  /** All that are installed, enabled or not. */
  extensions: Installed[];
  tools: Tool[];
  hooks: Hook[];
  skills: Skill[];
  subagents: Subagent[];
  commandFolders: CommandFolder[];
  instructions: () => Promise<string[]>;
}

type ContextFor = (signal?: AbortSignal) => Promise<SessionContext>;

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
    tools: toolsOf(own, contextFor),
    hooks: [
      ...configured.filter(({ name }) => hooksAreOn && !disabledHooks.includes(name)),
      ...own.flatMap(({ hooks = [] }) =>
        hooks.map((custom): Hook => ({
          ...custom,
          run: async (input, signal) => custom.action(input as never, await contextFor(signal)),
        })),
      ),
    ],
    skills: skills.filter(({ name }) => !settings.skills?.disabled?.includes(name)),
    subagents: subagents.filter(
      ({ name }, i) =>
        subagents.findIndex((one) => one.name === name) === i &&
        settings.agents?.overrides?.[name]?.enabled !== false,
    ),
    commandFolders: folders.map((folder) => ({ ...folder, path: join(folder.path, 'commands') })),
    instructions: () => instructionsOf(own, contextFor),
  };
}

function contributionsOf(options: GeminiAgentOptions): Contribution[] {
  return [options, ...(options.extensions ?? [])];
}

function instructionsOf(contributions: Contribution[], contextFor: ContextFor): Promise<string[]> {
  return Promise.all(
    contributions.map(async ({ instructions = '' }) =>
      typeof instructions === 'string' ? instructions : instructions(await contextFor()),
    ),
  );
}

function toolsOf(contributions: Contribution[], contextFor: ContextFor): Tool[] {
  const toolOf = ({ name, description, inputSchema, action }: CustomTool): Tool =>
    defineTool({
      name,
      description,
      kind: 'custom',
      schema: inputSchema,
      summarize: summarizeArguments,
      async run(args, { signal }) {
        const value = await unlessAborted(action(args as never, await contextFor(signal)), signal);
        return { output: typeof value === 'string' ? value : (JSON.stringify(value) ?? 'Done.') };
      },
    });
  return contributions.flatMap(({ tools = [] }) => tools.map(toolOf));
}

function subagentOf(
  { agent, instructions = '', ...definition }: CustomSubagent,
  contextFor: ContextFor,
): Subagent {
  const inherited = agent ? contributionsOf(agent.options) : [];
  return {
    model: agent?.options.model,
    ...definition,
    ownTools: toolsOf(inherited, contextFor),
    async instructions(prompt) {
      const own =
        typeof instructions === 'string'
          ? instructions
          : await instructions(prompt, await contextFor());
      return [own, ...(await instructionsOf(inherited, contextFor))].filter(Boolean).join('\n\n');
    },
  };
}
