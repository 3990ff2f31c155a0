import { join } from 'node:path';
import { Failure } from '../../proposals/errors.ts';
import { realPath } from '../../proposals/paths.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import type { Toolbox } from '../agent/calls.ts';
import type { Tool } from '../agent/tool.ts';
import { type Config, loadConfig } from '../config/config.ts';
import type { Warn } from '../config/files.ts';
import { resolveUserPath } from '../config/locations.ts';
import type { ApprovalMode } from '../config/schema.ts';
import { childEnvironment } from '../config/secrets.ts';
import { Finder } from '../files/finder.ts';
import { Reader } from '../files/reader.ts';
import { connect } from '../model/client.ts';
import { credentialsOf } from '../model/credentials.ts';
import { type Generate, generator } from '../model/generate.ts';
import { loadPolicies } from '../policy/files.ts';
import { authorize } from '../policy/gate.ts';
import { Grants } from '../policy/grants.ts';
import { hides, type Policy } from '../policy/policy.ts';
import { ranked, rulesFromSettings, TIER } from '../policy/rules.ts';
import { defaultSystemPrompt } from '../prompt/system.ts';
import { sandboxOf } from '../shell/sandbox.ts';
import type { Shell } from '../shell/shell.ts';
import { workspaceTools } from '../tools/built-in.ts';
import { emacsCommand } from '../tools/emacs-command.ts';
import { writeTodos } from '../tools/write-todos.ts';
import { lazy } from './lazy.ts';
import type { GeminiAgentOptions } from './options.ts';

/** The parts of a session, wired together. */
export interface Assembly {
  config: Config;
  workspace: Workspace;
  finder: Finder;
  reader: Reader;
  shell: () => Promise<Shell>;
  grants?: Grants;
  generate: Generate;
  toolbox: Toolbox;
  system: () => Promise<string>;
  close: () => Promise<void>;
}

export async function assemble(
  options: GeminiAgentOptions,
  workspace: Workspace,
  warn: Warn,
): Promise<Assembly> {
  const config = loadConfig(
    { ...options, cwd: workspace.project.cwd, env: options.env ?? process.env },
    warn,
  );
  const { settings, project, env, locations } = config;

  const included = (settings.context?.includeDirectories ?? []).map((path) =>
    realPath(resolveUserPath(path, project.cwd, locations.home)),
  );
  const finder = new Finder(
    workspace,
    [...included, join(project.state, 'output')],
    settings.context?.fileFiltering,
  );
  const reader = new Reader(workspace);
  const sandbox = sandboxOf(config);
  const shell = lazy(async () =>
    (await import('../shell/shell.ts')).Shell.open({
      workspace,
      sandbox,
      env: childEnvironment(env, settings.security?.environmentVariableRedaction),
      outputLimit: Math.max(1000, settings.tools?.truncateToolOutputThreshold ?? 40_000),
    }),
  );
  const client = lazy(async () =>
    connect(
      credentialsOf(env, settings.security?.auth),
      env,
      settings.model?.requestTimeoutMs ?? 300_000,
    ),
  );
  const generate = generator(client, settings.general?.maxAttempts ?? 10);

  const policy: Policy = {
    rules: [
      ...rulesFromSettings(settings),
      ...loadPolicies(config, warn),
      ...(options.policies ?? []).map((rule) => ranked(rule, TIER.user, 'a policy')),
    ],
    core: settings.tools?.core,
    custom: [],
    mode: approvalModeOf(options, config),
    interactive: options.approve !== undefined,
  };
  const grants = settings.security?.disableAlwaysAllow ? undefined : new Grants(project.state);
  const gate = { policy, grants, shell, approve: options.approve, root: project.root };
  const tools: Tool[] = [
    ...workspaceTools({
      finder,
      reader,
      shell,
      settings: settings.tools,
      terminals: options.terminals ?? false,
    }),
    writeTodos(),
    ...(options.editor ? [emacsCommand(finder, options.editor)] : []),
  ];
  const toolbox: Toolbox = {
    offered: () => tools.filter((tool) => !hides(policy, tool)),
    find: (name) => tools.find((tool) => tool.name === name),
    async invoke(tool, args, context) {
      await authorize(gate, { tool, args }, context);
      return tool.run(args, context);
    },
  };
  const system = defaultSystemPrompt({ project, sandbox, planning: policy.mode === 'plan' });
  return {
    config,
    workspace,
    finder,
    reader,
    shell,
    grants,
    generate,
    toolbox,
    system: async () => system,
    close: async () => (await shell.ifMade())?.close(),
  };
}

function approvalModeOf(
  { approvalMode }: GeminiAgentOptions,
  { settings, trusted }: Config,
): ApprovalMode {
  const { security, admin, general } = settings;
  if (approvalMode === 'yolo' && (security?.disableYoloMode || admin?.secureModeEnabled)) {
    const setting = security?.disableYoloMode
      ? 'security.disableYoloMode'
      : 'admin.secureModeEnabled';
    throw new Failure(`--yolo is turned off by ${setting}.`, 'config');
  }
  const usual = general?.defaultApprovalMode ?? 'default';
  return approvalMode ?? (usual === 'auto_edit' && !trusted ? 'default' : usual);
}
