import { type AgentEvent, type Terminal, unlessAborted } from '../../agent/events.ts';
import { recap } from '../../agent/recap.ts';
import { THINKING_LEVELS } from '../../config/schema.ts';
import type { Approval, ApprovalRequest } from '../../policy/gate.ts';
import type { Offer } from '../../session/options.ts';
import { flushEvents, type Launch, oneWayEditor, onTermination, openSession } from '../launch.ts';
import { needsConfirming, PromptLoop, type Frontend } from '../text/prompt-loop.ts';
import { DRAWING, Screen, visible } from '../text/screen.ts';
import { describeListening, type Style, Transcript } from '../text/transcript.ts';
import { Keyboard } from './keyboard.ts';

const PROMPT = '> ';
/** The keys that approve. Any other refuses. */
const APPROVALS: Record<string, Approval['choice']> = { y: 'once', '+': 'always', '*': 'server' };

/** Runs the interactive front end in a plain terminal. */
export async function runInTerminal(launch: Launch): Promise<void> {
  // The user can type from here on, while the session gets ready.
  process.stdout.write(PROMPT);
  const frontend = new TerminalFrontend();
  const session = openSession(launch, {
    terminals: true,
    usualMode: 'confined',
    approve: (request, signal) => frontend.approve(request, signal),
    offer: (offer, signal) => frontend.offer(offer, signal),
    ask: (question, signal) => loop.ask(question, signal),
    editor: oneWayEditor(frontend.screen),
    onWarning: (text) => frontend.notify(text),
    onListening: (port) => frontend.notify(describeListening(port)),
  });
  if (launch.resume) frontend.notify(recap(session.conversation));
  const loop: PromptLoop = new PromptLoop(session, frontend);
  if (launch.prompt) loop.submit({ text: launch.prompt });
  onTermination(() => loop.abandon());
  const keyboard = frontend.listen(loop);
  await loop.finished.finally(() => keyboard.close());
}

/** The words that could end a line of /model. */
async function completeModel(line: string, loop: PromptLoop): Promise<string[]> {
  if (/^\/model\s+\S+\s+\S*$/.test(line)) return [...THINKING_LEVELS];
  return /^\/model\s+\S*$/.test(line)
    ? [...(await loop.listModels()).map(({ name }) => name), ...THINKING_LEVELS]
    : [];
}

