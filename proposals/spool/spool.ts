import { type FSWatcher, watch } from 'node:fs';
import { join } from 'node:path';
import { makePrivateFolder } from '../../base/disk.ts';
import { LIMITS } from '../../base/limits.ts';
import { memoize } from '../../base/memo.ts';
import { digest } from '../../base/paths.ts';
import { RecordCache } from './cache.ts';
import { Journal } from './journal.ts';
import { nextNumber, Records } from './records.ts';
import type { Fate, Outcome, Proposal, Run, RunResult } from './types.ts';

/** A project's proposals, outcomes and runs, shared by every process that works on it. */
export class Spool {
  readonly journal: Journal;
  readonly #records: Records;
  readonly #cache: RecordCache;

  constructor(state: string) {
    this.#records = new Records(join(state, 'spool'));
    this.#cache = new RecordCache(this.#records);
    this.journal = new Journal(this.#records);
  }

  /** Runs `work` while no other process changes the spool, as one step of the journal. */
  locked<T>(work: (step: number) => T, step?: number): T {
    return this.#records.locked(() => work(this.#records.step), step);
  }

  /** Calls `onChange` when any process changes a proposal or records a run. */
  watch(onChange: () => void): FSWatcher[] {
    return ['pending', 'runs'].map((name) =>
      watch(makePrivateFolder(this.#records.path(name)), onChange),
    );
  }

  /** The same object is given for as long as the proposal is unchanged. */
  get(path: string): Proposal | undefined {
    return this.#cache.get(pendingName(path)) as Proposal | undefined;
  }

  /** The stored proposals, oldest first. */
  list(): Proposal[] {
    return (this.#cache.list('pending') as Proposal[]).toSorted((a, b) => a.revision - b.revision);
  }

  /** Stores a proposal. Unless it names the pending revision, that goes to the journal. */
  put(draft: Omit<Proposal, 'revision'> & { revision?: number }, fate: Fate = 'superseded'): void {
    this.locked(() => {
      const [name, pending] = [pendingName(draft.path), this.get(draft.path)];
      const revision = draft.revision ?? nextNumber(pending?.revision);
      if (pending && pending.revision !== revision) this.journal.keep(name, fate);
      this.#cache.write(name, { ...draft, revision });
    });
  }

  /** Ends a proposal. Without a `fate`, the caller has put all that it held in the journal. */
  remove(path: string, fate?: Fate): void {
    this.locked(() => {
      if (fate && this.get(path)) this.journal.keep(pendingName(path), fate);
      this.#records.remove(pendingName(path));
    });
  }

  addOutcome(outcome: Outcome): void {
    this.#append('outcomes', outcome);
  }

  /** The outcomes numbered above `after`, in order. */
  outcomes(after: number): (Outcome & { number: number })[] {
    return this.#records
      .names('outcomes')
      .filter((name) => Number(name) > after)
      .map((name) => ({
        ...(this.#records.read(`outcomes/${name}`) as Outcome),
        number: Number(name),
      }));
  }

  /** The number of the last outcome that any conversation has heard. */
  lastHeard(): number {
    return (this.#cache.get('heard') as { number: number } | undefined)?.number ?? 0;
  }

  markHeard(number: number): void {
    this.#records.write('heard', { number });
  }

  /** Drops outcomes that were heard and are older than `time`. */
  forgetOutcomes(time: number): void {
    const last = Math.min(this.lastHeard(), time * 1000);
    const old = this.#records.names('outcomes').filter((name) => Number(name) <= last);
    for (const name of old) this.#records.remove(`outcomes/${name}`);
  }

  /** The last runs, oldest first. */
  runs(): Run[] {
    return [...this.#cache.list('runs')] as Run[];
  }

  addRun(run: Run): void {
    this.#append('runs', run);
    const old = this.#records.names('runs').slice(0, -LIMITS.keptRuns);
    for (const name of old) this.#records.remove(`runs/${name}`);
  }

  /** The one run that the first release stored. It names revisions, and not the state it saw. */
  oldRun(): (RunResult & { revisions: number[] }) | undefined {
    return this.#cache.get('last-run') as ReturnType<Spool['oldRun']>;
  }

  #append(folder: string, record: object): void {
    this.locked(() => {
      const last = Number(this.#records.names(folder).at(-1) ?? 0);
      this.#records.write(`${folder}/${nextNumber(last)}`, record);
    });
  }
}

const pendingName = memoize((path) => `pending/${digest(path)}`);
