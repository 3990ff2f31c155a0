import { join } from 'node:path';
import type { Lazy } from '../../base/lazy.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import type { Conversation } from '../agent/conversation.ts';
import type { Activity } from '../agent/events.ts';
import type { ThinkingLevel } from '../config/schema.ts';
import { Finder } from '../files/finder.ts';
import { Hooks } from '../hooks/hooks.ts';
import type { Ask } from '../mcp/elicitation.ts';
import { Servers } from '../mcp/servers.ts';
import { createGenerate, type Generate } from '../model/generate.ts';
import { Models } from '../model/models.ts';
import type { Approver, Gate } from '../policy/gate.ts';
import { Grants } from '../policy/grants.ts';
import type { Shell } from '../shell/shell.ts';
import { type Audit, openAudit } from '../telemetry/audit.ts';
import { type Commands, startCommands } from './commands.ts';
import type { Setup } from './setup.ts';

/** What a session starts, shares with its subagents, and must close. */
export interface Services {
  finder: Finder;
  /** The session's one view of the workspace, and the shell that it is lent to. */
  commands: Commands;
  shell: Lazy<Shell>;
  servers: Servers;
  hooks: Hooks;
  gate: Gate;
  models: Models;
  generate: Generate;
  audit?: Audit;
  close: () => Promise<void>;
}

/** What changes in a session while its services run. */
export interface SessionState {
  activity: () => Activity;
  conversation: () => Conversation;
  model: () => string;
  setModel: (name: string) => void;
  thinking: () => ThinkingLevel | undefined;
  identity: () => { sessionId: string; transcriptPath: string };
}

export async function startServices(
  setup: Setup,
  workspace: Workspace,
  session: SessionState,
): Promise<Services> {
  const { config, options } = setup;
  const { settings, project, locations } = config;
  const warn = (text: string): void => session.activity().emit({ type: 'warning', text });

  const readable = [
    ...setup.included,
    ...setup.skills.map(({ folder }) => folder),
    join(project.state, 'output'),
  ];
  const finder = new Finder(workspace, readable, settings.context?.fileFiltering);
  const models = new Models(config, { thinking: session.thinking, findKey: options.findKey });
  const commands = startCommands(setup, finder, () => models.countResultChars(session.model()));
  const { shell } = commands;
  const hooks = new Hooks(setup.hooks, () => ({ ...session.identity(), cwd: project.cwd }));
  const grants = settings.security?.disableAlwaysAllow ? undefined : new Grants(project.state);
  const approve = options.approve && withNotificationHook(options.approve, hooks, session);
  const audit = await openAudit(config, warn);

  const { ask: askUser } = options;
  const ask: Ask | undefined =
    askUser &&
    ((text, signal) => askUser(text, AbortSignal.any([signal, session.activity().signal])));
  // Start MCP servers last: an earlier throw would leak their processes.
  const tokenFile = join(locations.user, 'mcp-oauth-tokens.json');
  const servers = new Servers(
    setup.servers,
    { cwd: project.cwd, env: config.env, tokenFile, ask },
    warn,
  );
  const policy = { ...setup.policy, rules: [...setup.policy.rules, ...servers.rules()] };
  const beforeCommand = (): void => {
    const why = commands.takeWhyUnconfined();
    if (why) warn(`Commands cannot be confined, so they need approval. ${why}`);
  };
  const gate = {
    policy,
    grants,
    shell,
    root: project.root,
    approve,
    beforeCommand,
  };

  const close = async (): Promise<void> => {
    await Promise.all([commands.close(), servers.close(), audit?.close()]);
  };
  return {
    finder,
    commands,
    shell,
    servers,
    hooks,
    gate,
    models,
    generate: createGenerate(settings),
    audit,
    close,
  };
}

function withNotificationHook(approve: Approver, hooks: Hooks, session: SessionState): Approver {
  return async (request, signal) => {
    const notice = {
      notificationType: 'ToolPermission',
      message: request.question,
      details: { tool: request.tool, args: request.args },
    } as const;
    await hooks.fire('Notification', notice, session.activity(), notice.notificationType);
    return approve(request, signal);
  };
}
