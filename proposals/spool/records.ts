import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { listNames, makePrivateFolder } from '../../base/disk.ts';
import { withLock } from '../../base/lock.ts';
import { readRecord, writeRecord } from '../../base/record-file.ts';

/** The spool's folder of record files, and the lock on it. */
export class Records {
  #step?: number;

  constructor(private readonly folder: string) {}

  /** The number that is shared by all that is done under one hold of the lock. */
  get step(): number {
    return this.#step ?? nextNumber();
  }

  /** Runs `work` while no other process changes the spool. Give `step` to go on with one. */
  locked<T>(work: () => T, step?: number): T {
    if (this.#step !== undefined) return work();
    return withLock(join(makePrivateFolder(this.folder), 'lock'), () => {
      this.#step = step ?? nextNumber();
      try {
        return work();
      } finally {
        this.#step = undefined;
      }
    });
  }

  path(name: string): string {
    return `${this.folder}/${name}`;
  }

  /** The names of the records in a subfolder, sorted. An editor's or a crash's files are not. */
  names(subfolder: string): string[] {
    return listNames(this.path(subfolder)).filter((name) => /^[\da-f]+(-\d+-[a-z]+)?$/.test(name));
  }

  read(name: string): unknown {
    return readRecord(this.path(name));
  }

  write(name: string, record: object): void {
    this.locked(() => writeRecord(this.path(name), record));
  }

  remove(name: string): void {
    this.locked(() => rmSync(this.path(name), { recursive: true, force: true }));
  }
}

let lastNumber = 0;

/** The time in microseconds, or more: numbers stay in order with no counter to store. */
export function nextNumber(previous: number = 0): number {
  lastNumber = Math.max(Date.now() * 1000, lastNumber + 1, previous + 1);
  return lastNumber;
}
