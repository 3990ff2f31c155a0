import { randomUUID } from 'node:crypto';
import { Failure } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { withLf } from '../../proposals/text/format.ts';
import type { Activity, Arguments } from '../agent/events.ts';
import { authorize } from '../policy/gate.ts';
import { SHELL_TOOL } from '../policy/rules.ts';
import { attachment } from '../prompt/input.ts';
import type { Injections } from '../prompt/template.ts';
import type { Job } from '../shell/job.ts';
import { runCommand, type RunRequest } from '../shell/run.ts';
import type { Reach } from '../shell/shell.ts';
import type { Services } from './services.ts';
import type { Toolkit } from './toolkit.ts';

/** The workspace: reads see the proposals, and writes make them. */
export interface AgentFilesystem {
  /** The text with LF endings, or null if there is no such file. */
  readFile: (path: string) => Promise<string | null>;
  writeFile: (path: string, content: string) => Promise<void>;
  deleteFile: (path: string) => Promise<void>;
}

export interface AgentShellOptions {
  env?: Record<string, string>;
  timeoutSeconds?: number;
}

export interface AgentShellResult {
  /** Null if a signal ended it. */
  exitCode: number | null;
  /** Both streams, cut in the middle if they are long. */
  output: string;
  stdout: string;
  stderr: string;
}

export interface AgentShellProcess {
  write: (input: string) => void;
  endInput: () => void;
  kill: () => void;
  result: Promise<AgentShellResult>;
}

/** Runs commands in the preview. */
export interface AgentShell {
  exec: (command: string, options?: AgentShellOptions) => Promise<AgentShellResult>;
  start: (
    command: string,
    options?: AgentShellOptions & {
      onOutput?: (text: string, stream: 'stdout' | 'stderr') => void;
    },
  ) => AgentShellProcess;
}

export interface Access {
  fs: AgentFilesystem;
  shell: AgentShell;
}

/** Files and commands for SDK code and custom commands. The rules apply, but no hooks fire. */
export function createAccess(
  { finder, shell, gate }: Services,
  { workspaceTools }: Toolkit,
  activity: Activity,
  reach: Pick<Reach, 'confine'> = {},
): Access {
  const { workspace } = finder;
  const allow = async (name: string, args: Arguments, confine?: boolean): Promise<void> => {
    for (const tool of workspaceTools().filter((one) => one.name === name))
      await authorize(
        gate,
        { tool, args: tool.parse(args), confine },
        { ...activity, id: randomUUID() },
      );
  };
  const fs: AgentFilesystem = {
    async readFile(file_path) {
      await allow('read_file', { file_path });
      const text = workspace.readText(finder.resolve(file_path))?.text;
      return text === undefined ? null : withLf(text);
    },
    async writeFile(file_path, content) {
      await allow('write_file', { file_path, content });
      workspace.edit(finder.resolve(file_path), (original) =>
        original?.text ? content.replaceAll('\r\n', '\n') : content,
      );
    },
    async deleteFile(file_path) {
      await allow('delete_file', { file_path });
      workspace.write(finder.resolveEntry(file_path), null);
    },
  };

  const start: AgentShell['start'] = (command, { env = {}, timeoutSeconds, onOutput } = {}) => {
    const killed = new AbortController();
    const streams = { stdout: '', stderr: '' };
    let onStart: RunRequest['onStart'];
    const started = new Promise<Job>((resolve) => (onStart = resolve));
    const run = async (): Promise<AgentShellResult> => {
      // Read the mode once: between turns it could change after the command has been approved.
      const { confine = gate.policy.mode === 'confined' } = reach;
      await allow(SHELL_TOOL, { command }, confine);
      const timeout = timeoutSeconds ? [AbortSignal.timeout(Math.ceil(timeoutSeconds * 1000))] : [];
      const { job, notes } = await runCommand(await shell(), workspace, {
        confine,
        command,
        env,
        onStart,
        idleMs: timeoutSeconds ? 0 : 300_000,
        pipes: { apart: true, input: true },
        signal: AbortSignal.any([activity.signal, killed.signal, ...timeout]),
        onOutput(text, stream) {
          if (streams[stream].length < LIMITS.fileBytes) streams[stream] += text;
          onOutput?.(text, stream);
        },
      });
      for (const text of notes) activity.emit({ type: 'warning', text });
      return { ...streams, exitCode: job.exit?.exitCode ?? null, output: job.output.toString() };
    };
    return {
      write: (input) => void started.then(({ child }) => child.write(input)),
      endInput: () => void started.then(({ child }) => child.endInput()),
      kill: () => killed.abort(),
      result: run(),
    };
  };
  const exec: AgentShell['exec'] = (command, options) => {
    const { endInput, result } = start(command, options);
    endInput();
    return result;
  };
  return { fs, shell: { start, exec } };
}

/** What `@{path}` and `!{command}` stand for in a custom command. */
export function createInjections(
  services: Services,
  toolkit: Toolkit,
  activity: Activity,
): Injections {
  const { signal, emit } = activity;
  // The user wrote these for their own terminal, where `gh` has the network and their token.
  const { shell } = createAccess(services, toolkit, activity, { confine: false });
  const files = { finder: services.finder, reader: toolkit.reader, memory: toolkit.memory };
  return {
    async file(written) {
      // A path from the command's arguments may be written as @path or "path".
      const path = written.replace(/^@?"(.*)"$|^@/, '$1');
      try {
        const result = path ? await attachment(path, files) : undefined;
        if (!result) throw new Failure(`${path}: no such file.`);
        return result;
      } catch (error) {
        if (!(error instanceof Failure)) throw error;
        emit({ type: 'warning', text: `Not attached: ${error.message}` });
        return { output: `@{${written}}` };
      }
    },
    async shell(command) {
      const { output, exitCode } = await shell.exec(command);
      signal.throwIfAborted();
      return exitCode === 0
        ? output
        : `${output}\n[The command ${command} ended with ${exitCode ?? 'a signal'}.]`;
    },
  };
}
