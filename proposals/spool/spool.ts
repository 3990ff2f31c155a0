import { type FSWatcher, rmSync, watch } from 'node:fs';
import { dirname, join } from 'node:path';
import { listNames, makePrivateFolder, removeTree, tryLstat } from '../../base/disk.ts';
import { Failure } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { digest } from '../../base/paths.ts';
import type { Project } from '../../base/project.ts';
import { Journal } from './journal.ts';
import { followProject, noteHome } from './move.ts';
import { nextNumber, Records } from './records.ts';
import {
  DEFAULT_TASK,
  type Fate,
  type Outcome,
  type Proposal,
  type Remark,
  type Run,
  type RunResult,
  type StoredRun,
  type Task,
} from './types.ts';
import type { Recovery, Write } from './writes.ts';

/** The number of the last outcome that each conversation was told. `number` is the highest. */
interface Heard {
  number: number;
  conversations?: Record<string, number>;
}

const DEFAULT: Task = { id: DEFAULT_TASK, name: DEFAULT_TASK, created: 0 };

/**
 * One task's proposals, outcomes and runs, shared by every process that works on it. The journal
 * and the lock are the whole project's, since all tasks write the same files.
 */
export class Spool {
  readonly journal: Journal;
  readonly #records: Records;
  /** The last step that added a record to each folder. */
  readonly #appended = new Map<string, number>();
  /** The task's folder in the spool, with its slash. That of `default` is the spool itself. */
  readonly #prefix: string;

