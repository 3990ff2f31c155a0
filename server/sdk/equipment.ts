import type { Toolbox } from '../agent/calls.ts';
import type { Loop } from '../agent/loop.ts';
import type { Tool } from '../agent/tool.ts';
import type { Config } from '../config/config.ts';
import type { Warn } from '../config/files.ts';
import type { Finder } from '../files/finder.ts';
import { Reader } from '../files/reader.ts';
import { aroundModel } from '../hooks/around-model.ts';
import type { Hooks } from '../hooks/hooks.ts';
import type { Servers } from '../mcp/servers.ts';
import type { Generate } from '../model/generate.ts';
import { resolveModel } from '../model/models.ts';
import type { Gate } from '../policy/gate.ts';
import { namesTool } from '../policy/rules.ts';
import { Memory } from '../prompt/memory.ts';
import type { Subagent } from '../prompt/subagents.ts';
import { joinSections, subagentBrief } from '../prompt/system.ts';
import type { Shell } from '../shell/shell.ts';
import { activateSkill } from '../tools/activate-skill.ts';
import { workspaceTools } from '../tools/built-in.ts';
import { emacsCommand } from '../tools/emacs-command.ts';
import { invokeAgent } from '../tools/invoke-agent.ts';
import { saveMemory } from '../tools/save-memory.ts';
import { webFetch } from '../tools/web-fetch.ts';
import { webSearch } from '../tools/web-search.ts';
import { writeTodos } from '../tools/write-todos.ts';
import type { Capabilities } from './capabilities.ts';
import type { GeminiAgentOptions } from './options.ts';
import { toolboxOf } from './toolbox.ts';

/** What the agent and its subagents have in common. */
export interface Shared {
  config: Config;
  options: GeminiAgentOptions;
  capabilities: Capabilities;
  /** The folders of `context.includeDirectories`. */
  included: string[];
  finder: Finder;
  shell: () => Promise<Shell>;
  servers: Servers;
  gate: Gate;
  hooks: Hooks;
  generate: Generate;
  model: () => string;
}

/** What each has for itself: what it has read, its context and its tools. */
export interface Equipment {
  reader: Reader;
  memory: Memory;
  /** The tools that only read, edit and run the workspace. */
  workspaceTools: Tool[];
  toolbox: Toolbox;
}

/** Equips the main agent, which alone can delegate. */
export function equipAgent(shared: Shared, warn: Warn): Equipment {
  const { subagents } = shared.capabilities;
  const delegation =
    subagents.length > 0
      ? [invokeAgent(subagents, (subagent, prompt) => loopOf(shared, subagent, prompt))]
      : [];
  return equip(shared, (tools) => [...tools, ...delegation], warn);
}

function loopOf(shared: Shared, subagent: Subagent, prompt: string): Omit<Loop, 'conversation'> {
  const allowed = (tool: Tool): boolean =>
    subagent.tools?.some((pattern) => namesTool(pattern, tool)) ?? true;
  const { memory, toolbox } = equip(
    shared,
    (tools) => [...(subagent.ownTools ?? []), ...tools.filter(allowed)],
    () => {}, // The main agent has read the same context files, and has warned.
    subagent.name,
  );
  return {
    model: resolveModel(subagent.model ?? shared.model()),
    generate: aroundModel(shared.hooks, shared.generate),
    toolbox,
    system: async () =>
      joinSections(
        await subagent.instructions(prompt),
        subagentBrief(shared.config.project),
        memory.text,
      ),
  };
}

function equip(
  {
    config,
    options,
    capabilities,
    included,
    finder,
    shell,
    servers,
    gate,
    hooks,
    generate,
  }: Shared,
  choose: (tools: Tool[]) => Tool[],
  warn: Warn,
  subagent?: string,
): Equipment {
  const { skills, active } = capabilities;
  const reader = new Reader(finder.workspace);
  const extensionFiles = active.flatMap(({ contextFiles }) => contextFiles);
  const memory = new Memory({ config, included, extensionFiles }, warn);
  const own = workspaceTools({
    finder,
    reader,
    shell,
    settings: config.settings.tools,
    terminals: options.terminals ?? false,
  });
  const others = [
    writeTodos(),
    saveMemory(memory),
    webSearch(generate),
    webFetch(config.env),
    ...(skills.length > 0 ? [activateSkill(skills)] : []),
    ...(options.editor ? [emacsCommand(finder, options.editor)] : []),
  ];
  const toolbox = toolboxOf(
    () => choose([...capabilities.tools, ...own, ...others, ...servers.tools()]),
    { gate, hooks, memory, cwd: config.project.cwd },
    subagent,
  );
  return { reader, memory, workspaceTools: own, toolbox };
}
