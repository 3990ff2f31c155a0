import { makeStamp, tryStat } from '../../../base/disk.ts';
import { errorMessage } from '../../../base/errors.ts';
import { findDueCheck, findLastCheck, findRun } from '../../../proposals/checks/last-check.ts';
import {
  captureState,
  filterRunsOn,
  type Overrides,
  planTree,
  type State,
} from '../../../proposals/checks/trees.ts';
import { findVerdict } from '../../../proposals/review/runs.ts';
import { locateKept, nameOwnTests } from '../../../proposals/spool/kept-store.ts';
import type { Check, Run } from '../../../proposals/spool/types.ts';
import type { Workspace } from '../../../proposals/workspace.ts';
import type { Config } from '../../config/config.ts';
import { crossExamine } from './cross.ts';
import { Experiments } from './experiments.ts';

/** "Bring this task's mark up to date, if its check takes at most so many seconds." */
export interface Upkeep {
  task: string;
  seconds: number;
  /** Set after a decision, which may have outdated a run, and the marks of other tasks. */
  isChoice?: boolean;
  /** Set while choices are to be expected, so that the preview is kept ready. */
  isReviewing?: boolean;
}

/** "Does this task's last check pass on this tree?" */
export interface Question {
  id: number;
  task: string;
  tree: Overrides;
  /** Set if the user has pressed a key for it. It then runs even if it cannot be confined. */
  isByKey: boolean;
  network?: boolean;
}

/** A check that is running: on all that is pending, on a part to cross-examine, or as asked. */
export interface Running {
  task: string;
  command: string;
  on: 'all' | 'part' | 'question';
}

export type News =
  | { type: 'running'; running?: Running }
  /** It has no run if a newer choice or question came first. */
  | { type: 'answer'; id: number; run?: Run; error?: string }
  | { type: 'failure'; error: string }
  | { type: 'unconfined' }
  | { type: 'idle' };

/** One task's turn at the checker. */
interface Job {
  workspace: Workspace;
  stop: AbortController;
  /** What accepting all would have given when it began, and what its present run sees. */
  began: State;
  sees?: State;
}

/** Runs a project's checks one at a time, with the user's question before all others. */
export class Checker {
  /** The tasks whose marks are to be seen to, the most urgent first, each with its seconds. */
  #due = new Map<string, number>();
  #question?: Question;
  /** The task for which to get ready, once there is nothing else to do. */
  #next?: Upkeep;
  #job?: Job;
  #working?: Promise<void>;
  #open?: { key: string; experiments: Experiments };
  /** The runs that were made unasked. One that does not settle its mark would else run for ever. */
  readonly #tried = new Set<string>();

  constructor(
    private readonly usual: Workspace,
    private readonly loadConfig: () => Config,
    private readonly tell: (news: News) => void,
  ) {}

  keepTrue(upkeep: Upkeep): void {
    const { task, seconds, isChoice, isReviewing } = upkeep;
    const others = isChoice ? this.usual.spool.listTasks().map(({ id }) => id) : [];
    this.#due = new Map([task, ...this.#due.keys(), ...others].map((one) => [one, seconds]));
    if (isReviewing) this.#next = upkeep;
    const job = this.#job;
    if (isChoice && job && !isAnyOn(job.workspace, planTree(job.workspace), job.began, job.sees))
      job.stop.abort();
    this.#work();
  }

