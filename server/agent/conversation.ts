import { randomUUID } from 'node:crypto';
import {
  appendFileSync,
  closeSync,
  existsSync,
  openSync,
  readFileSync,
  readSync,
  statSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { makePrivateFolder, tryStat } from '../../base/disk.ts';
import { errorMessage, Failure } from '../../base/errors.ts';
import { tryLock, unlock } from '../../base/lock.ts';
import { checkVersion } from '../../base/record-file.ts';
import { findFiles } from '../config/files.ts';
import type { Message } from '../model/messages.ts';

const VERSION = 1;
const ID = /^\w[\w-]{0,99}$/;

/** A line of the log. After the first, each changes the record that the lines before it made. */
interface Entry {
  version?: number;
  title?: string;
  /** Replace all but the last `keep` messages with these. */
  replace?: Message[];
  keep?: number;
  /** Drop the last message. */
  withdraw?: true;
  add?: Message;
  /** A turn begins; one of its calls has proposed for this file; all from this turn on is dropped. */
  turn?: Pick<PastTurn, 'text' | 'time'>;
  proposed?: string;
  rewind?: number;
  /** The model from here on, or '' for one of Google's. */
  model?: string;
  /** A guest's own session has come this far. */
  guest?: Omit<GuestSession, 'seen'>;
  /** What a front end showed for the last `covers` lines that `toPast` knows. */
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

/** What it takes to go back to before a prompt. */
export interface PastTurn {
  text: string;
  /** When it began, in microseconds. */
  time: number;
  /** How many messages came before it. */
  start: number;
  proposed: string[];
}

export interface SavedConversation {
  id: string;
  title: string;
  /** When it last changed, in ISO 8601. */
  updated: string;
}

/** A history, saved as it goes to a log that is only ever appended to. */
export class Conversation {
  /** The size of the last request and reply, in tokens. */
  tokens = 0;
  /** How many messages had stubs for their large results in the last request. */
  stubbed = 0;
  #model = '';
  #guest?: GuestSession;
  #record: Message[] = [];
  #turns: PastTurn[] = [];
  #started = false;
  #needsNewline = false;
  #title?: string;
  /** The size of the log when we last read or wrote it. */
  #size = 0;
  #lock?: string;
  /** How many of our lines no line with `shown` covers yet. */
  #unshown = 0;

  /** Without a path, nothing is saved. */
  constructor(
    public id: string = randomUUID(),
    public path?: string,
  ) {}

  static start(state: string, id: string = randomUUID()): Conversation {
    const path = logPath(state, id);
    if (existsSync(path))
      throw new Failure(`The conversation ${id} exists. Resume it instead.`, 'input');
    return new Conversation(id, path);
  }

  /** Opens `latest`, or a conversation by its id or the start of it. */
  static resume(state: string, wanted: string): Conversation {
    const all = savedConversations(state);
    const similar = all.filter(({ id }) => id.startsWith(wanted));
    // One that was begun, and never had a prompt, is not listed.
    const unused =
      ID.test(wanted) && existsSync(logPath(state, wanted))
        ? { id: wanted, title: undefined }
        : undefined;
    const found =
      wanted === 'latest'
        ? all[0]
        : (all.find(({ id }) => id === wanted) ??
          unused ??
          (similar.length === 1 ? similar[0] : undefined));
    if (!found)
      throw new Failure(
        `This project has no saved conversation "${wanted}". See --list-sessions.`,
        'input',
      );
    const path = logPath(state, found.id);
    const bytes = readFileSync(path);
    const log = bytes.toString();
    const entries = log.split('\n').map(parseEntry);
    checkVersion(path, entries.find((entry) => entry.version)?.version ?? VERSION, VERSION);
    const conversation = new Conversation(found.id, path);
    for (const entry of entries) conversation.#apply(entry);
    conversation.#started = true;
    conversation.#title = found.title;
    conversation.#size = bytes.length;
    conversation.#needsNewline = !log.endsWith('\n');
    return conversation;
  }

  /** All that happened, which a vendor shapes into a history that its API accepts. */
  get record(): readonly Message[] {
    return this.#record;
  }

  /**
   * Keeps others from writing to the log until `release`. If another session is writing to it, or
   * has since we read it, this conversation goes on as a copy, and its old id is given.
   */
  claim(): string | undefined {
    const { id, path } = this;
    if (!path || this.#lock) return undefined;
    if (this.#tryClaiming()) return undefined;
    this.release();
    this.id = randomUUID();
    this.path = join(dirname(path), `${this.id}.jsonl`);
    [this.#size, this.#needsNewline] = [0, false];
    // The guest's session goes on with the original.
    this.#guest = undefined;
    this.claim();
    this.#log({ version: VERSION, title: this.#title, model: this.#model || undefined });
    for (const [i, message] of this.#record.entries()) {
      for (const { text, time, proposed } of this.#turns.filter(({ start }) => start === i)) {
        this.#log({ turn: { text, time } });
        for (const file of proposed) this.#log({ proposed: file });
      }
      this.#log({ add: message });
    }
    return id;
  }

  release(): void {
    if (this.#lock) unlock(this.#lock);
    this.#lock = undefined;
  }

  /** Makes the log exist, and gives its path. `title` is what the conversation is listed by. */
  begin(title?: string): string {
    const needsTitle = title !== undefined && this.#record.length === 0;
    if (needsTitle) this.#title = title.slice(0, 200);
    if (!this.#started || needsTitle) this.#log({ version: VERSION, title: this.#title });
    this.#started = true;
    return this.path ?? '';
  }

  /** The turns that can be taken back, which are those that no summary has replaced. */
  get turns(): readonly PastTurn[] {
    return this.#turns;
  }

  beginTurn(text: string, time: number): void {
    this.#change({ turn: { text, time } });
  }

  /** The model that it was last held with, or '' for one of Google's. */
  get model(): string {
    return this.#model;
  }

  /** The last guest's session, unless that remembers what has since been taken back. */
  get guest(): GuestSession | undefined {
    return this.#guest;
  }

  noteGuest(guest: Omit<GuestSession, 'seen'>): void {
    this.#change({ guest });
  }

  noteModel(model: string): void {
    if (model !== this.#model) this.#change({ model });
  }

  noteProposal(path: string): void {
    if (this.#turns.at(-1)?.proposed.includes(path) === false) this.#change({ proposed: path });
  }

  /** Saves, between turns, what was shown of the latest changes. Gives false if there were none. */
  noteShown(shown: Shown[]): boolean {
    const covers = this.#unshown;
    if (covers === 0) return false;
    this.#unshown = 0;
    // If another session has gone on with the log, this would cover its lines.
    try {
      if (this.#tryClaiming()) this.#log({ shown, covers });
    } finally {
      this.release();
    }
    return true;
  }

  /** All that ever happened: what was shown, or where that was not saved, the messages. */
  readPast(): (Shown | Message)[] {
    const past: (Shown | Message)[] = [];
    const log = this.path && existsSync(this.path) ? readFileSync(this.path, 'utf8') : '';
    for (const entry of log.split('\n').map(parseEntry)) {
      const [item, { shown, covers = 0 }] = [toPast(entry), entry];
      if (item) past.push(item);
      if (shown) past.splice(past.length - covers, covers, ...shown);
    }
    return past;
  }

  /** Drops the turn at `index`, and all after it. */
  rewind(index: number): void {
    this.#change({ rewind: index });
    this.tokens = 0;
  }

  add(message: Message): void {
    if (message.parts.length > 0) this.#change({ add: message });
  }

  /** Drops all that the model has not answered yet, but for a summary. */
  withdraw(): void {
    const isUnanswered = (message?: Message): boolean =>
      message?.role === 'user' && !message.parts[0]?.text?.startsWith('<summary>');
    while (isUnanswered(this.#record.at(-1))) this.#change({ withdraw: true });
  }

  replace(messages: Message[], keep: number = 0): void {
    this.#change({ replace: messages, keep });
    this.tokens = 0;
  }

  /** Takes the lock, and gives whether the log is still as we left it. */
  #tryClaiming(): boolean {
    if (!this.path) return false;
    const lock = `${this.path}.lock`;
    makePrivateFolder(dirname(this.path));
    if (!this.#lock && tryLock(lock)) this.#lock = lock;
    return !!this.#lock && (tryStat(this.path)?.size ?? 0) === this.#size;
  }

  #change(entry: Entry): void {
    this.begin();
    this.#log(entry);
    if (toPast(entry)) this.#unshown++;
    this.#apply(entry);
  }

  #apply({ add, withdraw, replace, keep = 0, turn, proposed, rewind, model, guest }: Entry): void {
    this.#model = model ?? this.#model;
    const { length } = this.#record;
    if (turn) this.#turns.push({ ...turn, start: length, proposed: [] });
    if (proposed) this.#turns.at(-1)?.proposed.push(proposed);
    if (rewind !== undefined) this.#record.splice(this.#turns.splice(rewind)[0]?.start ?? length);
    if (add) this.#record.push(add);
    if (withdraw) this.#record.pop();
    if (guest) this.#guest = { ...guest, seen: length };
    if (replace ?? this.#record.length < (this.#guest?.seen ?? 0)) this.#guest = undefined;
    if (!replace) return;
    this.#record = [...replace, ...this.#record.slice(length - keep)];
    // A history that is only mended keeps its length, and its turns.
    if (this.#record.length === length) return;
    this.#turns = this.#turns
      .filter(({ start }) => start >= length - keep)
      .map((one) => ({ ...one, start: one.start - length + this.#record.length }));
  }

  #log(entry: Entry): void {
    if (!this.path) return;
    const line = Buffer.from(`${this.#needsNewline ? '\n' : ''}${JSON.stringify(entry)}\n`);
    try {
      if (!this.#started) makePrivateFolder(dirname(this.path));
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

/** The project's conversations, newest first. */
export function savedConversations(state: string): SavedConversation[] {
  return findFiles(join(state, 'conversations'), '.jsonl')
    .flatMap((path) => {
      const title = readTitle(path);
      const updated = statSync(path).mtime.toISOString();
      return title === undefined ? [] : [{ id: basename(path, '.jsonl'), title, updated }];
    })
    .toSorted((a, b) => b.updated.localeCompare(a.updated));
}

/** What there is to show of a line, if the user saw it happen. */
function toPast({ add, rewind, replace }: Entry): Shown | Message | undefined {
  if (rewind !== undefined) return ['info', 'The conversation was rewound here.\n'];
  return replace ? ['info', "The model's history was rewritten here.\n"] : add;
}

function logPath(state: string, id: string): string {
  if (!ID.test(id)) throw new Failure('A session id has only letters, digits, - and _.', 'input');
  return join(state, 'conversations', `${id}.jsonl`);
}

function readTitle(path: string): string | undefined {
  const start = Buffer.alloc(4096);
  const fd = openSync(path, 'r');
  const lines = start.toString('utf8', 0, readSync(fd, start)).split('\n');
  closeSync(fd);
  const title = lines.map(parseEntry).find((entry) => entry.title !== undefined)?.title;
  return title ?? (lines.some((line) => /^\{"(add|turn)"/.test(line)) ? '' : undefined);
}

/** A line that a crash or a full disk cut short is passed over. */
function parseEntry(line: string): Entry {
  try {
    return (JSON.parse(line) as Entry | null) ?? {};
  } catch {
    return {};
  }
}
