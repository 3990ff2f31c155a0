import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { makePrivateFolder } from '../../base/disk.ts';
import { errorMessage, tryTo } from '../../base/errors.ts';
import { THIS_PROCESS, tryLock, unlock } from '../../base/lock.ts';
import { hasAcceptToCommit } from '../../proposals/commit/accepted.ts';
import { DEFAULT_TASK } from '../../proposals/spool/types.ts';
import {
  isActive,
  noteHasTasks,
  readStatus,
  type Status,
  takeStopRequest,
  writeStatus,
} from '../../proposals/tasks/status.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import type { Activity, AgentEvent } from '../agent/events.ts';
import { headAndTail } from '../agent/tool.ts';
import { toolVerb } from '../tools/verbs.ts';
import type { SessionOptions } from './options.ts';

const POLL_MS = 200;
const TEXT_CHARS = 200;
const KEPT_CHARS = 4000;

/** A turn that the model is working on. */
interface Work {
  status: Status;
  prompt: string;
  reply: string;
  began: number;
  hadProposals: boolean;
  hasProposed: boolean;
  slot?: string;
}

/** Ties a session to its task: shows other processes what it does, and lets them stop it. */
export class TaskWork {
  #work?: Work;
  #timer?: NodeJS.Timeout;

  /** `stop` ends the turn. `onDropped` is called once the task is gone. */
  constructor(
    private readonly workspace: Workspace,
    private readonly session: { stop: () => void; onDropped: () => void },
  ) {}

