import { errorMessage, Failure } from '../../../base/errors.ts';
import { LIMITS } from '../../../base/limits.ts';
import { giveWay } from '../../../base/priority.ts';
import { pendingReviews } from '../../../proposals/review/review.ts';
import { findChangedWords } from '../../../proposals/text/words.ts';
import type { Conversation } from '../../agent/conversation.ts';
import type { AgentEvent } from '../../agent/events.ts';
import type { Approval, ApprovalRequest } from '../../policy/gate.ts';
import { rewrite } from '../../session/rewrite.ts';
import type { Events, Session } from '../../session/session.ts';
import { wordTool } from '../../tools/verbs.ts';
import { EMACS_PROTOCOL, PROTOCOL, VERSION } from '../../version.ts';
import { caughtUp, type Launch, onTermination, openSession } from '../launch.ts';
import { check, Connection, defineMethod, type Envelope, requireProtocol } from '../rpc.ts';
import { listCommands, listModels, readStatus } from '../status.ts';
import { readLines } from '../text/lines.ts';
import { PromptLoop, type Frontend, type Typed } from '../text/prompt-loop.ts';
import { Screen, visible } from '../text/screen.ts';
import { type Style, Transcript } from '../text/transcript.ts';
import { describeEdit, type Edit } from './edits.ts';
import { Protocol1 } from './protocol-1.ts';
import { PARAMS, type Params, parseLine, RESULTS } from './protocol.ts';
import { RemoteTerminal } from './remote-terminal.ts';
import { Recording, replay } from './replay.ts';

const ANSWER_MS = 30_000;
const JOB_POLL_MS = 2000;
const CTRL_D = '\x04';

/** The front end for the Emacs package: a prompt loop, with the calls of docs/protocol.md. */
export async function runInEmacs(launch: Launch): Promise<void> {
  const frontend = new EmacsFrontend();
  let started: Promise<PromptLoop> | undefined;
  return new Promise<void>((resolve, reject) => {
    const end = (): void =>
      void (started ? started.then((loop) => loop.abandon(), reject) : resolve());
    const refuse = (error: unknown): void => frontend.transcript.say('error', errorMessage(error));
    const receive = async (line: string): Promise<void> => {
      const message = frontend.parse(line);
      if (!started) {
        started = frontend.start(launch, message);
        started.then((loop) => loop.finished).then(resolve, reject);
      }
      await started.then((loop) => frontend.receive(message, loop), reject);
    };
    readLines(process.stdin, LIMITS.editorMessageBytes, {
      line: (line) => void (line.trim() && receive(line).catch(refuse)),
      refuse,
      end,
    });
    // Over TRAMP the input is a raw terminal, which passes the end of a file on as a character.
    if (process.stdin.isTTY)
      process.stdin.on('data', (text: string) => text.includes(CTRL_D) && end());
    onTermination(end);
    process.on('SIGINT', () => void started?.then((loop) => loop.interrupt(), reject));
  });
}

class EmacsFrontend implements Frontend {
  readonly #screen = new Screen((text, isHook) => this.#print(text, isHook), true);
  readonly transcript = new Transcript((style) => this.#setStyle(style), this.#screen, wordTool);
  readonly #env = { ...process.env };
  readonly #connection = new Connection((message) =>
    this.#protocol1
      ? this.#protocol1.send(message)
      : this.#hook('rpc', { jsonrpc: '2.0', ...message }),
  );
  /** Set if the editor began with a message of protocol 1. */
  #protocol1?: Protocol1;
  /** The edits whose `proposal` event is still to come, and those of the running tool call. */
  readonly #edits: { ahead: Edit[]; ofCall?: Edit[] } = { ahead: [] };
  readonly #recording = new Recording();
  /** The conversation that is being recorded. */
  #recorded?: Conversation;
  #style?: Style;
  #loop?: PromptLoop;
  #terminal?: RemoteTerminal;
  #commandList = '';
  #reply = '';
  #isRecording = true;
  #jobTimer?: NodeJS.Timeout;

  /** The message in a line of input. A plain line is a prompt. */
  parse(line: string): Envelope {
    const old = parseLine('message', line);
    if (!old) return parseLine('rpc', line) ?? { method: 'prompt', params: { text: line } };
    this.#protocol1 ??= new Protocol1((name, payload) => this.#hook(name, payload));
    return this.#protocol1.toEnvelope(old);
  }

