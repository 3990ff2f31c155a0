import { errorMessage, Failure } from '../../../base/errors.ts';
import { LIMITS } from '../../../base/limits.ts';
import { pendingReviews } from '../../../proposals/review/review.ts';
import { findChangedWords } from '../../../proposals/text/words.ts';
import type { Conversation } from '../../agent/conversation.ts';
import { type AgentEvent, unlessAborted } from '../../agent/events.ts';
import type { Approval, ApprovalRequest } from '../../policy/gate.ts';
import type { Offer } from '../../session/options.ts';
import { rewrite } from '../../session/rewrite.ts';
import type { Events, Session } from '../../session/session.ts';
import { PROTOCOL, VERSION } from '../../version.ts';
import { caughtUp, type Launch, onTermination, openSession } from '../launch.ts';
import { listCommands, listModels, readStatus } from '../status.ts';
import { readLines } from '../text/lines.ts';
import { PromptLoop, type Frontend } from '../text/prompt-loop.ts';
import { Screen, visible } from '../text/screen.ts';
import { type Style, Transcript } from '../text/transcript.ts';
import { describeEdit, type Edit, wordTool } from './plain-words.ts';
import { type Message, parseMessage } from './protocol.ts';
import { RemoteTerminal } from './remote-terminal.ts';
import { Recording, replay } from './replay.ts';

const ANSWER_MS = 30_000;
const CTRL_D = '\x04';

type Of<Type> = Extract<Message, { type: Type }>;

/**
 * The shell front end for the Emacs package, which also sends and hears the hooks of
 * docs/protocol.md.
 */
export async function runInEmacs(launch: Launch): Promise<void> {
  const frontend = new EmacsFrontend();
  let started: Promise<PromptLoop> | undefined;
  return new Promise<void>((resolve, reject) => {
    const end = (): void =>
      void (started ? started.then((loop) => loop.abandon(), reject) : resolve());
    const receive = (line: string): void => {
      const message = parseMessage(line) ?? { type: 'prompt', text: line };
      if (!started) {
        started = frontend.start(launch, message.type === 'hello' ? message : undefined);
        started.then((loop) => loop.finished).then(resolve, reject);
      }
      started
        .then((loop) => frontend.receive(message, loop), reject)
        .catch((error: unknown) => frontend.transcript.say('error', errorMessage(error)));
    };
    const refuse = (error: unknown): void => frontend.transcript.say('error', errorMessage(error));
    const guarded = (line: string): void => {
      try {
        if (line.trim()) receive(line);
      } catch (error) {
        refuse(error);
      }
    };
    readLines(process.stdin, LIMITS.editorMessageBytes, { line: guarded, refuse, end });
    // Over TRAMP the input is a raw terminal, which passes the end of a file on as a character.
    if (process.stdin.isTTY)
      process.stdin.on('data', (text: string) => text.includes(CTRL_D) && end());
    onTermination(end);
    process.on('SIGINT', () => void started?.then((loop) => loop.interrupt(), reject));
  });
}

