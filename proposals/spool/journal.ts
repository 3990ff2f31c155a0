import { type Content, tryStat } from '../../base/disk.ts';
import { memoize } from '../../base/memo.ts';
import { nextNumber, type Records } from './records.ts';
import { type Accepted, DEFAULT_TASK, type Fate, type Proposal } from './types.ts';

/** A record of the journal, as its file's name describes it. */
export interface JournalEntry {
  /** The time in microseconds. */
  number: number;
  /** Shared by the entries of one accept, one rejection or one command. */
  step: number;
  fate: Fate;
  /** The id of the task that it was of, unless that was `default`. */
  task?: string;
}

/** An accept as it was stored before there was a journal, when only the last one was kept. */
interface OldAccept extends Pick<Proposal, 'path' | 'charset' | 'executable'> {
  before: Content;
  after: Content;
  wasExecutable: boolean;
}

/** Every revision that has stopped being pending, and every accept, as one `task` sees them. */
export class Journal {
  constructor(
    private readonly records: Records,
    private readonly task: string,
  ) {}

  /** The task's own entries, newest first. */
  entries(): JournalEntry[] {
    const findOwner = memoize((id) => this.findOwner(id));
    return this.allEntries().filter(({ task = DEFAULT_TASK }) => findOwner(task) === this.task);
  }

  /** The task that owns the entries made in `task`: itself, or `default` once it is gone. */
  findOwner(task: string = DEFAULT_TASK): string {
    return this.records.has(`tasks/${task}/task`) ? task : DEFAULT_TASK;
  }

  /** The entries of every task, newest first. */
  allEntries(): JournalEntry[] {
    this.#adoptOldAccept();
    return this.records
      .names('journal')
      .map((name) => {
        const [number, step, fate, ...rest] = name.split('-');
        const task = rest.join('-') || undefined;
        return { number: Number(number), step: Number(step), fate: fate as Fate, task };
      })
      .toReversed();
  }

  /** An entry whose fate is `accepted` or `undone` is an `Accepted`. */
  read(entry: JournalEntry): Proposal {
    return this.records.read(fileName(entry)) as Proposal;
  }

  add(proposal: Proposal | Accepted, fate: Fate): void {
    const task = this.task === DEFAULT_TASK ? undefined : this.task;
    const entry = { number: nextNumber(), step: this.records.step, fate, task };
    this.records.write(fileName(entry), proposal);
  }

  markUndone(entry: JournalEntry): void {
    this.records.write(fileName({ ...entry, fate: 'undone' }), this.read(entry));
    this.records.remove(fileName(entry));
  }

  /** Removes the steps from before `time`, then the oldest beyond `bytes`. The newest may be any size. */
  prune(time: number, bytes: number): void {
    const entries = this.allEntries();
    const dropped = new Set<number>();
    let size = 0;
    for (const entry of entries) {
      size += tryStat(this.records.path(fileName(entry)))?.size ?? 0;
      const isBeyond = size > bytes && entry.step !== entries[0]?.step;
      if (isBeyond || entry.number < time * 1000) dropped.add(entry.step);
    }
    this.records.discard(entries.filter(({ step }) => dropped.has(step)).map(fileName));
  }

  /** Moves the accept that the first release stored into the journal. */
  #adoptOldAccept(): void {
    const { records } = this;
    if (records.names('accepted').length === 0) return;
    records.locked(() => {
      // It keeps its place among later accepts, and is kept for as long as one made now.
      const first = Number.parseInt(records.names('journal')[0] ?? '') || nextNumber();
      const names = records.names('accepted');
      const step = first - names.length;
      for (const [i, name] of names.entries()) {
        const { path, before, after, charset, executable, wasExecutable } = records.read(
          `accepted/${name}`,
        ) as OldAccept;
        const change = { base: before, proposed: after, charset, executable };
        const accepted = { path, revision: step, ...change, old: { executable: wasExecutable } };
        records.write(fileName({ number: step + i, step, fate: 'accepted' }), accepted);
      }
      for (const name of names) records.remove(`accepted/${name}`);
    });
  }
}

/** An older release passes over a name with a task in it, as it does over that task's proposals. */
function fileName({ number, step, fate, task }: JournalEntry): string {
  return `journal/${number}-${step}-${fate}${task ? `-${task}` : ''}`;
}
