import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { removeTree } from '../../base/disk.ts';
import { errorMessage, Failure } from '../../base/errors.ts';
import { type Environment, realPath } from '../../base/paths.ts';
import type { Preview, PreviewUse } from '../../proposals/preview/preview.ts';
import type { Harvest, Writer } from '../../proposals/preview/command.ts';
import { makeScratchFolder } from '../../proposals/spool/scratch.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import { confinedEnvironment } from '../config/secrets.ts';
import type { Confinement } from './confine/confinement.ts';
import { enterJail, enterUnconfined, type Entrance } from './entrance.ts';
import { Groups } from './groups.ts';
import { Job } from './job.ts';
import { ShellMemory } from './memory.ts';
import { Forwards } from './network/forwards.ts';
import { Output } from './output.ts';
import { type Launch, loadPty, Pipes, type Start, type Stream } from './process.ts';
import { checkSandbox, isContainer, type Sandbox } from './sandbox.ts';
import { writeScript } from './script.ts';
import { startingState } from './startup.ts';
import { readVariables, type ShellState, withVariables } from './state.ts';
import type { Traced } from './trace.ts';
import { translator } from './translate.ts';

export interface ShellOptions {
  workspace: Workspace;
  /** Gives the session's preview. The session closes that, and the shell does not. */
  preview: () => Promise<Preview>;
  env: Record<string, string>;
  sandbox?: Sandbox;
  /** Variables that commands must not have, though an rc file may set them. */
  withheld: string[];
  outputLimit: () => number;
  /** The command that the user has named as the project's check. */
  check?: string;
  /** Whether the approval mode is `confined` now. The user can switch it while the shell is open. */
  isConfinedMode: () => boolean;
  /** The same for plan mode, in which a command has no network, and leaves nothing behind. */
  isPlanMode?: () => boolean;
  /** Opens a jail for a shell with these variables. Throws if it cannot. */
  confine: (env: Environment, start: Start) => Promise<Confinement>;
  /** Called when a confined job begins to listen on a port. */
  onListening?: (port: number) => void;
  /** Called with why there is no jail, before the first command that should have had one. */
  onUnconfined: (why: string) => void;
}

/** What a command may touch. With none of these, it runs in the preview, confined if the mode is. */
export interface Reach {
  inPlace?: boolean;
  network?: boolean;
  /** Overrides the mode: true confines it where that is possible, and false never does. */
  confine?: boolean;
  /** Set for a command that the user typed, to which plan mode does not apply. */
  isUsers?: boolean;
}

export interface CommandRequest extends Reach {
  command: string;
  /** A folder for this command alone. */
  folder?: string;
  /** Files and folders to propose even if they are ignored, or look like a build's output. */
  propose?: string[];
  env?: Record<string, string>;
  /** Takes it for a check, whatever it looks like. */
  isCheck?: boolean;
  /** Throws away whatever it changes. */
  discards?: boolean;
  /** Asks for a terminal, with this pager. */
  terminal?: { pager: string };
  /** Whether the shell remembers what the command does to it. */
  remember: boolean;
  pipes?: Launch['pipes'];
  onOutput?: Launch['onOutput'];
  /** Called with why the command has not started yet. */
  onWait?: (text: string) => void;
}

/** A persistent shell: each command is a new bash, which starts from the last one's state. */
export class Shell {
  /** The jobs that went on in the background. */
  readonly jobs = new Map<number, Job>();
  readonly forwards: Forwards;
  readonly #groups: Groups;
  /** Kept apart, so that an alias or a PATH set by a confined command never acts outside the jail. */
  readonly #memories: { unconfined: ShellMemory; confined?: ShellMemory };
  /** The confined commands that have not ended. */
  readonly #jailed = new Set<Job>();
  /** How many confined commands are starting, and so are not yet in `#jailed`. */
  #entering = 0;
  #opening?: Promise<void>;
  #whyUnconfined?: string;
  /** The jail, from the first command that needs it until the shell is closed. */
  confinement?: Confinement;