class EmacsFrontend implements Frontend {
  readonly #screen = new Screen((text, isHook) => this.#print(text, isHook), true);
  readonly transcript = new Transcript((style) => this.#stage(style), this.#screen, wordTool);
  readonly #env = { ...process.env };
  /** The edits that no event has told of yet, and those of the call that is running. */
  readonly #edits: { ahead: Edit[]; ofCall?: Edit[] } = { ahead: [] };
  readonly #answers = new Map<number | string, (message: Message) => void>();
  readonly #recording = new Recording();
  /** The conversation that is being recorded. */
  #recorded?: Conversation;
  #style?: Style;
  #loop?: PromptLoop;
  #terminal?: RemoteTerminal;
  #commandsSent = 0;
  #questionsSent = 0;
  #commandList = '';

  async start(launch: Launch, hello?: Of<'hello'>): Promise<PromptLoop> {
    this.#hook('hello', { protocol: PROTOCOL, version: VERSION });
    if (hello?.protocol !== PROTOCOL) {
      throw new Failure(
        `This program speaks protocol ${PROTOCOL} and the Emacs package does not. Install both from one release.`,
      );
    }
    if (hello.apiKey) this.#env.GEMINI_API_KEY = hello.apiKey;
    const session = openSession(launch, {
      env: this.#env,
      terminals: true,
      usualMode: 'confined',
      approve: (request, signal) => this.#approve(request, signal),
      offer: (offer, signal) => this.#offer(offer, signal),
      ask: (question, signal) => loop.ask(question, signal),
      findKey: hello.findsKeys ? (host) => this.#findKey(host) : undefined,
      editor:
        hello.commands.length > 0
          ? { commands: hello.commands, run: (command, signal) => this.#command(command, signal) }
          : undefined,
      onWarning: (text) => this.transcript.say('warning', text),
    });
    session.workspace.onEdit = (before, after) => this.#edits.ahead.push({ before, after });
    if (launch.resume && !hello.hasTranscript) this.#replay(session);
    this.#recorded = session.conversation;
    this.#recording.restart(0);
    const loop: PromptLoop = (this.#loop = new PromptLoop(session, this));
    if (launch.prompt) this.#loop.submit({ text: launch.prompt });
    return this.#loop;
  }

  receive(message: Message, loop: PromptLoop): void {
    switch (message.type) {
      case 'prompt':
        this.#recording.add('input', message.echo ?? `> ${message.text}`);
        return loop.submit(message);
      case 'rewrite':
        return loop.submit({
          text: 'a rewrite',
          task: (signal) => this.#rewrite(message, loop.session, signal),
        });
      case 'key':
        return void (this.#env.GEMINI_API_KEY = message.apiKey);
      case 'host-key':
        return this.#answers.get(`key ${message.number}`)?.(message);
      case 'models':
        return void this.#listModels(message.id, loop.session);
      case 'buffers':
        return loop.session.setBuffers(message.buffers);
      case 'interrupt':
        return void loop.interrupt();
      case 'answer':
        return this.#answers.get(message.number)?.(message);
      case 'approval':
        if (message.echo) this.#recording.add('info', `${message.echo}\n`);
        return this.#answers.get(message.id)?.(message);
      case 'input':
        this.transcript.renewOutput();
        return this.#terminal?.terminal.write(message.data);
      case 'resize':
        return this.#terminal?.terminal.resize(message.columns, message.rows);
      case 'hello':
    }
  }

  intercept(event: AgentEvent): boolean {
    if (event.type === 'request') this.update(true);
    if (event.type === 'terminal')
      this.#terminal = new RemoteTerminal(event.terminal, (news) => this.#hook('terminal', news));
    if (event.type === 'tool-output') return this.#terminal?.show(event.text) ?? false;
    if (event.type === 'tool-result') {
      this.#terminal?.close();
      this.#terminal = undefined;
    }
    if (event.type === 'draft') this.#hook('draft', { text: event.text });
    else if (event.type === 'info' && event.resumed && this.#loop) this.#replay(this.#loop.session);
    else return this.#showEdits(event);
    return true;
  }

  afterTurn(): void {
    if (!this.#loop) return;
    const { conversation } = this.#loop.session;
    if (conversation !== this.#recorded) this.#recording.restart(this.#loop.queued);
    this.#recorded = conversation;
    this.#recording.save(conversation);
  }

  /** Shows the conversation so far, and what is left to review. */
  #replay({ conversation, workspace }: Session): void {
    replay(conversation, this.transcript, (style) => this.#stage(style));
    for (const { path } of pendingReviews(workspace))
      this.transcript.show({ type: 'proposal', path });
    this.transcript.flush();
  }

  #print(text: string, isHook?: boolean): void {
    process.stdout.write(text);
    if (!isHook) this.#recording.add(this.#style ?? 'info', text);
  }

  /** Puts the diff of an edit between its call's line and the hook that announces it. */
  #showEdits(event: AgentEvent): boolean {
    const edits = this.#edits;
    if (event.type === 'tool-call') edits.ofCall = event.kind === 'edit' ? [] : undefined;
    const edit = event.type === 'proposal' && edits.ahead.shift();
    if (edit) edits.ofCall?.push(edit);
    const [last] = event.type === 'tool-result' ? (edits.ofCall?.splice(0).slice(-1) ?? []) : [];
    if (!last) return false;
    this.transcript.show(event, describeEdit(last));
    return true;
  }

  async *#rewrite(request: Of<'rewrite'>, session: Session, signal: AbortSignal): Events {
    const answer: { id: number; text?: string; error?: string } = { id: request.id };
    try {
      yield* session.perform(signal, async (loaded, activity) => {
        answer.text = await rewrite(request, loaded, activity);
      });
    } catch (error) {
      answer.error = errorMessage(error);
      throw error;
    } finally {
      const words =
        answer.text === undefined ? undefined : findChangedWords(request.passage, answer.text);
      this.#hook('answer', { ...answer, words });
    }
  }

  update(busy: boolean): void {
    if (!this.#loop) return;
    const { session, queued, lacksKey, keyHost, isAsking } = this.#loop;
    this.#hook('status', {
      busy,
      queued,
      ...readStatus(session),
      isAsking: isAsking || undefined,
      keyHost,
      lacksKey: lacksKey || undefined,
      conversation: session.conversation.record.length > 0 ? session.id : undefined,
      pending: pendingReviews(session.workspace).length,
    });
    if (!busy) void this.#sendCommands();
  }

  async #sendCommands(): Promise<void> {
    const list = this.#loop ? await listCommands(this.#loop.session) : [];
    if (JSON.stringify(list) !== this.#commandList) this.#hook('commands', list);
    this.#commandList = JSON.stringify(list);
  }

  async #approve(request: ApprovalRequest, signal: AbortSignal): Promise<Approval> {
    const { id, question, detail, always, server, subagent } = request;
    await caughtUp();
    const shown = {
      question: subagent ? `${subagent}: ${question}` : question,
      detail,
      always,
      server,
    };
    this.#hook('approval', {
      id,
      ...Object.fromEntries(
        Object.entries(shown).map(([key, text]) => [key, text && visible(text)]),
      ),
    });
    return this.#await<Of<'approval'>>(id, signal).finally(() => this.#hook('approval', {}));
  }

