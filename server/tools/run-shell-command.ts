import { dirname } from 'node:path';
import * as z from 'zod';
import { Failure } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import type { Harvest } from '../../proposals/preview/command.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import { defineTool, type Tool } from '../agent/tool.ts';
import type { Settings } from '../config/schema.ts';
import { SHELL_TOOL } from '../policy/rules.ts';
import { findConfinementHints, findPreviewHints } from '../shell/hints.ts';
import type { Job } from '../shell/job.ts';
import { runCommand } from '../shell/run.ts';
import type { Shell } from '../shell/shell.ts';

const MOST_LISTED = 30;
const NO_OUTPUT = '(empty)';
/** A command with `&` gets no terminal, since closing that would end its background processes. */
const BACKGROUND = /(?<![&<>|])&(?![&>])/;

const SCHEMA = z.object({
  command: z.string().min(1).max(LIMITS.commandChars),
  description: z.string().optional(),
  check: z
    .boolean()
    .optional()
    .describe(
      'It tests, builds or lints the project. It is run again on parts of your change, so have it build what it needs.',
    ),
  dir_path: z.string().optional().describe('For this command only.'),
  is_background: z.boolean().optional().describe('For a server or a watcher.'),
  delay_ms: z.int().min(0).optional().describe('How long to watch a job first.'),
  in_place: z
    .boolean()
    .optional()
    .describe('Rarely needed. Runs on the real files, without your edits, as for git commit.'),
  network: z
    .boolean()
    .optional()
    .describe('Only for a program that ignores proxies. Say why in description.'),
  propose: z.array(z.string()).optional().describe('Ignored or built paths to propose anyway.'),
});

const NO_TERMINAL =
  'node-pty is missing, so commands get no terminal. The install through npm has it.';

export interface ShellAccess {
  shell: () => Promise<Shell>;
  settings: Settings['tools'];
  /** Whether someone can type into a command's terminal. */
  terminals: boolean;
  /** Whether the approval mode is `confined`. Only then can a command ask for the network. */
  confined: boolean;
}

export function runShellCommand(workspace: Workspace, access: ShellAccess): Tool {
  const { settings, terminals, confined } = access;
  const {
    enableInteractiveShell,
    showColor = false,
    pager = 'cat',
    inactivityTimeout = 300,
  } = settings?.shell ?? {};
  let hasWarned = false;
  return defineTool({
    name: SHELL_TOOL,
    kind: 'execute',
    description:
      'Runs bash in the preview of the project. What it changes counts as your edit. ' +
      'The directory, variables and functions persist.',
    schema: confined ? SCHEMA : (SCHEMA.omit({ network: true }) as unknown as typeof SCHEMA),
    oldNames: { directory: 'dir_path' },
    summarize: (args) =>
      (args.in_place ? '[in place] ' : args.network ? '[network] ' : '') + args.command,
    async run(args, { id, emit, signal, isUsers }) {
      const { command, is_background: inBackground } = args;
      const wantsTerminal = enableInteractiveShell && !inBackground && !BACKGROUND.test(command);
      const shell = await access.shell();
      const result = await runCommand(shell, workspace, {
        inPlace: args.in_place,
        network: args.network,
        isUsers,
        command,
        signal,
        isCheck: args.check,
        folder: args.dir_path ? workspace.resolve(args.dir_path) : undefined,
        propose: args.propose?.map((path) => workspace.resolve(path)),
        idleMs: inactivityTimeout * 1000,
        backgroundMs: inBackground ? Math.min(args.delay_ms ?? 200, 60_000) : undefined,
        terminal: wantsTerminal ? { pager: terminals ? pager : 'cat' } : undefined,
        onOutput: (text) => emit({ type: 'tool-output', id, text }),
        onWait: (text) => emit({ type: 'info', text }),
        onStart({ child }) {
          if (wantsTerminal && !child.terminal && !hasWarned)
            emit({ type: 'warning', text: NO_TERMINAL });
          hasWarned ||= !!wantsTerminal;
          if (child.terminal && terminals)
            emit({ type: 'terminal', id, terminal: child.terminal, color: showColor });
          else child.endInput();
        },
      });
      const { job, pids, jobId } = result;
      const folder = shell.cwd;
      const hidden = (): string[] => shell.confinement?.hidden ?? [];
      const states = dirname(workspace.project.state);

      const output = job.output.toString().trimEnd();
      const confinementHints = job.isJailed
        ? findConfinementHints(output, { hidden, states, hasNetwork: args.network })
        : [];
      const lines = [
        `Output: ${output || NO_OUTPUT}`,
        ...describeEnd(job),
        ...(pids.length > 0 ? [`Background PIDs: ${pids.join(', ')} (job ${jobId})`] : []),
        ...(folder === workspace.project.cwd ? [] : [`The shell is in: ${workspace.name(folder)}`]),
        ...(args.in_place ? [] : findPreviewHints(output)),
        ...confinementHints,
        ...describeHarvest(result, workspace),
      ];
      for (const text of result.notes) emit({ type: 'warning', text });
      if (job.stoppedBy) throw new Failure([`Stopped by ${job.stoppedBy}.`, ...lines].join('\n'));
      return {
        output: lines.join('\n'),
        hitConfinement: confinementHints.length > 0,
        note: job.exit ? (job.exit.signal ?? `exit ${job.exit.exitCode}`) : 'in the background',
      };
    },
  });
}

export function describeEnd({ exit }: Job): string[] {
  if (!exit) return [];
  return [exit.signal ? `Signal: ${exit.signal}` : `Exit Code: ${exit.exitCode}`];
}

/** Reads back a result of this tool, which a saved conversation holds only as the model got it. */
export function parseCommandResult(result: string): { output?: string; exitCode?: string } {
  const [, output, exitCode] = /^Output: ([^]*)\nExit Code: (\d+)/.exec(result) ?? [];
  return { output: output === NO_OUTPUT ? undefined : output, exitCode };
}

export function describeHarvest(
  { changes = [], ignored = [], output = [], notes }: Harvest,
  workspace: Workspace,
): string[] {
  const capped = (items: string[]): string[] =>
    items.length > MOST_LISTED
      ? [...items.slice(0, MOST_LISTED), `and ${items.length - MOST_LISTED} more`]
      : items;
  const list = (label: string, items: string[]): string[] =>
    items.length > 0 ? [`${label}: ${capped(items).join(', ')}`] : [];
  return [
    ...list('Proposed', changes),
    ...list(
      'Ignored by git, so written in the preview only',
      ignored.map((path) =>
        path.endsWith('/') ? `files in ${workspace.name(path)}/` : workspace.name(path),
      ),
    ),
    ...list(
      'Taken for build output, so in the preview only (to propose it, pass it as propose)',
      output.map((path) => workspace.name(path)),
    ),
    ...capped(notes),
  ];
}
