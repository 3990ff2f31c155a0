import { join } from 'node:path';
import { Failure } from '../../base/errors.ts';
import { realPath } from '../../base/paths.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import type { Activity } from '../agent/events.ts';
import { type Config, loadConfig } from '../config/config.ts';
import type { Warn } from '../config/files.ts';
import { resolveUserPath } from '../config/locations.ts';
import type { ApprovalMode } from '../config/schema.ts';
import { childEnvironment } from '../config/secrets.ts';
import { Finder } from '../files/finder.ts';
import { Hooks } from '../hooks/hooks.ts';
import { Servers } from '../mcp/servers.ts';
import { configuredServers } from '../mcp/settings.ts';
import { connect } from '../model/client.ts';
import { credentialsOf } from '../model/credentials.ts';
import { type Generate, generator } from '../model/generate.ts';
import { checkedRules, loadPolicies } from '../policy/files.ts';
import { type Approver, authorize, type Gate } from '../policy/gate.ts';
import { Grants } from '../policy/grants.ts';
import type { Policy } from '../policy/policy.ts';
import { rulesFromSettings } from '../policy/rules.ts';
import type { Command } from '../prompt/command.ts';
import { loadCommands } from '../prompt/custom-commands.ts';
import { joinSections, systemPrompt } from '../prompt/system.ts';
import { sandboxOf } from '../shell/sandbox.ts';
import type { Shell } from '../shell/shell.ts';
import { type Audit, openAudit } from '../telemetry/audit.ts';
import { type Access, accessFor, injectionsFor } from './access.ts';
import { type Capabilities, gatherCapabilities } from './capabilities.ts';
import type { SessionContext } from './definitions.ts';
import { type Equipment, equipAgent } from './equipment.ts';
import { lazy } from '../../base/lazy.ts';
import type { GeminiAgentOptions } from './options.ts';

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
export interface Assembly extends Equipment {
  config: Config;
  capabilities: Capabilities;
  workspace: Workspace;
  finder: Finder;
  shell: () => Promise<Shell>;
  servers: Servers;
  hooks: Hooks;
  grants?: Grants;
  audit?: Audit;
  generate: Generate;
  customCommands: Command[];
  system: () => Promise<string>;
  access: (activity: Activity) => Access;
  close: () => Promise<void>;
}

export async function assemble(options: GeminiAgentOptions, host: Host): Promise<Assembly> {
  const { workspace, warn, model } = host;
  const config = loadConfig(
    { ...options, cwd: workspace.project.cwd, env: options.env ?? process.env },
    warn,
  );
  const { settings, project, env, locations } = config;
  const capabilities = await gatherCapabilities(config, options, host.context, warn);
  const { skills, subagents, active: extensions } = capabilities;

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
  const approve = options.approve && announced(options.approve, hooks, host);
  const gate: Gate = { policy, grants, shell, root: project.root, approve };
  const generate = generatorOf(config);
  const promptFor = systemPrompt(
    { project, sandbox, skills, subagents, planning: policy.mode === 'plan' },
    config,
    warn,
  );
  const offered = extensions.map(({ servers }) => servers);
  const configured = options.servers === false ? [] : configuredServers(config, offered);
  const audit = await openAudit(config, warn);

  // What can fail is behind us, so the servers will not be left running.
  const tokenFile = join(locations.user, 'mcp-oauth-tokens.json');
  const servers = new Servers(configured, { cwd: project.cwd, env, tokenFile }, warn);
  policy.rules.push(...extensions.flatMap(({ rules }) => rules), ...servers.rules());

  const common = { config, capabilities, finder, shell, servers, hooks, generate };
  const equipment = equipAgent({ ...common, options, included, gate, model }, warn);
  const { reader, memory, toolbox, workspaceTools: tools } = equipment;
  const access = (activity: Activity): Access =>
    accessFor(
      { finder, shell, tools, permit: (call, context) => authorize(gate, call, context) },
      activity,
    );

  return {
    ...common,
    ...equipment,
    workspace,
    grants,
    audit,
    access,
    customCommands: loadCommands(
      capabilities.commandFolders,
      (activity) => injectionsFor(access(activity), { finder, reader, memory }, activity),
      warn,
    ),
    system: async () =>
      joinSections(
        promptFor(() => toolbox.offered().map(({ name }) => name)),
        memory.text,
        ...servers.instructions(),
        ...(await capabilities.instructions()),
      ),
    async close() {
      const closeShell = async (): Promise<void> => (await shell.ifMade())?.close();
      await Promise.all([closeShell(), servers.close(), audit?.close()]);
    },
  };
}

/** The model, connected on the first request: what needs no model needs no key. */
function generatorOf({ env, settings }: Config): Generate {
  const client = lazy(async () =>
    connect(
      credentialsOf(env, settings.security?.auth),
      env,
      settings.model?.requestTimeoutMs ?? 300_000,
    ),
  );
  return generator(client, settings.general?.maxAttempts ?? 10);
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
      ...checkedRules(policies),
    ],
    core: tools?.core,
    mode: approvalMode ?? (usual === 'auto_edit' && !config.trusted ? 'default' : usual),
    interactive: approve !== undefined,
  };
}
