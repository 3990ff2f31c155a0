import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { type Content, makePrivateFolder, namesIn, stampOf, statOf } from '../../base/disk.ts';
import { withLock } from '../../base/lock.ts';
import { digest } from '../../base/paths.ts';
import { readRecord, writeRecord } from '../../base/record-file.ts';

export interface Proposal {
  /** The real, absolute path of the file. */
  path: string;
  /** Grows with every change to the project's proposals. */
  revision: number;
  /** The user's text that the proposal was made from. */
  base: Content;
  proposed: Content;
  charset?: string;
  /** Set when the proposal changes whether the file may be run. */
  executable?: boolean;
}

/** How a review ended. `diff` goes from what was proposed to what the user kept. */
export interface Outcome {
  path: string;
  verdict: 'accepted' | 'partial' | 'edited' | 'rejected' | 'undone';
  reason?: string;
  diff?: string;
}

/** What an accept did to one file. `batch` is shared by files that were accepted together. */
export interface Accepted {
  path: string;
  batch: string;
  before: Content;
  after: Content;
  charset?: string;
  wasExecutable: boolean;
  executable?: boolean;
}

/** The last command that ran in the preview, and the revisions that it saw. */
export interface Run {
  command: string;
  exitCode: number | null;
  signal: string | null;
  revisions: number[];
}

/** A project's pending proposals and their outcomes, shared by every process that works on it. */
export class Spool {
  readonly #folder: string;
  readonly #cache = new Map<string, { stamp: string; proposal: Proposal }>();
  #locked = false;

  constructor(state: string) {
    this.#folder = join(state, 'spool');
  }

  /** Runs `work` while no other process changes the spool. */
  locked<T>(work: () => T): T {
    if (this.#locked) return work();
    return withLock(join(makePrivateFolder(this.#folder), 'lock'), () => {
      this.#locked = true;
      try {
        return work();
      } finally {
        this.#locked = false;
      }
    });
  }

  get(path: string): Proposal | undefined {
    return this.#load(digest(path));
  }

  /** The pending proposals, oldest first. */
  list(): Proposal[] {
    return this.#names('pending')
      .flatMap((name) => this.#load(name) ?? [])
      .toSorted((a, b) => a.revision - b.revision);
  }

  count(): number {
    return this.#names('pending').length;
  }

  /** Stores a proposal, as a new revision unless it names one. */
  put(draft: Omit<Proposal, 'revision'> & { revision?: number }): Proposal {
    return this.locked(() => {
      const revision = draft.revision ?? nextNumber(this.get(draft.path)?.revision);
      const proposal = { ...draft, revision };
      this.#write(`pending/${digest(draft.path)}`, proposal);
      return proposal;
    });
  }

  remove(path: string): void {
    this.#cache.delete(digest(path));
    this.#remove(`pending/${digest(path)}`);
  }

  addOutcome(outcome: Outcome): void {
    this.locked(() => {
      const last = Number(this.#names('outcomes').at(-1) ?? 0);
      this.#write(`outcomes/${nextNumber(last)}`, outcome);
    });
  }

  /** The outcomes numbered above `after`, in order. */
  outcomes(after: number): (Outcome & { number: number })[] {
    return this.#names('outcomes')
      .filter((name) => Number(name) > after)
      .map((name) => ({ ...(this.#read(`outcomes/${name}`) as Outcome), number: Number(name) }));
  }

  /** The number of the last outcome that any conversation has heard. */
  lastHeard(): number {
    return (this.#read('heard') as { number: number } | undefined)?.number ?? 0;
  }

  markHeard(number: number): void {
    this.#write('heard', { number });
  }

  /** Drops outcomes that were heard and are older than `time`. */
  forgetOutcomes(time: number): void {
    const last = Math.min(this.lastHeard(), time * 1000);
    const old = this.#names('outcomes').filter((name) => Number(name) <= last);
    for (const name of old) this.#remove(`outcomes/${name}`);
  }

  /** The files of the last accept. */
  accepted(): Accepted[] {
    return this.#names('accepted').flatMap((name) => this.#accepted(name) ?? []);
  }

  /** Adds to the last accept if the batch is the same, and else starts a new one. */
  addAccepted(accepted: Accepted): void {
    this.locked(() => {
      const [any] = this.#names('accepted');
      if (any && this.#accepted(any)?.batch !== accepted.batch) this.forgetAccepted();
      const name = digest(accepted.path);
      const { before, wasExecutable } = this.#accepted(name) ?? accepted;
      this.#write(`accepted/${name}`, { ...accepted, before, wasExecutable });
    });
  }

  forgetAccepted(): void {
    this.#remove('accepted');
  }

  lastRun(): Run | undefined {
    return this.#read('last-run') as Run | undefined;
  }

  setLastRun(run: Run): void {
    this.#write('last-run', run);
  }

  #accepted(name: string): Accepted | undefined {
    return this.#read(`accepted/${name}`) as Accepted | undefined;
  }

  #load(name: string): Proposal | undefined {
    const stamp = stampOf(statOf(join(this.#folder, 'pending', name)));
    const cached = this.#cache.get(name);
    if (cached?.stamp === stamp) return cached.proposal;
    const proposal = stamp ? (this.#read(`pending/${name}`) as Proposal | undefined) : undefined;
    if (proposal) this.#cache.set(name, { stamp, proposal });
    else this.#cache.delete(name);
    return proposal;
  }

  #names(folder: string): string[] {
    return namesIn(join(this.#folder, folder)).filter((name) => /^[\da-f]+$/.test(name));
  }

  #read(name: string): unknown {
    return readRecord(join(this.#folder, name));
  }

  #write(name: string, record: object): void {
    this.locked(() => writeRecord(join(this.#folder, name), record));
  }

  #remove(name: string): void {
    this.locked(() => rmSync(join(this.#folder, name), { recursive: true, force: true }));
  }
}

/** The time in microseconds, or more: numbers stay in order with no counter to keep. */
function nextNumber(previous: number = 0): number {
  const now = Date.now() * 1000 + Math.floor((performance.now() % 1) * 1000);
  return Math.max(now, previous + 1);
}
