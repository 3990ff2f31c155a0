import { join } from 'node:path';
import { Failure } from '../../proposals/errors.ts';
import { realPath } from '../../proposals/paths.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import type { Toolbox } from '../agent/calls.ts';
import type { Activity } from '../agent/events.ts';
import type { Loop } from '../agent/loop.ts';
import type { Tool } from '../agent/tool.ts';
import { type Config, loadConfig } from '../config/config.ts';
import type { Warn } from '../config/files.ts';
import { resolveUserPath } from '../config/locations.ts';
import type { ApprovalMode } from '../config/schema.ts';
import { childEnvironment } from '../config/secrets.ts';
import { Finder } from '../files/finder.ts';
import { Reader } from '../files/reader.ts';
import { aroundModel } from '../hooks/around-model.ts';
import { Hooks } from '../hooks/hooks.ts';
import { Servers } from '../mcp/servers.ts';
import { configuredServers } from '../mcp/settings.ts';
import { connect } from '../model/client.ts';
import { credentialsOf } from '../model/credentials.ts';
import { type Generate, generator } from '../model/generate.ts';
import { resolveModel } from '../model/models.ts';
import { loadPolicies } from '../policy/files.ts';
import { type Approver, authorize, type Gate } from '../policy/gate.ts';
import { Grants } from '../policy/grants.ts';
import type { Policy } from '../policy/policy.ts';
import { namesTool, ranked, rulesFromSettings, TIER } from '../policy/rules.ts';
import type { Command } from '../prompt/command.ts';
import { loadCommands } from '../prompt/custom-commands.ts';
import { Memory } from '../prompt/memory.ts';
import type { Subagent } from '../prompt/subagents.ts';
import { subagentBrief, systemPrompt } from '../prompt/system.ts';
import { sandboxOf } from '../shell/sandbox.ts';
import type { Shell } from '../shell/shell.ts';
import { type Audit, openAudit } from '../telemetry/audit.ts';
import { activateSkill } from '../tools/activate-skill.ts';
import { workspaceTools } from '../tools/built-in.ts';
import { emacsCommand } from '../tools/emacs-command.ts';
import { invokeAgent } from '../tools/invoke-agent.ts';
import { saveMemory } from '../tools/save-memory.ts';
import { webFetch } from '../tools/web-fetch.ts';
import { webSearch } from '../tools/web-search.ts';
import { writeTodos } from '../tools/write-todos.ts';
import { type Access, accessFor, injectionsFor } from './access.ts';
import { type Capabilities, gatherCapabilities } from './capabilities.ts';
import type { SessionContext } from './definitions.ts';
import { lazy } from './lazy.ts';
import type { GeminiAgentOptions } from './options.ts';
import { toolboxOf } from './toolbox.ts';

/** What the parts need to know of their session, which changes under them. */
export interface Host {
  workspace: Workspace;
  warn: Warn;
  model: () => string;
  activity: () => Activity;
  context: (signal?: AbortSignal) => Promise<SessionContext>;
  identity: () => { sessionId: string; transcriptPath: string };
}

/** The parts of a session, wired together. */
export interface Assembly {
  config: Config;
  capabilities: Capabilities;
  workspace: Workspace;
  finder: Finder;
  reader: Reader;
  memory: Memory;
  shell: () => Promise<Shell>;
  servers: Servers;
  hooks: Hooks;
  grants?: Grants;
  audit?: Audit;
  generate: Generate;
  toolbox: Toolbox;
  /** The tools that only read, edit and run the workspace. */
  workspaceTools: Tool[];
  customCommands: Command[];
  system: () => Promise<string>;
  access: (activity: Activity) => Access;
  close: () => Promise<void>;
}

