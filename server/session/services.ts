import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { DEFAULT_TASK } from '../../proposals/spool/types.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import { unlessAborted } from '../agent/events.ts';
import type { Warn } from '../config/files.ts';
import { Finder } from '../files/finder.ts';
import { Hooks } from '../hooks/hooks.ts';
import type { Ask } from '../mcp/elicitation.ts';
import { Servers } from '../mcp/servers.ts';
import { createGenerate, type Generate } from '../model/generate.ts';
import { Models } from '../model/models.ts';
import { RateLimits } from '../model/rate-limits.ts';
import { type Approver, askAboutHost, type Gate } from '../policy/gate.ts';
import { openGrants } from '../policy/grants.ts';
import { type Audit, openAudit } from '../telemetry/audit.ts';
import { type CommandRunner, createCommandRunner } from './command-runner.ts';
import { SessionHooks } from './session-hooks.ts';
import type { Setup } from './setup.ts';
import type { SessionState } from './state.ts';

/** What a session starts, shares with its subagents, and must close. */
export interface Services extends CommandRunner {
  finder: Finder;
  servers: Servers;
  hooks: Hooks;
  sessionHooks: SessionHooks;
  gate: Gate;
  models: Models;
  generate: Generate;
  audit?: Audit;
}

export async function startServices(
  setup: Setup,
  workspace: Workspace,
  session: SessionState,
  warn: Warn,
): Promise<Services> {
  const { config, options, policy } = setup;
  const { settings, project, locations } = config;

  const isNamedTask = workspace.spool.task !== DEFAULT_TASK;
  const readable = [
    ...setup.included,
    ...setup.skills.map(({ folder }) => folder),
    join(project.state, 'output'),
  ];
  const finder = new Finder(workspace, readable, settings.context?.fileFiltering);
  const models = new Models(config, { thinking: () => session.thinking, findKey: options.findKey });
  const hooks = new Hooks(setup.hooks, () => ({
    sessionId: session.conversation.id,
    transcriptPath: session.conversation.begin(),
    cwd: project.cwd,
  }));
  const grants = openGrants(config);
  const approve =
    options.approve && oneAtATime(withNotificationHook(options.approve, hooks, session));
  const commands = createCommandRunner(config, finder, {
    isConfinedMode: () => policy.mode === 'confined',
    isPlanMode: () => policy.mode === 'plan',
    onUnconfined: (why) => {
      const result = policy.mode === 'plan' ? 'plan mode runs none' : 'they need approval';
      warn(`Commands cannot be confined, so ${result}. ${why}`);
    },
    onListening: (port) => session.activity.emit({ type: 'listening', port }),
    hosts: {
      list: () => session.conversation.hosts,
      ask: approve && ((host) => askAboutHost({ approve, grants }, host, session)),
    },
    resultChars: () => models.countResultChars(session.model),
  });
  const audit = await openAudit(config, warn);

  const { ask: askUser } = options;
  const ask: Ask | undefined =
    askUser &&
    ((text, signal) => askUser(text, AbortSignal.any([signal, session.activity.signal])));
  // Start MCP servers last: an earlier throw would leak their processes.
  const tokenFile = join(locations.user, 'mcp-oauth-tokens.json');
  const servers = new Servers(
    setup.servers,
    { cwd: project.cwd, env: config.env, tokenFile, ask },
    warn,
  );
  policy.rules.push(...servers.rules());

  // Copying a large project takes seconds, so that begins while the user types. Outside a
  // repository, the folder may be a huge one that no command will ever run in.
  const isAtPrompt = options.usualMode === 'confined'; // Only Emacs and the terminal set this.
  if (isAtPrompt && policy.mode !== 'plan' && existsSync(join(project.root, '.git'))) {
    // The first command meets the same failure, and reports it.
    commands
      .preview()
      .then((preview) => preview.prepare())
      .catch(() => {});
  }

  return {
    ...commands,
    finder,
    servers,
    hooks,
    sessionHooks: new SessionHooks(hooks),
    gate: { policy, grants, shell: commands.shell, root: project.root, approve },
    models,
    generate: createGenerate(
      settings,
      new RateLimits(join(dirname(project.state), 'rate-limits'), isNamedTask),
    ),
    audit,
    async close() {
      await Promise.all([commands.close(), servers.close(), audit?.close()]);
    },
  };
}

/** A background job can want a host at any time, but the user gets one question after another. */
function oneAtATime(approve: Approver): Approver {
  let last: Promise<unknown> = Promise.resolve();
  return (request, signal) => {
    const answer = last.then(() => {
      signal.throwIfAborted();
      return unlessAborted(approve(request, signal), signal);
    });
    last = answer.catch(() => {});
    return answer;
  };
}

function withNotificationHook(approve: Approver, hooks: Hooks, session: SessionState): Approver {
  return async (request, signal) => {
    const notice = {
      notificationType: 'ToolPermission',
      message: request.question,
      details: { tool: request.tool, args: request.args },
    } as const;
    await hooks.fire('Notification', notice, session.activity, notice.notificationType);
    return approve(request, signal);
  };
}
