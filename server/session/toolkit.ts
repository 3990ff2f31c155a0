import { resolve } from 'node:path';
import { memoize } from '../../base/memo.ts';
import { realPath } from '../../base/paths.ts';
import type { Invoke, Toolbox } from '../agent/calls.ts';
import type { Tool } from '../agent/tool.ts';
import type { Warn } from '../config/files.ts';
import { Reader } from '../files/reader.ts';
import { aroundModel } from '../hooks/around-model.ts';
import { aroundTools } from '../hooks/around-tools.ts';
import { authorize } from '../policy/gate.ts';
import { isAlwaysDenied } from '../policy/policy.ts';
import { namesTool } from '../policy/rules.ts';
import { Memory } from '../prompt/memory.ts';
import { joinSections, subagentBrief } from '../prompt/system.ts';
import { activateSkill } from '../tools/activate-skill.ts';
import { ASK_TOOL, askUser } from '../tools/ask-user.ts';
import { fileTools, shellTools } from '../tools/built-in.ts';
import { emacsCommand } from '../tools/emacs-command.ts';
import { type CreateLoop, invokeAgent } from '../tools/invoke-agent.ts';
import { describeHarvest } from '../tools/run-shell-command.ts';
import { saveMemory } from '../tools/save-memory.ts';
import { webFetch } from '../tools/web-fetch.ts';
import { webSearch } from '../tools/web-search.ts';
import { writeTodos } from '../tools/write-todos.ts';
import type { Services } from './services.ts';
import type { Setup } from './setup.ts';

/** What the agent and each subagent has for itself: what it has read, its context and its tools. */
export interface Toolkit {
  reader: Reader;
  memory: Memory;
  /** The tools that only read, edit and run the workspace. */
  workspaceTools: () => Tool[];
  toolbox: Toolbox;
}

/** The main agent's toolkit. It alone can delegate, by default to the model that `getModel` names. */
export function createToolkit(
  setup: Setup,
  services: Services,
  getModel: () => string,
  warn: Warn,
): Toolkit {
  const createLoop: CreateLoop = async (subagent, prompt, signal) => {
    const { models } = services;
    const current = await models.open(getModel(), signal);
    const model = subagent.model
      ? await models.openOverride(current, subagent.model, signal)
      : current;
    const { name, tools: allowed, ownTools = [] } = subagent;
    const isAllowed = (tool: Tool): boolean => allowed?.some((one) => namesTool(one, tool)) ?? true;
    const choose = (tools: Tool[]): Tool[] => [...ownTools, ...tools.filter(isAllowed)];
    // Warnings about context files were already given for the main agent.
    const { reader, memory, toolbox } = assembleTools(setup, services, {
      choose,
      getModel: () => model.name,
      warn: () => {},
      subagent: name,
    });
    const brief = subagentBrief(setup.config.project);
    return {
      model,
      generate: aroundModel(services),
      toolbox,
      onStubbed: () => reader.forget(),
      system: async () => joinSections(await subagent.instructions(prompt), brief, memory.text),
    };
  };
  const delegation = setup.subagents.length > 0 ? [invokeAgent(setup.subagents, createLoop)] : [];
  return assembleTools(setup, services, {
    choose: (tools) => [...tools, ...delegation],
    getModel,
    warn,
  });
}

/** What differs between the main agent's toolkit and a subagent's. */
interface Owner {
  choose: (tools: Tool[]) => Tool[];
  getModel: () => string;
  warn: Warn;
  subagent?: string;
}

function assembleTools(
  setup: Setup,
  services: Services,
  { choose, getModel, warn, subagent }: Owner,
): Toolkit {
  const { config, options, skills, included } = setup;
  const { finder, shell, gate, models } = services;
  const reader = new Reader(finder.workspace, () => models.countResultChars(getModel()));
  const memory = new Memory({ config, included, extensionFiles: setup.contextFiles }, warn);
  const { terminals = false, editor } = options;
  const forFiles = fileTools(finder, reader);
  // The shell tool has a `network` parameter only in the confined mode.
  const forShell = memoize((mode) =>
    shellTools(finder.workspace, {
      shell,
      settings: config.settings.tools,
      terminals,
      confined: mode === 'confined',
    }),
  );
  const own = (): Tool[] => [...forFiles, ...forShell(gate.policy.mode)];
  const search = webSearch(services.generate, (signal) => models.open('flash', signal));
  const canSearch = (): boolean => search.isPossible() && models.isGemini(getModel());
  const others = [
    writeTodos(),
    ...(subagent ? [] : [askUser(options.ask)]),
    saveMemory(memory),
    search,
    webFetch(config.env),
    ...(skills.length > 0 ? [activateSkill(skills)] : []),
    ...(editor ? [emacsCommand(finder, editor)] : []),
  ];
  // MCP servers come and go, so the list is made anew. Of two with one name, the first counts.
  const list = (): Tool[] =>
    choose([...setup.tools, ...own(), ...others, ...services.servers.tools()]).filter(
      (tool) => tool !== search || canSearch(),
    );
  const find = (name: string): Tool | undefined => list().find((tool) => tool.name === name);
  const offered = (): Tool[] => {
    const byName = new Map<string, Tool>();
    for (const tool of list()) if (!byName.has(tool.name)) byName.set(tool.name, tool);
    // With nobody to ask, ask_user is not offered. It still answers a model that calls it anyway.
    if (!options.ask && others.some((tool) => tool === byName.get(ASK_TOOL)))
      byName.delete(ASK_TOOL);
    return [...byName.values()].filter((tool) => !isAlwaysDenied(gate.policy, tool, subagent));
  };
  /** A result that is about a path brings along the instructions of that path's folders. */
  const run: Invoke = async (tool, args, context) => {
    // Collect what background jobs have written. The shell's tools do so themselves.
    const harvests = (forFiles.includes(tool) && (await (await shell.ifMade())?.collect())) || [];
    const jobChanges = harvests.flatMap((one) =>
      describeHarvest({ ...one, ignored: [] }, finder.workspace),
    );
    const result = await tool.run(args, context);
    if (jobChanges.length > 0)
      result.output += `\n[From a background job: ${jobChanges.join(' ')}]`;
    const path = tool.mcp || tool.kind === 'custom' ? undefined : (args.file_path ?? args.dir_path);
    if (typeof path !== 'string') return result;
    return memory.annotate(result, realPath(resolve(config.project.cwd, path)));
  };
  const invoke = aroundTools(services.hooks, {
    find,
    run,
    authorize: (tool, args, context, insist) =>
      authorize(gate, { tool, args, subagent }, context, insist),
  });
  return { reader, memory, workspaceTools: own, toolbox: { find, offered, invoke } };
}

/** Call it after cutting the history, so that files and folder instructions are sent again. */
export function forgetHistory({ reader, memory }: Toolkit): void {
  reader.forget();
  memory.refresh();
}