  ask(question: Question): void {
    if (this.#question) this.tell({ type: 'answer', id: this.#question.id });
    this.#question = question;
    const job = this.#job;
    const isSameTask = job?.workspace.spool.task === question.task;
    if (job && !(isSameTask && isAnyOn(job.workspace, question.tree, job.sees))) job.stop.abort();
    this.#work();
  }

  async close(): Promise<void> {
    this.#job?.stop.abort();
    this.#question = this.#next = undefined;
    this.#due = new Map();
    await this.#working;
    await this.#open?.experiments.close();
  }

  #work(): void {
    this.#working ??= this.#workUntilDone().finally(() => {
      this.#working = undefined;
      this.tell({ type: 'idle' });
    });
  }

  async #workUntilDone(): Promise<void> {
    while (this.#question ?? this.#next ?? this.#due.size > 0) {
      const [question, [due], next] = [this.#question, this.#due, this.#next];
      try {
        if (question) await this.#answer(question);
        else if (due) await this.#updateMark(...due);
        else if (next) await this.#getReady(next);
      } catch (failure) {
        const error = errorMessage(failure);
        this.tell(
          question ? { type: 'answer', id: question.id, error } : { type: 'failure', error },
        );
      }
      this.#job = undefined;
      this.tell({ type: 'running' });
    }
  }

  #begin(task: string): Job {
    const workspace = this.usual.forTask(task);
    const began = captureState(workspace, planTree(workspace));
    return (this.#job = { workspace, began, stop: new AbortController() });
  }

  async #answer(question: Question): Promise<void> {
    this.#question = undefined;
    const { id, task, tree, isByKey } = question;
    const job = this.#begin(task);
    const check = findLastCheck(job.workspace.spool);
    // A run that was under way when this was asked may have answered it.
    const known = check && !isByKey ? findRun(job.workspace, check, tree) : undefined;
    const run = known ?? (check && (await this.#run(job, check, tree, question)));
    this.tell({ type: 'answer', id, run });
  }

  async #updateMark(task: string, seconds: number): Promise<void> {
    this.#due.delete(task);
    const check = findDueCheck(this.usual.forTask(task), seconds);
    if (!check) return;
    const job = this.#begin(task);
    const { workspace, stop } = job;
    const runOnce = async (tree: Overrides): Promise<Run | undefined> => {
      const known = findRun(workspace, check, tree);
      if (known) return known;
      const state = captureState(workspace, tree);
      const key = JSON.stringify([task, check.command, state]);
      if (!state.tree || this.#tried.has(key)) return undefined;
      const run = await this.#run(job, check, tree);
      if (run) this.#tried.add(key);
      return run;
    };
    if (!findVerdict(workspace)) await runOnce(planTree(workspace));
    const verdict = findVerdict(workspace);
    if (verdict?.exitCode === 0 && !verdict.cross && !isPartlyAccepted(workspace)) {
      const { testFiles } = this.loadConfig().settings.geminiEmacs ?? {};
      await crossExamine(workspace, verdict, testFiles, runOnce);
    }
    if (stop.signal.aborted && this.#question) this.#due.set(task, seconds);
  }

  async #getReady({ task, seconds }: Upkeep): Promise<void> {
    this.#next = undefined;
    const workspace = this.usual.forTask(task);
    const check = findDueCheck(workspace, seconds);
    if (check) await this.#openFor(workspace, check);
  }

  /** Gives nothing if it is stopped, or must wait for a key. */
  async #run(job: Job, check: Check, tree: Overrides, asked?: Question): Promise<Run | undefined> {
    const { workspace, stop } = job;
    if (stop.signal.aborted) return undefined;
    job.sees = captureState(workspace, tree);
    const isAll = isAnyOn(workspace, planTree(workspace), job.sees);
    const on = isAll ? 'all' : asked ? 'question' : 'part';
    const { task } = workspace.spool;
    this.tell({ type: 'running', running: { task, command: check.command, on } });
    const experiments = await this.#openFor(workspace, check);
    if (!experiments.isConfined && !asked?.isByKey) {
      this.tell({ type: 'unconfined' });
      return undefined;
    }
    const trial = { signal: stop.signal, network: asked?.network, isExperiment: !isAll };
    return experiments.run(tree, trial).catch((error: unknown) => {
      if (stop.signal.aborted) return undefined;
      throw error;
    });
  }

  /** The open experiments serve until the check changes, or anyone may have installed more. */
  async #openFor(workspace: Workspace, check: Check): Promise<Experiments> {
    const { spool, project } = workspace;
    const { command, folder, variables, hosts, conversation } = check;
    const files = [spool.statusFile, `${locateKept(project, nameOwnTests(spool.task))}/record`];
    const stamps = files.map((file) => makeStamp(tryStat(file)));
    const key = JSON.stringify([files, stamps, command, folder, variables, hosts, conversation]);
    if (this.#open?.key === key) return this.#open.experiments;
    const old = this.#open;
    this.#open = undefined;
    await old?.experiments.close();
    const experiments = await Experiments.open(this.loadConfig(), workspace, check, () => {});
    this.#open = { key, experiments };
    return experiments;
  }
}

/** Whether any of `states` is that of `tree`. */
function isAnyOn(workspace: Workspace, tree: Overrides, ...states: (State | undefined)[]): boolean {
  const known = states.flatMap((state) => state ?? []);
  return filterRunsOn(workspace, tree, known).length > 0;
}

/** Then the user's files hold a part of the change, and what is pending is only the rest. */
function isPartlyAccepted({ spool }: Workspace): boolean {
  const began = Math.min(...spool.list().map(({ since = 0 }) => since));
  return spool.journal.entries().some(({ fate, number }) => fate === 'accepted' && number > began);
}