  private constructor(
    private readonly options: ShellOptions,
    private readonly scratch: string,
    private readonly initial: ShellState,
  ) {
    this.#memories = { unconfined: new ShellMemory(initial) };
    this.forwards = new Forwards(this.jobs, options.onListening);
    this.#groups = new Groups(process.platform === 'linux' ? new Pipes(scratch) : undefined);
    for (const name of ['tmp', 'runs']) mkdirSync(join(scratch, name));
  }

  static async open(options: ShellOptions): Promise<Shell> {
    const { workspace, env, sandbox } = options;
    if (sandbox) checkSandbox(sandbox, env);
    const scratch = makeScratchFolder(workspace.project);
    // A container has its own programs, and so its own variables.
    const started = isContainer(sandbox)
      ? { variables: new Map<string, string>(), aliases: new Map(), functions: '' }
      : await startingState(env, scratch);
    for (const name of options.withheld) started.variables.delete(name);
    return new Shell(options, scratch, { ...started, cwd: workspace.project.cwd });
  }

  get cwd(): string {
    return this.#memories.unconfined.state.cwd;
  }

  /** Opens the jail and hides the project's secret files, if that has not been tried yet. */
  openConfinement(): Promise<void> {
    return (this.#opening ??= this.#confine().catch((error: unknown) => {
      this.#whyUnconfined = errorMessage(error);
    }));
  }

  /** Whether a command would run in the jail. This opens it, so that the answer is certain. */
  async confines(reach: Reach): Promise<boolean> {
    const { inPlace, confine } = reach;
    const isConfinedMode = this.options.isConfinedMode() || this.isPlanning(reach);
    if (inPlace || !(confine || isConfinedMode)) return false;
    await this.openConfinement();
    if (this.#whyUnconfined) this.options.onUnconfined(this.#whyUnconfined);
    this.#whyUnconfined = undefined;
    return this.confinement !== undefined && confine !== false;
  }

  /** Whether plan mode applies to a command. */
  isPlanning({ inPlace, confine, isUsers }: Reach): boolean {
    return !!this.options.isPlanMode?.() && !inPlace && !isUsers && confine !== false;
  }

  /** The state that a command would start from, for the rules to judge it by. */
  memoryFor(isJailed: boolean): ShellMemory {
    return (isJailed && this.#memories.confined) || this.#memories.unconfined;
  }

  /** Lets `job` go on in the background, and gives its number. */
  addJob(job: Job): number {
    // Each jail has its own PID namespace, so two running jobs can have the same pid.
    let id = job.child.pid ?? 0;
    while (this.jobs.get(id)?.isOver === false) id++;
    this.jobs.set(id, job);
    this.forwards.watch();
    return id;
  }

  /** Collects what background jobs have changed. */
  collect(): Promise<Harvest[]> {
    return Promise.all([...this.jobs.values()].map((job) => job.collect()));
  }

  async start(request: CommandRequest): Promise<Job> {
    const { workspace, env, outputLimit } = this.options;
    if (request.command.includes('\0')) throw new Failure('A command cannot hold a NUL character.');
    const isJailed = await this.confines(request);
    const pty = request.terminal && (await loadPty());
    const { Evidence, findWriter } = await import('./evidence.ts');
    const seesProposals = request.discards || (!request.inPlace && workspace.spool.hasProposals);
    const evidence = seesProposals
      ? Evidence.of(request.command, request.isCheck, this.options.check)
      : undefined;
    const discards = request.discards ?? this.isPlanning(request);
    this.#entering += Number(isJailed);
    const { use, entrance } = await this.#enter(
      { ...request, discards, writer: findWriter(request.command) },
      isJailed,
    ).finally(() => (this.#entering -= Number(isJailed)));
    const memory = this.memoryFor(isJailed);
    const paths = translator(entrance.prefix, workspace.project.root, realPath(env.HOME ?? '/'));
    const script = writeScript(entrance, paths, {
      ...request,
      state: memory.state,
      traced: evidence !== undefined,
      home: request.inPlace ? undefined : workspace.project.cwd,
      hasInput: !!(pty ?? request.pipes?.input),
      terminal: pty &&
        request.terminal && {
          ...request.terminal,
          type: env.TERM?.replace(/^dumb$/, '') || 'ansi',
        },
    });
    const output = new Output(join(workspace.project.state, 'output'), outputLimit());
    const emit = (text: string, stream: Stream): void => {
      output.add(text);
      if (text) request.onOutput?.(text, stream);
    };
    const streams = { stdout: paths.stream(), stderr: paths.stream() };
    if (use)
      evidence?.begin(workspace, use, {
        folder: request.folder ?? memory.state.cwd,
        variables: confinedEnvironment({ ...memory.exported, ...request.env }),
      });
    const child = await entrance.start({
      argv: script.argv,
      terminal: !!pty,
      pipes: request.pipes,
      onOutput: (text, stream) => emit(streams[stream](text), stream),
    });
    let trace: Traced[] | undefined;
    const exited = child.exited.then((exit) => {
      const left = script.finish(exit.exitCode ?? 1);
      if (left.state && request.remember) {
        memory.update(left.state, Object.keys(entrance.variables ?? {}));
        // Only the working folder is shared between confined and unconfined commands.
        for (const one of Object.values(this.#memories))
          one.state = { ...one.state, cwd: left.state.cwd };
      }
      // It may have installed something outside the project, which an open jail would not show.
      if (!isJailed) this.confinement?.refresh();
      trace = left.trace;
      return exit;
    });
    const drained = child.drained.then(() =>
      (['stdout', 'stderr'] as const).forEach((stream) => emit(streams[stream](), stream)),
    );
    const job: Job = new Job({
      command: request.command,
      child: { ...child, exited, drained },
      output,
      isJailed,
      harvest: async (live) =>
        use ? noteVcsWrites(await use.harvest(live)) : { proposed: [], notes: [] },
      conclude: (exit, rewrote) => evidence?.conclude(exit, output.toString(), rewrote, trace),
      onEnd: () => {
        this.#jailed.delete(job);
        child.forget();
      },
    });
    if (isJailed) this.#jailed.add(job);
    return job;
  }

  /** Ends the background jobs, and collects what they have changed. */
  async stopJobs(why: string): Promise<void> {
    await Promise.all([...this.jobs.values()].map((job) => job.stop(why)));
    await this.#groups.close();
    this.forwards.close();
    await this.collect();
  }

  async close(): Promise<void> {
    await this.stopJobs('the end of the session');
    await this.#opening;
    await this.confinement?.close();
    removeTree(this.scratch);
  }

  async #confine(): Promise<void> {
    const { confine, preview, isConfinedMode } = this.options;
    const confinement = await confine(readVariables(this.initial), this.#groups.start);
    const isForJail = (): boolean => isConfinedMode() || this.#entering > 0;
    (await preview()).confine({
      isMounted: () => confinement.isMounted && isForJail(),
      // All commands share one view, so a confined job keeps the files hidden in any mode.
      listHidden: async () =>
        isForJail() || this.#jailed.size > 0 ? confinement.listHidden() : new Map(),
    });
    const state = withVariables({ ...this.initial, cwd: this.cwd }, confinement.env);
    this.#memories.confined = new ShellMemory(state);
    this.confinement = confinement;
  }

  async #enter(
    request: CommandRequest & { writer: Writer },
    isJailed: boolean,
  ): Promise<{ use?: PreviewUse; entrance: Entrance }> {
    const { confinement, options, scratch } = this;
    const { command, propose, folder = this.cwd, writer, discards, onWait } = request;
    const network = this.isPlanning(request) ? 'none' : request.network ? 'whole' : 'hosts';
    const jail = isJailed ? await confinement?.enter(network) : undefined;
    const preview = request.inPlace ? undefined : await options.preview();
    const use = await preview?.open({ command, propose, folder, writer, discards, onWait });
    if (confinement && jail && use)
      return { use, entrance: enterJail(jail, confinement.scripts, use) };
    const [{ root }, { start }] = [options.workspace.project, this.#groups];
    return { use, entrance: enterUnconfined({ ...options, root, scratch, start }, use) };
  }
}

function noteVcsWrites(harvest: Harvest): Harvest {
  const { droppedVcsFolder: folder, notes } = harvest;
  if (folder) notes.unshift(`Writes to ${folder} were dropped. Only in_place keeps that.`);
  return harvest;
}
