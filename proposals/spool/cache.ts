import { makeStamp, tryStat } from '../../base/disk.ts';
import type { Records } from './records.ts';

/** Two changes this close can leave a folder with one time; or this, where times are whole seconds. */
const TICK_SECONDS = { fine: 0.02, coarse: 2 };

interface Listing {
  stamp: string;
  /** When the folder was first seen with that stamp. */
  since: number;
  /** Kept only once any further change must give the folder another stamp. */
  records?: unknown[];
}

/** Gives the same object for a record for as long as no process changes it. */
export class RecordCache {
  readonly #known = new Map<string, { stamp: string; record: unknown }>();
  readonly #listings = new Map<string, Listing>();

  constructor(private readonly records: Records) {}

  get(name: string): unknown {
    const stamp = this.#stamp(name);
    const known = this.#known.get(name);
    if (known?.stamp === stamp) return known.record;
    const record = stamp ? this.records.read(name) : undefined;
    if (record) this.#known.set(name, { stamp, record });
    else this.#known.delete(name);
    return record;
  }

  /** A record is only ever replaced whole, so none has changed while its folder has not. */
  list(folder: string): readonly unknown[] {
    const now = process.uptime();
    const stat = tryStat(this.records.path(folder));
    if (!stat) return [];
    const [last, stamp] = [this.#listings.get(folder), makeStamp(stat)];
    const listing = last?.stamp === stamp ? last : { stamp, since: process.uptime() };
    this.#listings.set(folder, listing);
    const records = listing.records ?? this.#getAll(folder);
    const tick = stat.mtimeMs % 1000 === 0 ? TICK_SECONDS.coarse : TICK_SECONDS.fine;
    if (now > listing.since + tick) listing.records = records;
    return records;
  }

  /** Call it with the lock held. */
  write(name: string, record: object): void {
    this.records.write(name, record);
    this.#known.set(name, { stamp: this.#stamp(name), record });
  }

  #getAll(folder: string): unknown[] {
    const names = new Set(this.records.names(folder).map((name) => `${folder}/${name}`));
    for (const name of this.#known.keys()) {
      if (name.startsWith(`${folder}/`) && !names.has(name)) this.#known.delete(name);
    }
    return [...names].flatMap((name) => this.get(name) ?? []);
  }

  #stamp(name: string): string {
    return makeStamp(tryStat(this.records.path(name)));
  }
}