  async #offer({ question, always }: Offer, signal: AbortSignal): Promise<Approval> {
    await caughtUp();
    const id = `offer ${++this.#questionsSent}`;
    this.#hook('approval', { id, isOffer: true, question: visible(question), detail: '', always });
    return this.#await<Of<'approval'>>(id, signal).finally(() => this.#hook('approval', {}));
  }

  /** The user may have to type a passphrase, so this waits for as long as the turn lasts. */
  async #findKey(host: string): Promise<string | undefined> {
    const number = ++this.#questionsSent;
    const signal = this.#loop?.session.activity.signal ?? new AbortController().signal;
    this.#hook('key-wanted', { number, host });
    return (await this.#await<Of<'host-key'>>(`key ${number}`, signal)).apiKey;
  }

  async #listModels(id: number, session: Session): Promise<void> {
    this.#hook('answer', { id, models: await listModels(session) });
  }

  async #command(command: string, signal: AbortSignal): Promise<string> {
    await caughtUp();
    this.transcript.interrupt();
    this.#screen.hook('emacs-command', command);
    let timer: NodeJS.Timeout | undefined;
    const silence = new Promise<never>((_resolve, reject) => {
      timer = setTimeout(() => reject(new Failure('Emacs did not answer.')), ANSWER_MS);
    });
    const answer = this.#await<Of<'answer'>>(++this.#commandsSent, signal);
    const { ok, text } = await Promise.race([answer, silence]).finally(() => clearTimeout(timer));
    if (!ok) throw new Failure(`Emacs refused: ${text}`);
    return text;
  }

  #await<Answer extends Message>(key: number | string, signal: AbortSignal): Promise<Answer> {
    const answer = new Promise<Answer>((resolve) =>
      this.#answers.set(key, (message) => resolve(message as Answer)),
    );
    return unlessAborted(answer, signal).finally(() => this.#answers.delete(key));
  }

  #stage(style: Style): Screen {
    if (style !== this.#style) this.#screen.hook('style', style);
    this.#style = style;
    return this.#screen;
  }

  #hook(name: string, payload: object): void {
    this.transcript.interrupt();
    this.#screen.endLine();
    this.#style = undefined;
    this.#screen.hook(
      name,
      JSON.stringify(payload, (_key, value: unknown) =>
        typeof value === 'string' ? value.toWellFormed().replaceAll('\0', '') : value,
      ),
    );
  }
}
