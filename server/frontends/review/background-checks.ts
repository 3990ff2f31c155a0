import { type ChildProcess, fork } from 'node:child_process';
import { Failure } from '../../../base/errors.ts';
import { findDueCheck, findWait, type Wait } from '../../../proposals/checks/last-check.ts';
import type { Check, Run } from '../../../proposals/spool/types.ts';
import type { Workspace } from '../../../proposals/workspace.ts';
import type { Question, Running, Upkeep } from '../../session/checks/checker.ts';
import type { Order, Report } from './checker-process.ts';

/** How long the checker stays ready for the next choice of a review. */
const READY_MS = 5 * 60_000;

type Answer = Partial<Extract<Report, { type: 'answer' }>>;

interface Listeners {
  /** Hears that a check of this task has begun or ended. */
  onRunning: (task: string) => void;
  onFailure: (text: string) => void;
}

/** The review service's end of the checker, which runs only while there is a use for it. */
export class BackgroundChecks {
  running?: Running;
  /** The time limit that the editor gave last. It has none if it wants no automatic runs. */
  seconds?: number;
  #child?: ChildProcess;
  #sent = 0;
  /** The task that is under review. */
  #reviewed?: string;
  #timer?: NodeJS.Timeout;
  #canConfine = true;
  #lastFailure?: string;
  readonly #waiting = new Map<number, (answer: Answer) => void>();

  constructor(
    private readonly usual: Workspace,
    private readonly listeners: Listeners,
  ) {}

  /** Why `check` is not run unless the user asks. */
  findWait(check: Check, seconds: number): Wait | undefined {
    return findWait({ ...check, isJailed: check.isJailed && this.#canConfine }, seconds);
  }

  keepTrue(upkeep: Upkeep): void {
    const { task, seconds, isChoice, isReviewing } = upkeep;
    this.seconds = seconds;
    if (isReviewing) this.#reviewed = task;
    const tasks = isChoice ? this.usual.spool.listTasks().map(({ id }) => id) : [task];
    const isDue = (id: string): boolean => !!findDueCheck(this.usual.forTask(id), seconds);
    if (this.#child ?? (this.#canConfine && tasks.some(isDue))) this.#send({ upkeep });
  }

  /** Gives nothing if a newer choice or question comes first, or if it must wait for a key. */
  async ask(question: Omit<Question, 'id'>): Promise<Run | undefined> {
    const { run, error } = await new Promise<Answer>((resolve) => {
      const id = performance.now();
      this.#waiting.set(id, resolve);
      this.#send({ question: { ...question, id } });
    });
    if (error) throw new Failure(error);
    return run;
  }

  /** Ends the checker if it may hold a preview of `task`. */
  release(task: string): void {
    if (task === this.#reviewed || task === this.running?.task) this.close();
  }

  /** Ends the checker, with any run. */
  close(): void {
    clearTimeout(this.#timer);
    if (this.#child?.connected) this.#child.disconnect();
    this.#child = undefined;
    for (const resolve of this.#waiting.values()) resolve({});
    this.#waiting.clear();
    this.#noteRunning(undefined);
  }

  #send(order: Omit<Order, 'buffers'>): void {
    clearTimeout(this.#timer);
    this.#child ??= this.#start();
    this.#sent++;
    this.#child.send({ ...order, buffers: this.usual.listBuffers() } satisfies Order);
  }

  #start(): ChildProcess {
    this.#sent = 0;
    // Emacs kills the service's whole group, and the checker has a preview to remove first.
    const options = { serialization: 'advanced', stdio: 'ignore', detached: true } as const;
    const child = fork(process.argv[1] ?? '', ['proposals', 'checker'], options);
    const end = (): void => {
      if (child === this.#child) this.close();
    };
    return child
      .on('message', (report: Report) => child === this.#child && this.#receive(report))
      .on('error', end)
      .on('exit', end);
  }

  #receive(report: Report): void {
    if (report.type === 'running') this.#noteRunning(report.running);
    if (report.type === 'unconfined') this.#canConfine = false;
    if (report.type === 'answer') {
      this.#waiting.get(report.id)?.(report);
      this.#waiting.delete(report.id);
    }
    if (report.type === 'failure' && report.error !== this.#lastFailure)
      this.listeners.onFailure((this.#lastFailure = report.error));
    if (report.type === 'idle' && report.heard === this.#sent) {
      const isWanted = this.#reviewed && this.usual.spool.of(this.#reviewed).hasProposals;
      this.#timer = setTimeout(() => this.close(), isWanted ? READY_MS : 0).unref();
    }
  }

  #noteRunning(running?: Running): void {
    const tasks = new Set([this.running?.task ?? [], running?.task ?? []].flat());
    this.running = running;
    for (const task of tasks) this.listeners.onRunning(task);
  }
}