  get #isNamed(): boolean {
    return this.workspace.spool.task !== DEFAULT_TASK;
  }

  /** Marks the task as working. A named task first waits until fewer than `limit` others are. */
  async begin(
    prompt: string,
    conversation: string,
    limit: number,
    { signal, emit }: Activity,
  ): Promise<void> {
    if (this.#work) return;
    const { spool, project } = this.workspace;
    spool.requireTask();
    takeStopRequest(spool);
    const time = Date.now();
    const work: Work = (this.#work = {
      status: this.#makeStatus(conversation),
      prompt,
      reply: '',
      began: time,
      hadProposals: spool.hasProposals,
      hasProposed: false,
    });
    this.#timer ??= setInterval(() => this.#poll(), POLL_MS).unref();
    if (this.#isNamed) noteHasTasks(project, true);
    if (this.#isNamed && !(work.slot = this.#takeSlot(limit, time))) {
      const text = `Waiting for its turn: ${limit} tasks work at a time (geminiEmacs.maxTasks).`;
      emit({ type: 'info', text });
      this.#report({ text, time });
      while (!(work.slot = this.#takeSlot(limit, time)))
        await sleep(POLL_MS, undefined, { signal });
    }
    this.#report({ state: 'working', text: prompt });
  }

  /** Puts in the status a failure that came before any work, such as broken settings. */
  failToStart(conversation: string, failure: unknown): void {
    if (!this.#isNamed || isActive(readStatus(this.workspace.spool))) return;
    const text = makeLine(errorMessage(failure));
    writeStatus(this.workspace.spool, { ...this.#makeStatus(conversation), state: 'failed', text });
  }

  record(event: AgentEvent): void {
    const work = this.#work;
    if (!work) return;
    if (event.type === 'proposal') work.hasProposed = true;
    if (event.type === 'request' && !event.subagent) work.reply = '';
    if (event.type === 'text' && !event.subagent) work.reply += event.text;
    if (event.type === 'tool-call')
      this.#report({ text: `${toolVerb(event.name)} ${event.summary}` });
    if (event.type === 'retry') this.#report({ text: event.reason });
    if (event.type !== 'usage') return;
    work.status.cost += event.usage.cost ?? 0;
    work.status.unpriced += Number(event.usage.cost === undefined);
  }

  /** A task's agent ends when it is idle, so the next one reads its model from the task. */
  saveModel(model: string, thinking?: string): void {
    const { spool } = this.workspace;
    const task = spool.requireTask();
    if (!this.#isNamed || (task.model === model && task.thinking === thinking)) return;
    spool.locked(() => spool.writeTask({ ...spool.requireTask(), model, thinking }));
  }

  /** Adds the task's own check to the settings, and shows each open question in its status. */
  adaptOptions(options: SessionOptions): SessionOptions {
    const { settings, approve, offer, ask } = options;
    const { check } = this.workspace.spool.requireTask();
    return {
      ...options,
      settings: check
        ? { ...settings, geminiEmacs: { ...settings?.geminiEmacs, check } }
        : settings,
      approve:
        approve &&
        ((request, signal) =>
          this.#whileAsking(`${request.question} ${request.detail}`, () =>
            approve(request, signal),
          )),
      offer:
        offer && ((what, signal) => this.#whileAsking(what.question, () => offer(what, signal))),
      ask: ask && ((text, ...rest) => this.#whileAsking(text, () => ask(text, ...rest))),
    };
  }

  async #whileAsking<T>(question: string, ask: () => Promise<T> | T): Promise<T> {
    const [work, text] = [this.#work, this.#work?.status.text];
    this.#report({ state: 'asking', text: question });
    try {
      return await ask();
    } finally {
      if (work === this.#work) this.#report({ state: 'working', text });
    }
  }

  /** Ends the work, if any was begun. */
  end(failure?: unknown): void {
    const work = this.#work;
    if (!work) return;
    const { reply, hasProposed, slot } = work;
    const change = hasProposed && this.#describeChange(work);
    const text = failure ? errorMessage(failure) : reply.replaceAll(/`|\*\*/g, '');
    this.#report({ ...change, state: failure ? 'failed' : 'idle', text });
    if (slot) unlock(slot);
    this.#work = undefined;
    // A named task is polled between turns too, so that its jobs end if it is dropped.
    if (!this.#isNamed) this.close();
  }

  /** A change goes on over many turns, until it is committed or dropped. */
  #describeChange(work: Work): Pick<Status, 'request' | 'summary'> {
    const goesOn = work.hadProposals || tryTo(() => hasAcceptToCommit(this.workspace, work.began));
    const { request, summary = '' } = goesOn ? work.status : {};
    return {
      request: request || headAndTail(work.prompt, KEPT_CHARS),
      summary: headAndTail(`${summary}\n\n${work.reply.trim()}`.trim(), KEPT_CHARS),
    };
  }

  close(): void {
    // A session also closes to read its settings again, which can be within a turn.
    if (this.#work) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #poll(): void {
    const { spool } = this.workspace;
    const isDropped = !spool.hasTask;
    if (this.#work && (isDropped || takeStopRequest(spool))) this.session.stop();
    // Another session in this task may have ended its turn, and marked the task as idle.
    const shown = this.#work && readStatus(spool);
    if (shown && !isActive(shown)) this.#report({});
    if (this.#work || !isDropped) return;
    this.close();
    this.session.onDropped();
  }

  #report(news: Partial<Status>): void {
    if (!this.#work) return;
    const status = Object.assign(this.#work.status, { time: Date.now() }, news);
    status.text = makeLine(status.text);
    writeStatus(this.workspace.spool, status);
  }

  /** A new status, owned by this process. The cost, request and summary carry over. */
  #makeStatus(conversation: string): Status {
    const { cost = 0, unpriced = 0, request, summary } = readStatus(this.workspace.spool) ?? {};
    const own = { owner: THIS_PROCESS, time: Date.now(), conversation };
    return { ...own, state: 'queued', text: '', cost, unpriced, request, summary };
  }

  /** A slot is a lock, so a dead process holds none. Tasks queued before `since` go first. */
  #takeSlot(limit: number, since: number): string | undefined {
    const { spool, project } = this.workspace;
    const isAhead = (id: string): boolean => {
      const status = id === spool.task ? undefined : readStatus(spool.of(id));
      return status?.state === 'queued' && status.time < since;
    };
    if (spool.listTasks().some(({ id }) => isAhead(id))) return undefined;
    const folder = makePrivateFolder(join(project.state, 'slots'));
    for (let number = 0; number < limit; number++)
      if (tryLock(join(folder, String(number)))) return join(folder, String(number));
    return undefined;
  }
}

function makeLine(text: string): string {
  return text.trim().slice(0, TEXT_CHARS).replaceAll(/\s+/g, ' ').toWellFormed();
}
