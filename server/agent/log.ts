import { appendFileSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { makePrivateFolder, tryStat } from '../../base/disk.ts';
import { errorMessage, Failure } from '../../base/errors.ts';
import { tryParseJson } from '../../base/json.ts';
import { tryLock, unlock } from '../../base/lock.ts';
import type { Message } from '../model/messages.ts';
import type { Spent } from './stats.ts';

export const VERSION = 1;

/** A line of the log. After the first, each changes the record that the lines before it made. */
export interface Entry {
  version?: number;
  /** The id of its task, unless that is `default`. */
  task?: string;
  title?: string;
  /** The user has let its commands reach this host. */
  host?: string;
  /** Replace all but the last `keep` messages with these. */
  replace?: Message[];
  keep?: number;
  /** Drop the last message. */
  withdraw?: true;
  add?: Message;
  /** A turn begins. */
  turn?: Pick<PastTurn, 'text' | 'time'>;
  /** The turn has made a proposal for this file. */
  proposed?: string;
  /** Drop the turn at this index, and all after it. */
  rewind?: number;
  /** The model from here on, or '' for one of Google's. */
  model?: string;
  /** A guest agent's own session, which has seen all the messages so far. */
  guest?: Omit<GuestSession, 'seen'>;
  /** The tokens and cost of a request. A rewind does not subtract them. */
  spent?: Spent;
  /** What a front end showed for the last `covers` lines with `add`, `rewind` or `replace`. */
  shown?: Shown[];
  covers?: number;
}

/** A stretch of text as the user saw it. */
export type Shown = [style: string, text: string];

export interface GuestSession {
  name: string;
  session: string;
  /** How many messages it knows of. */
  seen: number;
}

/** What /rewind needs to know about a turn. */
export interface PastTurn {
  text: string;
  /** When it began, in microseconds. */
  time: number;
  /** How many messages came before it. */
  start: number;
  proposed: string[];
}

/** A conversation's file, which is only ever appended to. */
export class Log {
  /** The size of the file after our last read or write. Any other size means another writer. */
  #size = 0;
  #needsNewline = false;
  #isLocked = false;

  constructor(readonly path: string) {}

  get isLocked(): boolean {
    return this.#isLocked;
  }

  read(): Entry[] {
    const bytes = readFileSync(this.path);
    const text = bytes.toString();
    [this.#size, this.#needsNewline] = [bytes.length, !text.endsWith('\n')];
    return parseEntries(text);
  }

  /** Takes the lock if it is free. Gives whether we have it, and the file is as we left it. */
  claim(): boolean {
    makePrivateFolder(dirname(this.path));
    this.#isLocked ||= tryLock(`${this.path}.lock`);
    return this.isLocked && (tryStat(this.path)?.size ?? 0) === this.#size;
  }

  release(): void {
    if (this.#isLocked) unlock(`${this.path}.lock`);
    this.#isLocked = false;
  }

  append(entry: Entry): void {
    const line = Buffer.from(`${this.#needsNewline ? '\n' : ''}${JSON.stringify(entry)}\n`);
    try {
      if (this.#size === 0) makePrivateFolder(dirname(this.path));
      appendFileSync(this.path, line, { mode: 0o600 });
      [this.#size, this.#needsNewline] = [this.#size + line.length, false];
    } catch (error) {
      [this.#size, this.#needsNewline] = [tryStat(this.path)?.size ?? 0, true];
      throw new Failure(
        `${this.path}: the conversation could not be saved (${errorMessage(error)}).`,
      );
    }
  }
}

/** A line that a crash or a full disk cut short gives an empty entry. */
export function parseEntries(text: string): Entry[] {
  return text.split('\n').map((line) => (tryParseJson(line) as Entry | undefined) ?? {});
}
