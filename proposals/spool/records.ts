import {
  listNames,
  makePrivateFolder,
  makeStamp,
  removeTree,
  tryLstat,
  tryStat,
} from '../../base/disk.ts';
import { withLock } from '../../base/lock.ts';
import { encodeRecord, readRecord } from '../../base/record-file.ts';
import { recoverWrites, type Recovery, type Write, writeAll } from './writes.ts';

/** A write that waits for the end of its step: a record, or else a project's file or a removal. */
type Planned = (Write & { record?: undefined }) | { path: string; record: object };

interface Step {
  number: number;
  planned: Map<string, Planned>;
  /** What each change to `planned` replaced, so that a part that fails can be dropped. */
  history: [string, Planned | undefined][];
  /** What to call once it is written. */
  afterwards: (() => void)[];
}

/** The spool's folder of record files, which only a step changes. */
export class Records {
  /** The steps of dead processes that this one has ended. */
  readonly recoveries: Recovery[] = [];
  readonly #known = new Map<string, { stamp: string; record: unknown }>();
  #step?: Step;

  constructor(private readonly folder: string) {}

  /** The number that is shared by all that is done in one step. */
  get step(): number {
    return this.#step?.number ?? nextNumber();
  }

  /**
   * Runs `work` as a step, while no other process changes the spool. What it writes is written at
   * the end, all or none. A nested call is a part of the outer step. `number` continues an old one.
   */
  locked<T>(work: () => T, number?: number): T {
    if (this.#step) return runPart(this.#step, work);
    const afterwards: (() => void)[] = [];
    const done = withLock(`${makePrivateFolder(this.folder)}/lock`, () => {
      const recovery = tryLstat(this.path('step')) && recoverWrites(this.path('step'));
      if (recovery) this.recoveries.push(recovery);
      number ??= nextNumber();
      const step: Step = { number, planned: new Map(), history: [], afterwards };
      this.#step = step;
      try {
        const result = work();
        if (step.planned.size > 0) this.#commit(step);
        return result;
      } finally {
        this.#step = undefined;
      }
    });
    for (const call of afterwards) call();
    return done;
  }

  /** Calls `call` once the present step is written, and not if it fails. */
  afterStep(call: () => void): void {
    if (this.#step) this.#step.afterwards.push(call);
    else call();
  }

  /** Waits for a step that is being written, or ends it if its process has died. */
  awaitStep(): void {
    if (!this.#step && tryLstat(this.path('step'))) this.locked(() => {});
  }

  path(name: string): string {
    return `${this.folder}/${name}`;
  }

  /** Whether there is such a record, or the present step makes it. */
  has(name: string): boolean {
    const planned = this.#step?.planned.get(this.path(name));
    return planned ? !!planned.record : !!tryLstat(this.path(name));
  }

  /** The names of the records in a subfolder, sorted. An editor's backups are left out. */
  names(subfolder: string): string[] {
    this.awaitStep();
    const folder = this.path(subfolder);
    const names = new Set(listNames(folder));
    for (const [path, { record }] of this.#step?.planned ?? []) {
      if (path.startsWith(`${folder}/`))
        names[record ? 'add' : 'delete'](path.slice(folder.length + 1));
    }
    return [...names].filter((name) => /^[\da-f]+(-\d+-[a-z]+(-[\w-]+)?)?$/.test(name)).toSorted();
  }

  read(name: string): unknown {
    const planned = this.#step?.planned.get(this.path(name));
    return planned ? planned.record : readRecord(this.path(name));
  }

  /** The same, but it gives one object for as long as no process changes the record. */
  get(name: string): unknown {
    const path = this.path(name);
    if (this.#step?.planned.has(path)) return this.read(name);
    const [stamp, known] = [makeStamp(tryStat(path)), this.#known.get(path)];
    if (known?.stamp === stamp) return known.record;
    const record = stamp ? readRecord(path) : undefined;
    if (record) this.#known.set(path, { stamp, record });
    else this.#known.delete(path);
    return record;
  }

  /** What `get` gives for each record in a subfolder. */
  list(subfolder: string): unknown[] {
    const names = this.names(subfolder).map((name) => `${subfolder}/${name}`);
    const paths = new Set(names.map((name) => this.path(name)));
    for (const path of this.#known.keys())
      if (path.startsWith(this.path(`${subfolder}/`)) && !paths.has(path)) this.#known.delete(path);
    return names.flatMap((name) => this.get(name) ?? []);
  }

  write(name: string, record: object): void {
    this.plan({ path: this.path(name), record });
  }

  remove(name: string): void {
    this.plan({ path: this.path(name), content: null });
  }

  /** Removes records that are no longer needed. That takes no step, so it works on a full disk. */
  discard(names: string[]): void {
    for (const name of names) removeTree(this.path(name));
  }

  /** Adds a write to the present step, or makes a step of it. */
  plan(write: Planned): void {
    if (!this.#step) return this.locked(() => this.plan(write));
    const { planned, history } = this.#step;
    history.push([write.path, planned.get(write.path)]);
    planned.set(write.path, write);
  }

  /** Whether the present step removes the file at `path`. */
  removes(path: string): boolean {
    const write = this.#step?.planned.get(path);
    return !!write && !write.record && !write.content;
  }

  #commit({ number, planned }: Step): void {
    const writes = [...planned.values()].map((write) =>
      write.record ? { path: write.path, content: encodeRecord(write.record) } : write,
    );
    writeAll(this.path('step'), number, writes);
    for (const { path, record } of planned.values()) {
      if (record && this.#known.has(path))
        this.#known.set(path, { stamp: makeStamp(tryStat(path)), record });
    }
  }
}

/** Runs a part of `step`. If it throws, what it has planned is dropped. */
function runPart<T>({ planned, history, afterwards }: Step, work: () => T): T {
  const [start, calls] = [history.length, afterwards.length];
  try {
    return work();
  } catch (error) {
    for (const [path, before] of history.splice(start).toReversed()) {
      if (before) planned.set(path, before);
      else planned.delete(path);
    }
    afterwards.length = calls;
    throw error;
  }
}

let lastNumber = 0;

/** The time in microseconds, raised past the last number and `previous` if need be. */
export function nextNumber(previous: number = 0): number {
  lastNumber = Math.max(Date.now() * 1000, lastNumber + 1, previous + 1);
  return lastNumber;
}
