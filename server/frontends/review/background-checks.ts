import { type ChildProcess, fork } from 'node:child_process';
import { Failure } from '../../../base/errors.ts';
import {
  findDueCheck,
  findReasonToWait,
  type ReasonToWait,
} from '../../../proposals/checks/last-check.ts';
import type { Check, Run } from '../../../proposals/spool/types.ts';
import type { Workspace } from '../../../proposals/workspace.ts';
import type { Question, Running, Refresh } from '../../session/checks/checker.ts';
import type { CheckerRequest, CheckerReport } from './checker-process.ts';

/** How long the checker stays ready for the next choice of a review. */
const READY_MS = 5 * 60_000;

type Answer = Partial<Extract<CheckerReport, { type: 'answer' }>>;

interface Listeners {
  /** Hears that a check of this task has begun or ended. */
  onRunning: (task: string) => void;
  onFailure: (text: string) => void;
}

/** The review service's end of the checker, which runs only while there is a use for it. */
export class BackgroundChecks {
  running?: Running;
  /** The editor's last time limit for automatic runs. It sends none if it wants no such runs. */
  seconds?: number;
  #child?: ChildProcess;
  /** How many requests the present child has been sent. */
  #sent = 0;
  #lastId = 0;
  /** The task that is under review. */
  #reviewed?: string;
  #timer?: NodeJS.Timeout;
  #canConfine = true;
  #lastFailure?: string;
  readonly #waiting = new Map<number, (answer: Answer) => void>();

  constructor(
    private readonly defaultTask: Workspace,
    private readonly listeners: Listeners,
  ) {}

  /** Why `check` is not run unless the user asks. */
  findReasonToWait(check: Check, seconds: number): ReasonToWait | undefined {
    return findReasonToWait({ ...check, isJailed: check.isJailed && this.#canConfine }, seconds);
  }

  refresh(refresh: Refresh): void {
    const { task, seconds, isChoice, isReviewing } = refresh;
    this.seconds = seconds;
    if (isReviewing) this.#reviewed = task;
    const tasks = isChoice ? this.defaultTask.spool.listTasks().map(({ id }) => id) : [task];
    const isDue = (id: string): boolean => !!findDueCheck(this.defaultTask.forTask(id), seconds);
    if (this.#child ?? (this.#canConfine && tasks.some(isDue))) this.#send({ refresh });
  }

  /** Gives nothing if a newer choice or question comes first, or if only the user may start it. */
  async ask(question: Omit<Question, 'id'>): Promise<Run | undefined> {
    const { run, error } = await new Promise<Answer>((resolve) => {
      const id = ++this.#lastId;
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

  #send(request: Omit<CheckerRequest, 'buffers'>): void {
    clearTimeout(this.#timer);
    this.#child ??= this.#start();
    this.#sent++;
    const buffers = this.defaultTask.listBuffers();
    this.#child.send({ ...request, buffers } satisfies CheckerRequest);
  }

  #start(): ChildProcess {
    this.#sent = 0;
    // Detached, since Emacs kills the service's process group and the checker must clean up.
    const options = { serialization: 'advanced', stdio: 'ignore', detached: true } as const;
    const child = fork(process.argv[1] ?? '', ['proposals', 'checker'], options);
    const end = (): void => {
      if (child === this.#child) this.close();
    };
    return child
      .on('message', (report: CheckerReport) => child === this.#child && this.#receive(report))
      .on('error', end)
      .on('exit', end);
  }

  #receive(report: CheckerReport): void {
    if (report.type === 'running') this.#noteRunning(report.running);
    if (report.type === 'unconfined') this.#canConfine = false;
    if (report.type === 'answer') {
      this.#waiting.get(report.id)?.(report);
      this.#waiting.delete(report.id);
    }
    if (report.type === 'failure' && report.error !== this.#lastFailure)
      this.listeners.onFailure((this.#lastFailure = report.error));
    if (report.type === 'idle' && report.received === this.#sent) {
      const isWanted = this.#reviewed && this.defaultTask.spool.of(this.#reviewed).hasProposals;
      this.#timer = setTimeout(() => this.close(), isWanted ? READY_MS : 0).unref();
    }
  }

  #noteRunning(running?: Running): void {
    const tasks = new Set([this.running?.task ?? [], running?.task ?? []].flat());
    this.running = running;
    for (const task of tasks) this.listeners.onRunning(task);
  }
}