  async start(launch: Launch, { method, params }: Envelope): Promise<PromptLoop> {
    const protocol = this.#protocol1 ? PROTOCOL : EMACS_PROTOCOL;
    this.#hook('hello', { protocol, version: VERSION });
    requireProtocol(method === 'hello' && (params as { protocol?: number })?.protocol, protocol);
    const hello = check(PARAMS.hello, params);
    if (launch.options.task) giveWay();
    if (hello.apiKey) this.#env.GEMINI_API_KEY = hello.apiKey;
    const session = openSession(launch, {
      env: this.#env,
      terminals: true,
      usualMode: 'confined',
      approve: (request, signal) => this.#approve(describeRequest(request), signal),
      offer: ({ question, always }, signal) =>
        this.#approve({ isOffer: true, question: visible(question), detail: '', always }, signal),
      ask: (...question) => loop.ask(...question),
      findKey: hello.findsKeys ? (host) => this.#findKey(host, session) : undefined,
      editor:
        hello.commands.length > 0
          ? { commands: hello.commands, run: (command, signal) => this.#command(command, signal) }
          : undefined,
      onWarning: (text) => this.transcript.say('warning', text),
      onListening: (port) => this.#offerForward(port),
    });
    session.workspace.onEdit = (before, after) => this.#edits.ahead.push({ before, after });
    if (launch.resume && !hello.hasTranscript) this.#replay(session);
    this.#recorded = session.conversation;
    this.#recording.restart(0);
    const loop: PromptLoop = (this.#loop = new PromptLoop(session, this));
    if (launch.prompt) loop.submit({ text: launch.prompt });
    return loop;
  }

  receive(message: Envelope, loop: PromptLoop): Promise<void> {
    return this.#connection.receive(message, {
      hello: () => {},
      prompt: defineMethod(PARAMS.prompt, (prompt) => {
        if (loop.isAside(prompt)) return this.#answerAside(prompt, loop);
        const echo = prompt.echo ?? `> ${prompt.text}`;
        if (prompt.isUnshown) this.transcript.say('input', echo);
        else this.#recording.add('input', echo);
        return loop.submit(prompt);
      }),
      rewrite: defineMethod(PARAMS.rewrite, (request) => queueRewrite(request, loop)),
      models: async () => ({ models: await listModels(loop.session) }),
      key: defineMethod(PARAMS.key, ({ apiKey }) => void (this.#env.GEMINI_API_KEY = apiKey)),
      buffers: defineMethod(PARAMS.buffers, ({ buffers }) => loop.session.setBuffers(buffers)),
      interrupt: () => void loop.interrupt(),
      input: defineMethod(PARAMS.input, ({ data }) => {
        this.transcript.renewOutput();
        this.#terminal?.terminal.write(data);
      }),
      resize: defineMethod(PARAMS.resize, ({ columns, rows }) =>
        this.#terminal?.terminal.resize(columns, rows),
      ),
    });
  }

  intercept(event: AgentEvent): boolean {
    if (event.type === 'request') this.update(true);
    this.#followPlan(event);
    if (event.type === 'info' && event.review) this.#hook('findings', event.review);
    if (event.type === 'terminal')
      this.#terminal = new RemoteTerminal(event.terminal, (news) => this.#hook('terminal', news));
    if (event.type === 'tool-output') return this.#terminal?.show(event.text) ?? false;
    if (event.type === 'tool-result') {
      this.#terminal?.close();
      this.#terminal = undefined;
    }
    if (event.type === 'draft') this.#hook('draft', { text: event.text });
    else if (event.type === 'listening') this.#offerForward(event.port);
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

  /** In plan mode, a turn's last reply is the plan. */
  #followPlan(event: AgentEvent): void {
    if (event.subagent) return;
    if (event.type === 'text') this.#reply += event.text;
    const text = this.#reply.trim();
    if (/^(request|retry|done)$/.test(event.type)) this.#reply = '';
    const isFinished = event.type === 'done' && event.reason === 'finished';
    if (isFinished && text && this.#loop?.session.ifLoaded?.setup.policy.mode === 'plan')
      this.#hook('plan', { text });
  }

  /** The answer is shown now, and not when the conversation is resumed. */
  async #answerAside(question: Typed, loop: PromptLoop): Promise<void> {
    const text = await loop.answerAside(question);
    this.#isRecording = false;
    this.transcript.say('info', text);
    this.#isRecording = true;
    this.update(loop.isBusy);
  }

  #offerForward(port: number): void {
    this.transcript.show({ type: 'listening', port });
    this.#hook('button', { label: `Forward port ${port}`, prompt: `/forward ${port}` });
  }

  /** Shows the conversation so far, and what is left to review. */
  #replay({ conversation, workspace }: Session): void {
    replay(conversation, this.transcript, (style) => this.#setStyle(style));
    for (const { path } of pendingReviews(workspace))
      this.transcript.show({ type: 'proposal', path });
    this.transcript.flush();
  }

  #print(text: string, isHook?: boolean): void {
    process.stdout.write(text);
    if (!isHook && this.#isRecording) this.#recording.add(this.#style ?? 'info', text);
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

  update(busy: boolean): void {
    if (!this.#loop) return;
    const { session, queued, lacksKey, keyHost, isAsking } = this.#loop;
    const jobs = session.ifLoaded?.services.countJobs() ?? 0;
    // Emacs ends a task's agent once it has no job, and nothing else would tell it when that is.
    clearTimeout(this.#jobTimer);
    if (jobs > 0 && !busy) this.#watchJobs(jobs);
    this.#hook('status', {
      jobs: jobs || undefined,
      busy,
      queued,
      ...readStatus(session),
      isAsking: isAsking || undefined,
      offer: this.#loop.offer,
      keyHost,
      lacksKey: lacksKey || undefined,
      conversation: session.conversation.record.length > 0 ? session.id : undefined,
      pending: pendingReviews(session.workspace).length,
    });
    if (!busy) void this.#sendCommands();
  }

  #watchJobs(known: number): void {
    const look = (): void => {
      if (this.#loop?.session.ifLoaded?.services.countJobs() === known) this.#jobTimer?.refresh();
      else this.update(false);
    };
    this.#jobTimer = setTimeout(look, JOB_POLL_MS).unref();
  }

  async #sendCommands(): Promise<void> {
    const list = this.#loop ? await listCommands(this.#loop.session) : [];
    if (JSON.stringify(list) !== this.#commandList) this.#hook('commands', list);
    this.#commandList = JSON.stringify(list);
  }

  async #approve(request: object, signal: AbortSignal): Promise<Approval> {
    await caughtUp();
    const answer = check(RESULTS.approve, await this.#connection.call('approve', request, signal));
    if (answer.echo) this.#recording.add('info', `${answer.echo}\n`);
    return answer;
  }

  /** The user may have to type a passphrase, so this waits for as long as the turn lasts. */
  async #findKey(host: string, { activity }: Session): Promise<string | undefined> {
    const answer = await this.#connection.call('findKey', { host }, activity.signal);
    return check(RESULTS.findKey, answer).apiKey;
  }

  async #command(command: string, signal: AbortSignal): Promise<string> {
    await caughtUp();
    signal.throwIfAborted();
    this.transcript.interrupt();
    this.#screen.hook('emacs-command', command);
    const silence = new AbortController();
    const timer = setTimeout(() => silence.abort(new Failure('Emacs did not answer.')), ANSWER_MS);
    const answer = await this.#connection
      .call('command', { command }, AbortSignal.any([signal, silence.signal]))
      .finally(() => clearTimeout(timer));
    return check(RESULTS.command, answer).text;
  }

  #setStyle(style: Style): Screen {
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

/** A request for approval as Emacs shows it, with nothing in it that could hide other text. */
function describeRequest({ question, detail, always, server, subagent }: ApprovalRequest): object {
  return {
    question: visible(subagent ? `${subagent}: ${question}` : question),
    detail: detail && visible(detail),
    always: always && visible(always),
    server: server && visible(server),
  };
}

/** Has `loop` run a rewrite in its turn. One that is interrupted gives no text. */
function queueRewrite(request: Params<'rewrite'>, loop: PromptLoop): Promise<object> {
  return new Promise((resolve, reject) => {
    async function* task(signal: AbortSignal): Events {
      try {
        yield* loop.session.perform(signal, async (loaded, activity) => {
          const text = await rewrite(request, loaded, activity);
          resolve({ text, words: findChangedWords(request.passage, text) });
        });
      } catch (error) {
        reject(error as Error);
        throw error;
      } finally {
        resolve({});
      }
    }
    loop.submit({ text: 'a rewrite', task });
  });
}