class TerminalFrontend implements Frontend {
  readonly screen = new Screen((text) =>
    this.#keyboard ? this.#keyboard.print(text) : process.stdout.write(text),
  );
  readonly transcript = new Transcript((style) => this.#screenFor(style), this.screen);
  #keyboard?: Keyboard;
  #style?: Style;
  #isPrompting = true;
  #isClosed = false;
  /** Gets each line before the loop does, or undefined at the end of input. Gives true to keep it. */
  #onLine?: (line?: string) => boolean;
  /** A prompt to put back for editing, when the turn has ended. */
  #draft?: string;
  /** Takes the keyboard back from a command's terminal. */
  #release?: () => void;
  /** Cancels a question that is no part of a turn. */
  #question?: AbortController;

  listen(loop: PromptLoop): Keyboard {
    return (this.#keyboard = new Keyboard({
      refuse: ({ message }) => this.transcript.say('error', message),
      line: (text) => {
        // Only a terminal echoes the end of the line.
        if (process.stdin.isTTY) this.screen.lineEnded();
        else if (this.#isPrompting) process.stdout.write('\n');
        this.#isPrompting = false;
        if (this.#onLine?.(text)) return;
        if (needsConfirming(text) && !this.#onLine) void this.#confirmCommand(text, loop);
        else if (text.trim()) loop.submit({ text });
        else if (!loop.isBusy) this.update(false);
      },
      complete: (line) => completeModel(line, loop),
      interrupt: () => {
        if (this.#question) this.#question.abort();
        else if (loop.interrupt()) return;
        else if (this.#keyboard?.discard()) this.update(false);
        else this.notify('Type /quit, or press C-d, to leave.');
      },
      end: () => {
        this.#isClosed = true;
        this.#onLine?.();
        loop.end();
      },
    }));
  }

  notify(text: string): void {
    const wasPrompting = this.#isPrompting;
    this.transcript.say('warning', text);
    if (wasPrompting) this.update(false);
  }

  update(busy: boolean): void {
    const draft = busy ? undefined : this.#draft;
    if (draft) setImmediate(() => this.#keyboard?.prefill(draft));
    if (draft) this.#draft = undefined;
    if (busy || (this.#isPrompting && !this.#keyboard?.isTerminal)) return;
    this.#keyboard?.prompt(PROMPT);
    this.#isPrompting = !!this.#keyboard;
  }

  intercept(event: AgentEvent): boolean {
    if (event.type === 'draft') this.#draft = event.text;
    if (event.type === 'terminal') this.#attach(event.terminal);
    if (event.type === 'tool-output' && this.#release) {
      this.screen.write(event.text, DRAWING);
      return true;
    }
    if (event.type === 'tool-result') {
      this.#release?.();
      this.#release = this.#onLine = undefined;
    }
    return false;
  }

  approve(request: ApprovalRequest, signal: AbortSignal): Promise<Approval> {
    const { question, detail, always, server, subagent } = request;
    const labels = {
      y: 'once',
      '+': always && `always (${always})`,
      '*': server && 'always this server',
      n: 'no',
      r: 'no, with a reason',
    };
    return this.#choose(`${subagent ? `${subagent}: ` : ''}${question}\n${detail}`, labels, signal);
  }

  offer({ question, always }: Offer, signal: AbortSignal): Promise<Approval> {
    const labels = { y: 'yes', '+': always && `yes, and ${always}`, n: 'no' };
    return this.#choose(question, labels, signal);
  }

  /** Asks `question`, and waits for one of the keys that have a label. */
  async #choose(
    question: string,
    labels: Record<string, string | undefined>,
    signal: AbortSignal,
  ): Promise<Approval> {
    await flushEvents();
    const keys = Object.keys(labels).filter((key) => labels[key]);
    const menu = keys.map((key) => `[${key}] ${labels[key]}`).join('  ');
    this.transcript.say('warning', visible(`${question}\n${menu}`));
    const key = (await this.#read(signal, keys)) ?? 'n';
    if (key !== 'r') return { choice: APPROVALS[key] ?? 'no' };
    this.#keyboard?.prompt('Reason: ');
    return { choice: 'no', reason: await this.#read(signal) };
  }

  async #confirmCommand(text: string, loop: PromptLoop): Promise<void> {
    const where = text.startsWith('!!') ? ' on your real files' : '';
    this.#keyboard?.prompt(
      `Run these lines as a command${where} (else they go to the model)? [y/N] `,
    );
    const answer = await this.#read((this.#question = new AbortController()).signal).catch(
      () => undefined,
    );
    this.#question = undefined;
    if (answer === undefined) this.notify('Nothing was sent.');
    else loop.submit({ text, confirmed: /^y(es)?$/i.test(answer) });
  }

  /** The next line, or the next that is one of `answers`: any other is a message for the model. */
  async #read(signal: AbortSignal, answers: string[] = []): Promise<string | undefined> {
    const keyboard = this.#keyboard;
    if (this.#isClosed || !keyboard) return undefined;
    keyboard.answers = answers;
    const input = new Promise<string | undefined>((resolve) => {
      this.#onLine = (line) => {
        const isAnswer =
          line === undefined || answers.length === 0 || answers.includes(line.trim());
        if (isAnswer) resolve(line?.trim());
        return isAnswer;
      };
    });
    return unlessAborted(input, signal).finally(() => {
      keyboard.answers = [];
      this.#onLine = undefined;
    });
  }

  /**
   * Joins the user to a command's terminal: key by key if theirs is a real one, else line by line.
   */
  #attach(terminal: Terminal): void {
    if (!this.#keyboard?.isTerminal) {
      this.#onLine = (line) => {
        terminal.write(line === undefined ? '\x04' : `${line}\n`);
        return true;
      };
      return;
    }
    this.transcript.leaveCallLine();
    this.screen.endLine();
    terminal.resize(process.stdout.columns || 80, process.stdout.rows || 24);
    this.#release = this.#keyboard.grab(terminal.write);
  }

  #screenFor(style: Style): Screen | undefined {
    if (style === 'thought') return undefined;
    if (this.#isPrompting) process.stdout.write('\n');
    if (style !== this.#style) this.screen.endLine();
    [this.#style, this.#isPrompting] = [style, false];
    return this.screen;
  }
}