  /** `task` is an id. Spools that share their `records` can take part in one step. */
  constructor(
    private readonly project: Project,
    readonly task: string = DEFAULT_TASK,
    records?: Records,
  ) {
    this.#prefix = task === DEFAULT_TASK ? '' : `tasks/${task}/`;
    this.#records = records ?? new Records(join(project.state, 'spool'));
    this.journal = new Journal(this.#records, task);
    if (records) return;
    followProject(this.#records, project, ['', ...this.#listFolders().map((id) => `tasks/${id}/`)]);
  }

  /** The spool of the task with this id. */
  of(task: string): Spool {
    return task === this.task ? this : new Spool(this.project, task, this.#records);
  }

  /** Every task of the project, oldest first. */
  listTasks(): Task[] {
    this.#records.awaitStep();
    const named = this.#listFolders().flatMap((id) => this.#records.get(`tasks/${id}/task`) ?? []);
    return [DEFAULT, ...(named as Task[]).toSorted((a, b) => a.created - b.created)];
  }

  /** The ids that a new task cannot have, since it would inherit what the old one left. */
  listUsedIds(): Set<string | undefined> {
    const journaled = this.journal.allEntries().map(({ task }) => task);
    return new Set([DEFAULT_TASK, ...this.#listFolders(), ...journaled]);
  }

  get hasTask(): boolean {
    return this.task === DEFAULT_TASK || this.#records.has(`${this.#prefix}task`);
  }

  /** Throws if the task has been dropped, so that its agent cannot bring it back. */
  requireTask(): Task {
    const task = this.task === DEFAULT_TASK ? DEFAULT : this.#records.get(`${this.#prefix}task`);
    if (task) return task as Task;
    throw new Failure('This task has been dropped.', 'input');
  }

  writeTask(task: Task): void {
    this.#records.write(`${this.#prefix}task`, task);
  }

  /** Removes the task and its folder. Its proposals go to the journal. */
  removeTask(): void {
    this.locked(() => {
      for (const { path } of this.list()) this.remove(path, 'rejected');
      this.#records.remove(`${this.#prefix}task`);
    });
    this.locked(() => removeTree(this.#records.path(`tasks/${this.task}`)));
    rmSync(this.statusFile, { force: true });
  }

  /** Takes over another task's proposals, and the runs that were made on them. */
  copyFrom(other: Spool): void {
    this.locked(() => {
      for (const proposal of other.list())
        this.put({ ...proposal, conversations: undefined, author: undefined });
      for (const { number, ...run } of other.runs())
        this.#records.write(`${this.#prefix}runs/${number}`, run);
    });
  }

  /** This file changes too often to be written in steps: see tasks/status.ts. */
  get statusFile(): string {
    return this.#records.path(`status/${this.task}`);
  }

  /** So does this one: see review/looks.ts. */
  get looksFile(): string {
    return this.#records.path(`${this.#prefix}looks`);
  }

  /** Watches every task. Each step shows in the spool's own folder, since its lock is there. */
  watch(onChange: () => void): FSWatcher[] {
    const statuses = makePrivateFolder(dirname(this.statusFile));
    return [statuses, dirname(statuses)].map((folder) => watch(folder, onChange));
  }

  get hasProposals(): boolean {
    return this.#names('pending').length > 0;
  }

  /** When the user last decided anything, in milliseconds, or 0. */
  get lastOutcomeTime(): number {
    return Number(this.#names('outcomes').at(-1) ?? 0) / 1000;
  }

  /** Runs `work` as a step: alone among processes, and with all of its writes made or none. */
  locked<T>(work: (step: number) => T, step?: number): T {
    return this.#records.locked(() => work(this.#records.step), step);
  }

  /** Calls `call` once the present step is written, and not if it fails. */
  afterStep(call: () => void): void {
    this.#records.afterStep(call);
  }

  /** Changes a file of the project when the present step ends, together with the spool. */
  writeFile(write: Required<Pick<Write, 'within'>> & Write): void {
    this.#records.plan(write);
  }

  /** Whether the present step removes the file at `path`. */
  removesFile(path: string): boolean {
    return this.#records.removes(path);
  }

  /** Ends any step of a dead process, and gives those that have been ended since the last call. */
  takeRecoveries(): Recovery[] {
    if (['step', 'lock'].some((name) => tryLstat(this.#records.path(name)))) this.locked(() => {});
    return this.#records.recoveries.splice(0);
  }

  /** The same object is given for as long as the proposal is unchanged. */
  get(path: string): Proposal | undefined {
    return this.#records.get(this.#prefix + pendingName(path)) as Proposal | undefined;
  }

  /** The stored proposals, oldest first. */
  list(): Proposal[] {
    return (this.#records.list(`${this.#prefix}pending`) as Proposal[]).toSorted(
      (a, b) => a.revision - b.revision,
    );
  }

  /** Stores a proposal. The pending one goes to the journal, unless `revision` is the same. */
  put(draft: Omit<Proposal, 'revision'> & { revision?: number }, fate: Fate = 'superseded'): void {
    this.locked(() => {
      const [name, pending] = [this.#prefix + pendingName(draft.path), this.get(draft.path)];
      this.requireTask();
      const revision = draft.revision ?? nextNumber(pending?.revision);
      if (pending && pending.revision !== revision) this.journal.add(pending, fate);
      if (!pending) noteHome(this.#records, this.project);
      this.#records.write(name, { ...draft, revision, since: draft.since ?? revision });
    });
  }

  /** Ends a proposal. Without a `fate`, the caller has put all that it held in the journal. */
  remove(path: string, fate?: Fate): void {
    this.locked(() => {
      const pending = this.get(path);
      if (fate && pending) this.journal.add(pending, fate);
      this.#records.remove(this.#prefix + pendingName(path));
    });
  }

  addOutcome(outcome: Outcome): void {
    this.#append('outcomes', outcome);
  }

  /** The outcomes that `conversation` has yet to hear, in order. They then count as heard. */
  takeOutcomes(conversation: string): Outcome[] {
    const listNew = ({ conversations }: Heard): string[] =>
      this.#names('outcomes').filter((name) => Number(name) > (conversations?.[conversation] ?? 0));
    if (listNew(this.#heard()).length === 0) return [];
    return this.locked(() => {
      const heard = this.#heard();
      const names = listNew(heard);
      const last = Number(names.at(-1) ?? heard.number);
      const conversations = { ...heard.conversations, [conversation]: last };
      this.#records.write(`${this.#prefix}heard`, { number: last, conversations });
      return names.flatMap((name) => {
        const outcome = this.#records.read(`${this.#prefix}outcomes/${name}`) as
          Outcome | undefined;
        const isMeant = outcome?.conversations?.includes(conversation);
        return outcome && (isMeant ?? Number(name) > heard.number) ? outcome : [];
      });
    });
  }

  /** Drops the outcomes from before `time` that some conversation has been told, or has skipped. */
  forgetOutcomes(time: number): void {
    const { number, conversations = {} } = this.#heard();
    const last = Math.min(number, time * 1000);
    const old = this.#names('outcomes').filter((name) => Number(name) <= last);
    if (old.length === 0) return;
    this.#records.discard(old.map((name) => `${this.#prefix}outcomes/${name}`));
    if (Object.values(conversations).every((heard) => heard > last)) return;
    this.locked(() => {
      const heard = this.#heard();
      const later = Object.entries(heard.conversations ?? {}).filter(([, one]) => one > last);
      const conversations = Object.fromEntries(later);
      this.#records.write(`${this.#prefix}heard`, { ...heard, conversations });
    });
  }

  addRemark(remark: Remark): void {
    this.#append('remarks', remark);
  }

  /** Those that are yet to be sent, oldest first. */
  remarks(): (Remark & { id: string })[] {
    return this.#names('remarks').flatMap((id) => {
      const remark = this.#records.get(`${this.#prefix}remarks/${id}`) as Remark | undefined;
      return remark ? { ...remark, id } : [];
    });
  }

  removeRemarks(ids: string[]): void {
    this.locked(() => {
      for (const id of this.#names('remarks'))
        if (ids.includes(id)) this.#records.remove(`${this.#prefix}remarks/${id}`);
    });
  }

  /** Stores what an editor is about to write, and gives the `id` that it is listed with. */
  addHeld(edit: object): string {
    const id = String(nextNumber());
    this.#records.write(`held/${id}`, { ...edit, id, task: this.task });
    return id;
  }

  listHeld(): unknown[] {
    return this.#records.list('held');
  }

  removeHeld(id: string): void {
    this.#records.remove(`held/${id}`);
  }

  /** The last runs, oldest first. */
  runs(): StoredRun[] {
    return this.#names('runs').flatMap((name) => {
      const run = this.#records.get(`${this.#prefix}runs/${name}`) as Run | undefined;
      return run ? { ...run, number: Number(name) } : [];
    });
  }

  addRun(run: Run): void {
    this.#append('runs', { ...run, number: undefined });
    const old = this.#names('runs').slice(0, -LIMITS.keptRuns);
    this.#records.discard(old.map((name) => `${this.#prefix}runs/${name}`));
  }

  /** The last run that was cross-examined, unless the model was told of it. Marks it as told. */
  takeCross(): StoredRun | undefined {
    const run = this.runs().findLast(({ cross }) => cross);
    if (!run || run.cross?.isTold) return undefined;
    const { number, ...stored } = run;
    const cross = { ...run.cross, isTold: true };
    this.#records.write(`${this.#prefix}runs/${number}`, { ...stored, cross });
    return run;
  }

  /** The one run that the first release stored. It names revisions, and not the state it saw. */
  firstReleaseRun(): (RunResult & { revisions: number[] }) | undefined {
    return this.#records.get(`${this.#prefix}last-run`) as ReturnType<Spool['firstReleaseRun']>;
  }

  #listFolders(): string[] {
    return listNames(this.#records.path('tasks'));
  }

  #heard(): Heard {
    return (this.#records.get(`${this.#prefix}heard`) as Heard | undefined) ?? { number: 0 };
  }

  #names(folder: string): string[] {
    return this.#records.names(this.#prefix + folder);
  }

  #append(folder: string, record: object): void {
    this.locked((step) => {
      this.requireTask();
      // The folder is listed only once in a step, which may add thousands of records.
      const isKnown = this.#appended.get(folder) === step;
      const last = isKnown ? 0 : Number(this.#names(folder).at(-1) ?? 0);
      this.#appended.set(folder, step);
      this.#records.write(`${this.#prefix}${folder}/${nextNumber(last)}`, record);
    });
  }
}

function pendingName(path: string): string {
  return `pending/${digest(path)}`;
}
