import { isatty } from 'node:tty';
import { type Command, Option } from 'commander';
import { Failure } from '../../base/errors.ts';
import type { ApprovalMode } from '../config/schema.ts';
import type { OutputFormat } from '../frontends/headless/headless.ts';
import type { GeminiAgentOptions } from '../sdk/types.ts';
import { refuseMistypedCommand } from './mistyped.ts';

/** The flags that shape an agent, whatever its front end. */
export interface AgentFlags {
  model?: string;
  guest?: string;
  task?: string;
  yolo?: boolean;
  approvalMode?: ApprovalMode;
  sandbox?: boolean;
  skipTrust?: boolean;
  includeDirectories?: string[];
  allowedTools?: string[];
  allowedMcpServerNames?: string[];
  extensions?: string[];
  policy?: string[];
  adminPolicy?: string[];
}

interface Flags extends AgentFlags {
  prompt?: string;
  promptInteractive?: string | true;
  outputFormat: OutputFormat;
  resume?: string | true;
  sessionId?: string;
  listSessions?: boolean;
  emacs?: boolean;
  acp?: boolean;
}

/** Gathers a flag that may be repeated, or hold several values. A comma in brackets is kept. */
export function commaList(value: string, earlier: string[] = []): string[] {
  return [
    ...earlier,
    ...value
      .split(/,(?![^(]*\))/)
      .map((item) => item.trim())
      .filter(Boolean),
  ];
}

export function addAgentFlags(command: Command): Command {
  return command
    .option(
      '-m, --model <name>',
      'flash, pro, flash-lite, or ollama/, anthropic/, openai/ or openrouter/NAME',
    )
    .addOption(
      new Option('--guest <name or command>', "another vendor's agent, in the preview").conflicts(
        'model',
      ),
    )
    .addOption(
      new Option('-y, --yolo', 'approve whatever no rule denies').conflicts('approvalMode'),
    )
    .addOption(
      new Option('--approval-mode <mode>', 'what needs approval').choices([
        'default',
        'auto_edit',
        'plan',
        'yolo',
        'confined',
      ]),
    )
    .option('--task <name>', 'work in this task, apart from the proposals of the others')
    .option('-s, --sandbox', 'run commands in a sandbox')
    .option('--skip-trust', "use this folder's own settings, for this run")
    .option('--include-directories <folders>', 'further folders to read', commaList)
    .option('--allowed-tools <tools>', 'tools that need no approval', commaList)
    .option('--allowed-mcp-server-names <names>', 'the only MCP servers to start', commaList)
    .option('-e, --extensions <names>', 'the only extensions to use, or none', commaList)
    .option('--policy <paths>', "policy files, in place of the user's", commaList)
    .option('--admin-policy <paths>', 'policy files, where the system has none', commaList);
}

export function toAgentOptions(flags: AgentFlags): GeminiAgentOptions {
  return {
    model: flags.guest === undefined ? flags.model : `guest/${flags.guest}`,
    task: flags.task,
    trust: flags.skipTrust,
    approvalMode: flags.yolo ? 'yolo' : flags.approvalMode,
    installedExtensions: flags.extensions,
    settings: {
      mcp: { allowed: flags.allowedMcpServerNames },
      context: { includeDirectories: flags.includeDirectories },
      tools: { allowed: flags.allowedTools, sandbox: flags.sandbox },
      policyPaths: flags.policy,
      adminPolicyPaths: flags.adminPolicy,
    },
  };
}

export function defineAgent(program: Command): void {
  program
    .argument('[prompt...]', 'a first prompt')
    .option('-p, --prompt <text>', 'run one turn and exit; standard input is added')
    .addOption(
      new Option(
        '-i, --prompt-interactive [text]',
        'stay at the prompt, even without a terminal',
      ).conflicts('prompt'),
    )
    .addOption(
      new Option('-o, --output-format <format>', 'for one turn')
        .choices(['text', 'json', 'stream-json'])
        .default('text'),
    )
    .option('-r, --resume [id]', 'go on with a saved conversation: latest, or an id')
    .addOption(new Option('--session-id <id>', 'the id for a new conversation').conflicts('resume'))
    .option('--list-sessions', 'list the saved conversations')
    .option('--acp', 'speak the Agent Client Protocol')
    .addOption(new Option('--experimental-acp').hideHelp().implies({ acp: true }))
    .option('--emacs', 'speak to the Emacs package');
  addAgentFlags(program).action(run);
}

async function run(words: string[], flags: Flags, program: Command): Promise<void> {
  if (!flags.promptInteractive) refuseMistypedCommand(words, program);
  const { promptInteractive: first, outputFormat } = flags;
  const given = [
    flags.prompt,
    first === true ? undefined : first,
    words.join(' ') || undefined,
  ].filter((text) => text !== undefined);
  if (given.length > 1)
    throw new Failure('Give the prompt once: quote it, after -p or -i.', 'input');
  const launch = {
    options: toAgentOptions(flags),
    prompt: given[0],
    sessionId: flags.sessionId,
    resume: flags.resume === true ? 'latest' : flags.resume,
  };
  if (launch.prompt && (flags.listSessions ?? flags.acp))
    console.error(`A prompt has no effect with ${flags.acp ? '--acp' : '--list-sessions'}.`);
  if (flags.listSessions)
    return (await import('./sessions.ts')).listSessions(outputFormat !== 'text', flags.task);
  if (flags.acp) return (await import('../frontends/acp/server.ts')).runAcp(launch.options);
  if (flags.emacs) return (await import('../frontends/emacs/emacs.ts')).runInEmacs(launch);
  if (flags.prompt !== undefined || !(first ?? isatty(0))) {
    const { runHeadless } = await import('../frontends/headless/headless.ts');
    process.exitCode = await runHeadless(launch, outputFormat);
    return;
  }
  if (outputFormat !== 'text')
    throw new Failure('-o is for one turn. Give a prompt with -p.', 'input');
  return (await import('../frontends/terminal/terminal.ts')).runInTerminal(launch);
}
