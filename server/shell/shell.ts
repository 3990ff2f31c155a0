import { mkdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { removeTree } from '../../base/disk.ts';
import { Failure } from '../../base/errors.ts';
import { realPath } from '../../base/paths.ts';
import { outsideGitFolder } from '../../proposals/git.ts';
import type { Preview, PreviewRun } from '../../proposals/preview/preview.ts';
import type { Harvest } from '../../proposals/preview/visit.ts';
import { makeScratchFolder } from '../../proposals/spool/scratch.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import type { Evidence } from './evidence.ts';
import { Groups } from './groups.ts';
import { Job } from './job.ts';
import { Output } from './output.ts';
import { loadPty, Pipes, startInTerminal, startPiped, type Stream } from './process.ts';
import {
  checkSandbox,
  isContainer,
  removeContainer,
  type Sandbox,
  sandboxLauncher,
} from './sandbox.ts';
import { writeScript } from './script.ts';
import { startingState } from './startup.ts';
import { type ShellState, steeringChanges } from './state.ts';
import { parseTrace, type Traced } from './trace.ts';
import { translator } from './translate.ts';

export interface ShellOptions {
  workspace: Workspace;
  /** The session's, which also closes it. */
  preview: () => Promise<Preview>;
  env: Record<string, string>;
  sandbox?: Sandbox;
  outputLimit: number;
}

export interface CommandRequest {
  command: string;
  /** A folder for this command alone. */
  folder?: string;
  inPlace?: boolean;
  /** Files and folders to propose even if they are ignored, or look like a build's output. */
  propose?: string[];
  env?: Record<string, string>;
  /** Asks for a terminal, with this pager. */
  terminal?: { pager: string };
  /** Whether the shell remembers what the command does to it. */
  remember: boolean;
  pipes?: { apart?: boolean; input?: boolean };
  onOutput?: (text: string, stream: Stream) => void;
}

/** The shell's remembered state, for the rules to judge a command by. */
export interface ShellMemory {
  state: ShellState;
  /** What has changed that could make an allowed command do something else. */
  steering: string[];
}

/** A persistent shell: each command is a new bash, which starts from the last one's state. */
export class Shell {
  /** The jobs that went on in the background. */
  readonly jobs = new Map<number, Job>();
  readonly #groups = new Groups();
  readonly #scratch: string;
  readonly #pipes: Pipes;
  #state: ShellState;
  #baseline: ShellState;
  #count = 0;

  private constructor(
    private readonly options: ShellOptions,
    scratch: string,
    state: ShellState,
  ) {
    this.#scratch = scratch;
    this.#pipes = new Pipes(scratch);
    this.#state = this.#baseline = { ...state, cwd: options.workspace.project.cwd };
    for (const name of ['tmp', 'runs']) mkdirSync(join(scratch, name));
  }

  static async open(options: ShellOptions): Promise<Shell> {
    const { workspace, env, sandbox } = options;
    if (sandbox) checkSandbox(sandbox, env);
    const scratch = makeScratchFolder(workspace.project);
    // A container has its own programs, and so its own variables.
    const state = isContainer(sandbox)
      ? { cwd: '', variables: new Map(), aliases: new Map(), functions: '' }
      : await startingState(env, scratch);
    return new Shell(options, scratch, state);
  }

  get memory(): ShellMemory {
    return { state: this.#state, steering: steeringChanges(this.#state, this.#baseline) };
  }

  /** Takes the present state as the user's own. */
  acceptState(): void {
    this.#baseline = this.#state;
  }

  /** Collects what background jobs have changed. */
  collect(): Promise<Harvest[]> {
    return Promise.all([...this.jobs.values()].map((job) => job.collect()));
  }

  async start(request: CommandRequest): Promise<Job> {
    const { workspace, env, sandbox, outputLimit } = this.options;
    if (request.command.includes('\0')) throw new Failure('A command cannot hold a NUL character.');
    const pty = request.terminal && (await loadPty());
    const id = ++this.#count;
    const name = `gemini-emacs-${basename(this.#scratch)}-${id}`;
    const evidence = await this.#expectEvidence(request);
    const run = request.inPlace ? undefined : await this.#openPreview(request);
    // A sandbox shows the view at the project's own path. Without one, paths are translated.
    const paths = translator(
      sandbox ? '' : (run?.prefix ?? ''),
      workspace.project.root,
      realPath(env.HOME ?? '/'),
    );
    const script = writeScript(join(this.#scratch, 'runs', String(id)), paths, {
      ...request,
      state: this.#state,
      traced: evidence !== undefined,
      home: workspace.project.cwd,
      inherited: isContainer(sandbox) ? [] : Object.keys(env),
      terminal: pty &&
        request.terminal && {
          ...request.terminal,
          type: env.TERM?.replace(/^dumb$/, '') || 'ansi',
        },
    });
    const output = new Output(join(workspace.project.state, 'output'), outputLimit);
    const emit = (text: string, stream: Stream): void => {
      output.add(text);
      if (text) request.onOutput?.(text, stream);
    };
    const streams = { stdout: paths.stream(), stderr: paths.stream() };
    const launch = {
      argv: [...(run?.launcher ?? []), ...this.#confine(run, name, !!pty), ...script.argv],
      env,
      onOutput: (text: string, stream: Stream) => emit(streams[stream](text), stream),
    };
    const child = pty
      ? startInTerminal(launch, pty)
      : startPiped(launch, this.#pipes, request.pipes ?? {});
    if (child.pid) this.#groups.add(child.pid);
    if (run) evidence?.begin(workspace, run);
    let trace: Traced[] | undefined;
    const exited = child.exited.then((exit) => {
      const left = script.finish();
      if (left.state && request.remember) this.#state = left.state;
      trace = parseTrace(left.trace, exit.exitCode ?? 1);
      return exit;
    });
    const drained = child.drained.then(() =>
      (['stdout', 'stderr'] as const).forEach((stream) => emit(streams[stream](), stream)),
    );
    return new Job({
      command: request.command,
      child: { ...child, exited, drained },
      output,
      harvest: async (live) => run?.harvest(live) ?? { proposed: [], notes: [] },
      conclude: (exit, rewrote) => run && evidence?.conclude(exit, trace, run, rewrote),
      afterKill: () => sandbox && isContainer(sandbox) && removeContainer(sandbox, name, env),
      onEnd: () => child.pid && this.#groups.delete(child.pid),
    });
  }

  async close(): Promise<void> {
    await Promise.all([...this.jobs.values()].map((job) => job.stop('the end of the session')));
    await this.#groups.close();
    await this.collect();
    removeTree(this.#scratch);
  }

  async #openPreview({ command, folder, propose }: CommandRequest): Promise<PreviewRun> {
    const preview = await this.options.preview();
    return preview.open({ command, propose, folder: folder ?? this.#state.cwd });
  }

  /** The bash parser is loaded only when there is a proposal for a command to say something of. */
  async #expectEvidence({ command, inPlace }: CommandRequest): Promise<Evidence | undefined> {
    if (inPlace || this.options.workspace.spool.list().length === 0) return undefined;
    return (await import('./evidence.ts')).Evidence.of(command);
  }

  #confine(run: PreviewRun | undefined, name: string, terminal: boolean): string[] {
    const { sandbox, workspace, env } = this.options;
    if (!sandbox) return [];
    const { root } = workspace.project;
    const trees = [root, outsideGitFolder(root, env) ?? []].flat();
    const runs = join(this.#scratch, 'runs');
    const mounts = [
      ...trees.map((target) => ({ source: (run?.prefix ?? '') + target, target })),
      { source: runs, target: runs },
    ];
    return sandboxLauncher(sandbox, {
      mounts,
      name,
      terminal,
      temporary: join(this.#scratch, 'tmp'),
    });
  }
}
