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

/** Asks to run a task's check again if its last run is out of date, and took at most `seconds`. */
export interface Refresh {
  task: string;
  seconds: number;
  /** Set after the user's decision, which can outdate the running check and other tasks' runs. */
  isChoice?: boolean;
  /** Set during a review, so that a preview is kept ready for the next decision. */
  isReviewing?: boolean;
}

/** Asks whether a task's last check passes on `tree`. */
export interface Question {
  id: number;
  task: string;
  tree: Overrides;
  /** Set if the user has pressed a key for it. It then runs even if it cannot be confined. */
  isManual: boolean;
  network?: boolean;
}

/** A check that runs `on` all proposals, a part to cross-examine, or a question's tree. */
export interface Running {
  task: string;
  command: string;
  on: 'all' | 'part' | 'question';
}

export type Report =
  | { type: 'running'; running?: Running }
  /** It has no run if a newer choice or question came first. */
  | { type: 'answer'; id: number; run?: Run; error?: string }
  | { type: 'failure'; error: string }
  | { type: 'unconfined' }
  | { type: 'idle' };

/** What the checker is doing for one task. It can take several runs. */
interface Work {
  workspace: Workspace;
  stop: AbortController;
  /** The tree with all proposals, as it was when the job began. */
  initialState: State;
  /** The tree of the present run. */
  runState?: State;
}

/** Runs a project's checks one at a time, with the user's question before all others. */
export class Checker {
  /** The tasks whose runs may be out of date, the most urgent first, each with its time limit. */
  #due = new Map<string, number>();
  #question?: Question;
  /** The task to open a preview for, once there is nothing else to do. */
  #toPrepare?: Refresh;
  #job?: Work;
  #loop?: Promise<void>;
  #open?: { key: string; experiments: Experiments };
  /** The automatic runs so far. A run that is out of date as it ends must not repeat for ever. */
  readonly #tried = new Set<string>();

  constructor(
    private readonly defaultTask: Workspace,
    private readonly loadConfig: () => Config,
    private readonly tell: (report: Report) => void,
  ) {}

  refresh(refresh: Refresh): void {
    const { task, seconds, isChoice, isReviewing } = refresh;
    const others = isChoice ? this.defaultTask.spool.listTasks().map(({ id }) => id) : [];
    this.#due = new Map([task, ...this.#due.keys(), ...others].map((one) => [one, seconds]));
    if (isReviewing) this.#toPrepare = refresh;
    const job = this.#job;
    if (isChoice && job) {
      const { workspace, stop, initialState, runState } = job;
      if (!matchesTree(workspace, planTree(workspace), initialState, runState)) stop.abort();
    }
    this.#wake();
  }

  ask(question: Question): void {
    if (this.#question) this.tell({ type: 'answer', id: this.#question.id });
    this.#question = question;
    const job = this.#job;
    const isSameTask = job?.workspace.spool.task === question.task;
    if (job && !(isSameTask && matchesTree(job.workspace, question.tree, job.runState)))
      job.stop.abort();
    this.#wake();
  }

  async close(): Promise<void> {
    this.#job?.stop.abort();
    this.#question = this.#toPrepare = undefined;
    this.#due = new Map();
    await this.#loop;
    await this.#open?.experiments.close();
  }

  #wake(): void {
    this.#loop ??= this.#runUntilIdle().finally(() => {
      this.#loop = undefined;
      this.tell({ type: 'idle' });
    });
  }

  async #runUntilIdle(): Promise<void> {
    while (this.#question ?? this.#toPrepare ?? this.#due.size > 0) {
      const question = this.#question;
      const [due] = this.#due;
      try {
        if (question) await this.#answer(question);
        else if (due) await this.#refreshTask(...due);
        else if (this.#toPrepare) await this.#prepare(this.#toPrepare);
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

  #begin(task: string): Work {
    const workspace = this.defaultTask.forTask(task);
    const initialState = captureState(workspace, planTree(workspace));
    return (this.#job = { workspace, initialState, stop: new AbortController() });
  }

  async #answer(question: Question): Promise<void> {
    this.#question = undefined;
    const { id, task, tree, isManual } = question;
    const job = this.#begin(task);
    const check = findLastCheck(job.workspace.spool);
    // A run that was under way when this was asked may have answered it.
    const known = check && !isManual ? findRun(job.workspace, check, tree) : undefined;
    const run = known ?? (check && (await this.#run(job, check, tree, question)));
    this.tell({ type: 'answer', id, run });
  }

  async #refreshTask(task: string, seconds: number): Promise<void> {
    this.#due.delete(task);
    const check = findDueCheck(this.defaultTask.forTask(task), seconds);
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

  async #prepare({ task, seconds }: Refresh): Promise<void> {
    this.#toPrepare = undefined;
    const workspace = this.defaultTask.forTask(task);
    const check = findDueCheck(workspace, seconds);
    if (check) await this.#openFor(workspace, check);
  }

  /** Gives nothing if it is stopped, or if it cannot be confined and the user has not asked. */
  async #run(job: Work, check: Check, tree: Overrides, asked?: Question): Promise<Run | undefined> {
    const { workspace, stop } = job;
    if (stop.signal.aborted) return undefined;
    job.runState = captureState(workspace, tree);
    const isAll = matchesTree(workspace, planTree(workspace), job.runState);
    const on = isAll ? 'all' : asked ? 'question' : 'part';
    const { task } = workspace.spool;
    this.tell({ type: 'running', running: { task, command: check.command, on } });
    const experiments = await this.#openFor(workspace, check);
    if (!experiments.isConfined && !asked?.isManual) {
      this.tell({ type: 'unconfined' });
      return undefined;
    }
    const options = { signal: stop.signal, network: asked?.network, isExperiment: !isAll };
    return experiments.run(tree, options).catch((error: unknown) => {
      if (stop.signal.aborted) return undefined;
      throw error;
    });
  }

  /** Reuses the open preview, unless the check has changed or the task may have installed more. */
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
function matchesTree(
  workspace: Workspace,
  tree: Overrides,
  ...states: (State | undefined)[]
): boolean {
  const known = states.flatMap((state) => state ?? []);
  return filterRunsOn(workspace, tree, known).length > 0;
}

/** If so, the user's files already hold some of the change, which would spoil cross-examining. */
function isPartlyAccepted({ spool }: Workspace): boolean {
  const began = Math.min(...spool.list().map(({ since = 0 }) => since));
  return spool.journal.entries().some(({ fate, number }) => fate === 'accepted' && number > began);
}
