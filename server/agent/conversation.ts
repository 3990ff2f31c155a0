import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Failure } from '../../base/errors.ts';
import { checkVersion } from '../../base/record-file.ts';
import { DEFAULT_TASK } from '../../proposals/spool/types.ts';
import type { Message } from '../model/messages.ts';
import { type Entry, type GuestSession, Log, type PastTurn, type Shown, VERSION } from './log.ts';
import { findSaved, logPath } from './saved.ts';
import { NOTHING_SPENT, type Spent, sum } from './stats.ts';

/** What the message that stands for a compressed history begins with. */
export const SUMMARY_TAG = '<summary>';

/** A history, which is saved as it goes. */
export class Conversation {
  /** The size of the last request and reply, in tokens. */
  tokens = 0;
  /** How many messages had stubs for their large results in the last request. */
  stubbed = 0;
  /** The id of its task. */
  task: string = DEFAULT_TASK;
  /** The hosts that the user has let its commands reach. */
  readonly hosts: string[] = [];
  #model = '';
  #spent = NOTHING_SPENT;
  #guest?: GuestSession;
  #record: Message[] = [];
  #turns: PastTurn[] = [];
  /** The lines of the log that a copy would have too. */
  readonly #entries: Entry[] = [];
  #started = false;
  #title?: string;
  #log?: Log;
  /** How many lines of the log have been written since the last one with `shown`. */
  #linesSinceShown = 0;

  /** Without a log, nothing is saved. */
  constructor(
    public id: string = randomUUID(),
    log?: Log,
  ) {
    this.#log = log;
  }

  static start(state: string, task: string, id: string = randomUUID()): Conversation {
    const path = logPath(state, id);
    if (existsSync(path))
      throw new Failure(`The conversation ${id} exists. Resume it instead.`, 'input');
    return Object.assign(new Conversation(id, new Log(path)), { task });
  }

  /** Opens the `latest` of `task`, or any conversation by its id or the start of it. */
  static resume(state: string, wanted: string, task?: string): Conversation {
    const { id, title } = findSaved(state, wanted, task);
    const log = new Log(logPath(state, id));
    const entries = log.read();
    checkVersion(log.path, entries.find((entry) => entry.version)?.version ?? VERSION, VERSION);
    const conversation = new Conversation(id, log);
    for (const entry of entries) conversation.#apply(entry);
    conversation.#started = true;
    conversation.#title = title;
    return conversation;
  }

  /** All that happened, which a vendor shapes into a history that its API accepts. */
  get record(): readonly Message[] {
    return this.#record;
  }

  /**
   * Keeps others from writing to the log until `release`. If another session is writing to it, or
   * has since we read it, this conversation continues as a copy, and the old id is returned.
   */
  claim(): string | undefined {
    const [id, log] = [this.id, this.#log];
    if (!log || log.isLocked || log.claim()) return undefined;
    this.#continueAsCopy(log);
    return id;
  }

  /** Saves a copy for another task, which has cost nothing so far, and gives its id. */
  copyTo(task: string): string {
    [this.task, this.#spent] = [task, NOTHING_SPENT];
    if (this.#log) this.#continueAsCopy(this.#log);
    this.release();
    return this.id;
  }

  #continueAsCopy(log: Log): void {
    log.release();
    this.id = randomUUID();
    const copy = new Log(join(dirname(log.path), `${this.id}.jsonl`));
    this.#log = copy;
    // The guest's session goes on with the original.
    this.#guest = undefined;
    copy.claim();
    copy.append({ ...this.#header, spent: this.#spent });
    for (const entry of this.#entries) copy.append(entry);
  }

  get #header(): Entry {
    const task = this.task === DEFAULT_TASK ? undefined : this.task;
    return { version: VERSION, task, title: this.#title };
  }

  release(): void {
    this.#log?.release();
  }

  /** Makes the log exist, and gives its path. `title` is what the conversation is listed by. */
  begin(title?: string): string {
    const needsTitle = title !== undefined && this.#record.length === 0;
    if (needsTitle) this.#title = title.slice(0, 200);
    if (!this.#started || needsTitle) this.#log?.append(this.#header);
    this.#started = true;
    return this.#log?.path ?? '';
  }

  /** The turns that can be taken back, which are those that no summary has replaced. */
  get turns(): readonly PastTurn[] {
    return this.#turns;
  }

  beginTurn(text: string, time: number): void {
    this.#change({ turn: { text, time } });
  }

  /** The last model that was used, or '' for one of Google's. */
  get model(): string {
    return this.#model;
  }

  /** The last guest's own session, unless the history has since been rewound or replaced. */
  get guest(): GuestSession | undefined {
    return this.#guest;
  }

  noteGuest(guest: Omit<GuestSession, 'seen'>): void {
    this.#change({ guest });
  }

  noteModel(model: string): void {
    if (model !== this.#model) this.#change({ model });
  }

  /** The total of all its requests, with those of its subagents and summaries. */
  get spent(): Spent {
    return this.#spent;
  }

  /** Notes a cost or an allowed host. Outside a turn the log is not locked, so it is not saved. */
  note(entry: Pick<Entry, 'spent' | 'host'>): void {
    if (this.#started && this.#log?.isLocked) this.#log.append(entry);
    this.#apply(entry);
  }

  noteProposal(path: string): void {
    if (this.#turns.at(-1)?.proposed.includes(path) === false) this.#change({ proposed: path });
  }

  /** Saves, between turns, what was shown of the latest changes. Gives false if there were none. */
  noteShown(shown: Shown[]): boolean {
    const covers = this.#linesSinceShown;
    if (covers === 0) return false;
    this.#linesSinceShown = 0;
    // If another session has appended since, `covers` would count its lines, so nothing is saved.
    try {
      if (this.#log?.claim()) this.#change({ shown, covers });
    } finally {
      this.release();
    }
    return true;
  }

  /** The whole conversation to replay: the text as it was shown if that was saved, else messages. */
  readPast(): (Shown | Message)[] {
    const past: (Shown | Message)[] = [];
    for (const entry of this.#entries) {
      const [item, { shown, covers = 0 }] = [toReplayed(entry), entry];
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
      message?.role === 'user' && !message.parts[0]?.text?.startsWith(SUMMARY_TAG);
    while (isUnanswered(this.#record.at(-1))) this.#change({ withdraw: true });
  }

  replace(messages: Message[], keep: number = 0): void {
    this.#change({ replace: messages, keep });
    this.tokens = 0;
  }

  #change(entry: Entry): void {
    this.begin();
    this.#log?.append(entry);
    if (toReplayed(entry)) this.#linesSinceShown++;
    this.#apply(entry);
  }

  #apply(entry: Entry): void {
    const { version: _version, title: _title, task, guest, spent, ...shared } = entry;
    const { add, withdraw, replace, keep = 0, turn, proposed, rewind, model, host } = shared;
    if (Object.keys(shared).length > 0) this.#entries.push(shared);
    if (task) this.task = task;
    if (host) this.hosts.push(host);
    if (spent) this.#spent = sum(this.#spent, [spent]);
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
    // A replacement of the same length only repairs the messages, so the turns stay valid.
    if (this.#record.length === length) return;
    this.#turns = this.#turns
      .filter(({ start }) => start >= length - keep)
      .map((one) => ({ ...one, start: one.start - length + this.#record.length }));
  }
}

/** What to replay for a line of the log, if it is one that the user saw. */
function toReplayed({ add, rewind, replace }: Entry): Shown | Message | undefined {
  if (rewind !== undefined) return ['info', 'The conversation was rewound here.\n'];
  return replace ? ['info', "The model's history was rewritten here.\n"] : add;
}