export async function assemble(options: GeminiAgentOptions, host: Host): Promise<Assembly> {
  const { workspace, warn } = host;
  const config = loadConfig(
    { ...options, cwd: workspace.project.cwd, env: options.env ?? process.env },
    warn,
  );
  const { settings, project, env, locations } = config;
  const capabilities = await gatherCapabilities(config, options, host.context, warn);
  const { skills, subagents } = capabilities;
  const extensions = capabilities.extensions.filter(({ enabled }) => enabled);

  // Files and commands
  const included = (settings.context?.includeDirectories ?? []).map((path) =>
    realPath(resolveUserPath(path, project.cwd, locations.home)),
  );
  const finder = new Finder(
    workspace,
    [...included, ...skills.map(({ folder }) => folder), join(project.state, 'output')],
    settings.context?.fileFiltering,
  );
  const sandbox = sandboxOf(config);
  const shell = lazy(async () =>
    (await import('../shell/shell.ts')).Shell.open({
      workspace,
      sandbox,
      env: childEnvironment(env, settings.security?.environmentVariableRedaction),
      outputLimit: Math.max(1000, settings.tools?.truncateToolOutputThreshold ?? 40_000),
    }),
  );

  // The rules, the hooks and the model
  const policy = policyOf(config, options, warn);
  const hooks = new Hooks(capabilities.hooks, () => ({ ...host.identity(), cwd: project.cwd }));
  const grants = settings.security?.disableAlwaysAllow ? undefined : new Grants(project.state);
  const gate: Gate = {
    policy,
    grants,
    shell,
    root: project.root,
    approve: options.approve && announced(options.approve, hooks, host),
  };
  const client = lazy(async () =>
    connect(
      credentialsOf(env, settings.security?.auth),
      env,
      settings.model?.requestTimeoutMs ?? 300_000,
    ),
  );
  const generate = generator(client, settings.general?.maxAttempts ?? 10);
  const promptFor = systemPrompt(
    { project, sandbox, skills, subagents, planning: policy.mode === 'plan' },
    config,
    warn,
  );

  // What can fail is behind us, so these will not be left running.
  const configured =
    options.servers === false
      ? []
      : configuredServers(
          config,
          extensions.map(({ servers }) => servers),
        );
  const audit = await openAudit(config, warn);
  const servers = new Servers(
    configured,
    { cwd: project.cwd, env, tokenFile: join(locations.user, 'mcp-oauth-tokens.json') },
    warn,
  );
  policy.rules.push(...extensions.flatMap(({ rules }) => rules), ...servers.rules());

  /**
   * What the agent has, and a subagent has for itself: what it has read, its context and its tools.
   */
  const equip = (
    report: Warn,
  ): { reader: Reader; memory: Memory; own: Tool[]; tools: () => Tool[] } => {
    const reader = new Reader(workspace);
    const memory = new Memory(
      { config, included, extensionFiles: extensions.flatMap(({ contextFiles }) => contextFiles) },
      report,
    );
    const own = workspaceTools({
      finder,
      reader,
      shell,
      settings: settings.tools,
      terminals: options.terminals ?? false,
    });
    const others = [
      writeTodos(),
      saveMemory(memory),
      webSearch(generate),
      webFetch(env),
      ...(skills.length > 0 ? [activateSkill(skills)] : []),
      ...(options.editor ? [emacsCommand(finder, options.editor)] : []),
    ];
    return {
      reader,
      memory,
      own,
      tools: () => [...capabilities.tools, ...own, ...others, ...servers.tools()],
    };
  };
  const loopFor = (subagent: Subagent, prompt: string): Omit<Loop, 'conversation'> => {
    const { memory, tools } = equip(() => {});
    const allowed = (tool: Tool): boolean =>
      subagent.tools?.some((pattern) => namesTool(pattern, tool)) ?? true;
    return {
      model: resolveModel(subagent.model ?? host.model()),
      generate: aroundModel(hooks, generate),
      toolbox: toolboxOf(
        () => [...(subagent.ownTools ?? []), ...tools().filter(allowed)],
        { gate, hooks, memory, cwd: project.cwd },
        subagent.name,
      ),
      system: async () =>
        joined(await subagent.instructions(prompt), subagentBrief(project), memory.text),
    };
  };
  const { reader, memory, own, tools } = equip(warn);
  const delegation = subagents.length > 0 ? [invokeAgent(subagents, loopFor)] : [];
  const toolbox = toolboxOf(() => [...tools(), ...delegation], {
    gate,
    hooks,
    memory,
    cwd: project.cwd,
  });
  const access = (activity: Activity): Access =>
    accessFor(
      { finder, shell, tools: own, permit: (call, context) => authorize(gate, call, context) },
      activity,
    );

  return {
    config,
    capabilities,
    workspace,
    finder,
    reader,
    memory,
    shell,
    servers,
    hooks,
    grants,
    audit,
    generate,
    toolbox,
    access,
    workspaceTools: own,
    customCommands: loadCommands(
      capabilities.commandFolders,
      (activity) => injectionsFor(access(activity), { finder, reader }, activity),
      warn,
    ),
    system: async () =>
      joined(
        promptFor(() => toolbox.offered().map(({ name }) => name)),
        memory.text,
        ...servers.instructions(),
        ...(await capabilities.instructions()),
      ),
    async close() {
      await Promise.all([(await shell.ifMade())?.close(), servers.close(), audit?.close()]);
    },
  };
}

function joined(...sections: string[]): string {
  return sections.filter(Boolean).join('\n\n');
}

/** `approve`, with the Notification hooks told first. */
function announced(approve: Approver, hooks: Hooks, host: Host): Approver {
  return async (request, signal) => {
    const notice = {
      notificationType: 'ToolPermission',
      message: request.question,
      details: { tool: request.tool, args: request.args },
    } as const;
    await hooks.fire('Notification', notice, host.activity(), notice.notificationType);
    return approve(request, signal);
  };
}

function policyOf(
  config: Config,
  { approvalMode, approve, policies = [] }: GeminiAgentOptions,
  warn: Warn,
): Policy {
  const { security, admin, general, tools } = config.settings;
  if (approvalMode === 'yolo' && (security?.disableYoloMode || admin?.secureModeEnabled)) {
    const setting = security?.disableYoloMode
      ? 'security.disableYoloMode'
      : 'admin.secureModeEnabled';
    throw new Failure(`--yolo is turned off by ${setting}.`, 'config');
  }
  const usual: ApprovalMode = general?.defaultApprovalMode ?? 'default';
  return {
    rules: [
      ...rulesFromSettings(config.settings),
      ...loadPolicies(config, warn),
      ...policies.map((rule) => ranked(rule, TIER.user, 'a policy')),
    ],
    core: tools?.core,
    mode: approvalMode ?? (usual === 'auto_edit' && !config.trusted ? 'default' : usual),
    interactive: approve !== undefined,
  };
}
