import { errorMessage, Failure } from '../../../base/errors.ts';
import { type AgentEvent, unlessAborted } from '../../agent/events.ts';
import { parseGuest } from '../../guest/known.ts';
import type { Choices } from '../../mcp/elicitation.ts';
import { MissingKey } from '../../model/errors.ts';
import type { ListedModel } from '../../model/model.ts';
import { parseCommand } from '../../prompt/command.ts';
import type { Input } from '../../prompt/input.ts';
import type { Events, Session } from '../../session/session.ts';
import { flushEvents } from '../launch.ts';
import { visible } from './screen.ts';
import type { Transcript } from './transcript.ts';

/** What differs between a terminal and Emacs. */
export interface Frontend {
  transcript: Transcript;
  /** Gets each event before the transcript does. Gives true to keep it from the transcript. */
  intercept: (event: AgentEvent) => boolean;
  /** Called when work starts or ends. */
  update: (busy: boolean) => void;
  /** Called when all of a turn has been shown. */
  afterTurn?: () => void;
}

type LoopSession = Pick<
  Session,
  'model' | 'loaded' | 'ifLoaded' | 'ready' | 'sendStream' | 'runShell' | 'askAside' | 'close'
>;

/** What the user typed. `confirmed` says that several lines after a `!` are meant as a command. */
export interface Typed extends Input {
  confirmed?: boolean;
  /** Other work for the session, which waits its turn like a prompt. */
  work?: (signal: AbortSignal) => Events;
}

/** Whether `text` looks like a command of several lines, which may well be a pasted message. */
export function needsConfirming(text: string): boolean {
  return text.startsWith('!') && text.trimEnd().includes('\n');
}

function parseShellCommand(typed: Typed): { command: string; inPlace: boolean } | undefined {
  const { text, focus, context, confirmed } = typed;
  if (!text.startsWith('!') || focus || context || (needsConfirming(text) && !confirmed))
    return undefined;
  return { command: text.replace(/^!!?/, '').trim(), inPlace: text.startsWith('!!') };
}

function isForModel(typed: Typed): boolean {
  return !typed.work && !parseShellCommand(typed) && !parseCommand(typed.text);
}

/** Takes the user's input at any time, queues it, and runs each as a turn. */
export class PromptLoop {
  /** Resolves once the loop has ended and the session is closed. */
  readonly finished: Promise<void>;
  /** Whether the last turn failed for want of credentials. */
  lacksKey = false;
  /** The host whose key was missing, as opposed to wrong. */
  keyHost?: string;
  /** The answers that the open question suggests, if the model has asked it. */
  choices?: Choices;
  readonly #queue: Typed[] = [];
  #turn?: AbortController;
  #asides = new AbortController();
  #answer?: { resolve: (line: string) => void; reject: (error: Error) => void };
  #wake = (): void => {};
  #isEnding = false;

  constructor(
    private readonly session: LoopSession,
    private readonly frontend: Frontend,
  ) {
    this.finished = this.#run().finally(() => session.close());
  }

  get isBusy(): boolean {
    return this.#turn !== undefined;
  }

  get queued(): number {
    return this.#queue.length;
  }

  get isAsking(): boolean {
    return this.#answer !== undefined;
  }

  /** What /model can switch to. Broken settings give nothing here, and the next turn reports them. */
  async listModels(): Promise<ListedModel[]> {
    const loaded = await this.session.loaded().catch(() => undefined);
    return (await loaded?.runners.listModels())?.choices ?? [];
  }

  /** Shows `question`, and gives the next line that is typed. */
  async ask(question: string, signal: AbortSignal, choices?: Choices): Promise<string> {
    await flushEvents();
    if (this.#answer || this.#isEnding) throw new Failure('The user cannot be asked now.');
    const line = new Promise<string>((resolve, reject) => (this.#answer = { resolve, reject }));
    this.choices = choices;
    this.frontend.transcript.say('warning', visible(question));
    this.frontend.update(this.isBusy);
    return unlessAborted(line, signal).finally(() => {
      this.#answer = this.choices = undefined;
      this.frontend.update(this.isBusy);
    });
  }

  /** Whether this is our own /btw, and can run beside a turn. With a guest it must wait. */
  isAside({ text }: Typed): boolean {
    const isShadowed = this.session.ifLoaded?.customCommands.some(({ name }) => name === 'btw');
    return parseCommand(text)?.name === 'btw' && !isShadowed && !parseGuest(this.session.model);
  }

  /** Gives the answer to a /btw, or why there is none. It ends with the turn, if that is interrupted. */
  async answerAside({ text }: Typed): Promise<string> {
    return this.session
      .askAside(parseCommand(text)?.args ?? '', this.#asides.signal)
      .then((answer) => `By the way: ${answer}`, errorMessage);
  }

  submit(input: Typed): void {
    if (this.isBusy && this.isAside(input))
      return void this.answerAside(input).then((text) =>
        this.frontend.transcript.say('info', text),
      );
    if (this.#answer && !input.work && !input.focus && !input.context)
      return this.#answer.resolve(input.text);
    this.#queue.push({ ...input, needsAttachments: true });
    this.#wake();
  }

  /** Ends the turn and what was waiting behind it. Gives false if there was none. */
  interrupt(): boolean {
    for (const { text } of this.#queue.splice(0))
      this.frontend.transcript.say('warning', `Not sent: ${text}`);
    this.#asides.abort(new Failure('The question was not answered.'));
    this.#asides = new AbortController();
    this.#turn?.abort();
    return this.#turn !== undefined;
  }

  /** Ends the loop once the queue is empty. */
  end(): void {
    this.#isEnding = true;
    this.#answer?.reject(new Failure('The user has gone.'));
    this.#wake();
  }

  /** Ends the loop now. */
  abandon(): void {
    this.interrupt();
    this.end();
  }

  async #run(): Promise<void> {
    await this.#reportingErrors(() => this.session.ready());
    for (;;) {
      const input = this.#queue.shift();
      if (input && /^\/(quit|exit)$/.test(input.text.trim())) return;
      if (input) {
        await this.#reportingErrors(() => this.#runTurn(input));
        await this.#reportingErrors(async () => this.frontend.afterTurn?.());
      } else if (this.#isEnding) {
        return;
      } else {
        this.frontend.update(false);
        await new Promise<void>((resolve) => (this.#wake = resolve));
      }
    }
  }

  async #runTurn(input: Typed): Promise<void> {
    const { signal } = (this.#turn = new AbortController());
    const shell = parseShellCommand(input);
    const more = (): Input[] => {
      const end = this.#queue.findIndex((waiting) => !isForModel(waiting));
      return this.#queue.splice(0, end < 0 ? Infinity : end);
    };
    const lackedKey = this.lacksKey;
    [this.lacksKey, this.keyHost] = [false, undefined];
    this.frontend.update(true);
    // The key may have been added since, so the settings are read again.
    if (lackedKey) await this.session.close();
    const events = input.work
      ? input.work(signal)
      : shell
        ? this.session.runShell(shell.command, { inPlace: shell.inPlace, signal })
        : this.session.sendStream(input, { signal, more });
    for await (const event of events)
      if (!this.frontend.intercept(event)) this.frontend.transcript.show(event);
  }

  async #reportingErrors(work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      this.lacksKey = error instanceof Failure && error.kind === 'auth';
      this.keyHost = error instanceof MissingKey ? error.host : undefined;
      this.frontend.transcript.say('error', errorMessage(error));
    } finally {
      this.#turn = undefined;
      this.frontend.transcript.flush();
    }
  }
}
