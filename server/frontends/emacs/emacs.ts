import { errorMessage } from '../../../base/errors.ts';
import { LIMITS } from '../../../base/limits.ts';
import { lowerPriority } from '../../../base/priority.ts';
import { pendingReviews } from '../../../proposals/review/review.ts';
import { findChangedWords } from '../../../proposals/text/words.ts';
import type { Conversation } from '../../agent/conversation.ts';
import type { AgentEvent } from '../../agent/events.ts';
import type { ApprovalRequest } from '../../policy/gate.ts';
import { rewrite } from '../../session/rewrite.ts';
import type { Events, Session } from '../../session/session.ts';
import { type Launch, onTermination, openSession } from '../launch.ts';
import { defineMethod, type Envelope } from '../rpc.ts';
import { readLines } from '../text/lines.ts';
import { type Frontend, PromptLoop, type Typed } from '../text/prompt-loop.ts';
import { visible } from '../text/screen.ts';
import type { Transcript } from '../text/transcript.ts';
import { Channel } from './channel.ts';
import { EditDiffs } from './edits.ts';
import { PARAMS, type Params } from './protocol.ts';
import { RemoteTerminal } from './remote-terminal.ts';
import { replay } from './replay.ts';

const JOB_POLL_MS = 2000;
const CTRL_D = '\x04';

/** The front end for the Emacs package: a prompt loop, with the calls of docs/protocol.md. */
export async function runInEmacs(launch: Launch): Promise<void> {
  const channel = new Channel();
  const start = async (hello: Envelope): Promise<EmacsFrontend> =>
    new EmacsFrontend(channel, launch, channel.greet(hello));
  let started: Promise<EmacsFrontend> | undefined;
  return new Promise<void>((resolve, reject) => {
    const end = (): void =>
      void (started ? started.then(({ loop }) => loop.abandon(), reject) : resolve());
    const refuse = (error: unknown): void => channel.transcript.say('error', errorMessage(error));
    const receive = async (line: string): Promise<void> => {
      const message = channel.parse(line);
      if (!started) {
        started = start(message);
        started.then(({ loop }) => loop.finished).then(resolve, reject);
      }
      await started.then((frontend) => frontend.receive(message), reject);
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
    process.on('SIGINT', () => void started?.then(({ loop }) => loop.interrupt(), reject));
  });
}

class EmacsFrontend implements Frontend {
  readonly transcript: Transcript;
  readonly loop: PromptLoop;
  readonly #session: Session;
  readonly #env = { ...process.env };
  readonly #diffs = new EditDiffs();
  /** The conversation that the channel's recording belongs to. */
  #recorded: Conversation;
  #terminal?: RemoteTerminal;
  /** The slash commands that Emacs was last sent, as JSON. */
  #sentCommands = '';
  /** The model's text since its last request. */
  #reply = '';
  #jobTimer?: NodeJS.Timeout;

  constructor(
    private readonly channel: Channel,
    launch: Launch,
    hello: Params<'hello'>,
  ) {
    this.transcript = channel.transcript;
    if (launch.options.task) lowerPriority();
    if (hello.apiKey) this.#env.GEMINI_API_KEY = hello.apiKey;
    this.#session = openSession(launch, {
      env: this.#env,
      terminals: true,
      usualMode: 'confined',
      approve: (request, signal) => channel.approve(describeRequest(request), signal),
      offer: ({ question, always }, signal) =>
        channel.approve({ isOffer: true, question: visible(question), detail: '', always }, signal),
      ask: (...question) => this.loop.ask(...question),
      findKey: hello.findsKeys
        ? (host) => channel.findKey(host, this.#session.activity.signal)
        : undefined,
      editor:
        hello.commands.length > 0
          ? {
              commands: hello.commands,
              run: (command, signal) => channel.runCommand(command, signal),
            }
          : undefined,
      onWarning: (text) => this.transcript.say('warning', text),
      onListening: (port) => this.#offerForward(port),
    });
    this.#session.workspace.onEdit = (before, after) => this.#diffs.add(before, after);
    if (launch.resume && !hello.hasTranscript) this.#replay();
    this.#recorded = this.#session.conversation;
    channel.recording.restart(0);
    this.loop = new PromptLoop(this.#session, this);
    if (launch.prompt) this.loop.submit({ text: launch.prompt });
  }

  receive(message: Envelope): Promise<void> {
    const { channel, loop } = this;
    return channel.connection.receive(message, {
      hello: () => {},
      prompt: defineMethod(PARAMS.prompt, (prompt) => {
        if (loop.isAside(prompt)) return this.#answerAside(prompt);
        const echo = prompt.echo ?? `> ${prompt.text}`;
        if (prompt.isUnshown) this.transcript.say('input', echo);
        else channel.recording.add('input', echo);
        return loop.submit(prompt);
      }),
      rewrite: defineMethod(PARAMS.rewrite, (request) => this.#queueRewrite(request)),
      models: async () => ({ models: await loop.listModels() }),
      key: defineMethod(PARAMS.key, ({ apiKey }) => void (this.#env.GEMINI_API_KEY = apiKey)),
      buffers: defineMethod(PARAMS.buffers, ({ buffers }) => this.#session.setBuffers(buffers)),
      interrupt: () => void loop.interrupt(),
      input: defineMethod(PARAMS.input, ({ data }) => {
        this.transcript.resetOutputLimit();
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
    if (event.type === 'info' && event.review) this.channel.hook('findings', event.review);
    if (event.type === 'terminal')
      this.#terminal = new RemoteTerminal(event.terminal, (news) =>
        this.channel.hook('terminal', news),
      );
    if (event.type === 'tool-output') return this.#terminal?.show(event.text) ?? false;
    if (event.type === 'tool-result') {
      this.#terminal?.close();
      this.#terminal = undefined;
    }
    const diff = this.#diffs.follow(event);
    if (event.type === 'draft') this.channel.hook('draft', { text: event.text });
    else if (event.type === 'listening') this.#offerForward(event.port);
    else if (event.type === 'info' && event.resumed) this.#replay();
    else if (diff) this.transcript.show(event, diff);
    else return false;
    return true;
  }

  afterTurn(): void {
    const { recording } = this.channel;
    const { conversation } = this.#session;
    if (conversation !== this.#recorded) recording.restart(this.loop.queued);
    this.#recorded = conversation;
    recording.save(conversation);
  }

  /** In plan mode, a turn's last reply is the plan. */
  #followPlan(event: AgentEvent): void {
    if (event.subagent) return;
    if (event.type === 'text') this.#reply += event.text;
    const text = this.#reply.trim();
    if (/^(request|retry|done)$/.test(event.type)) this.#reply = '';
    const isFinished = event.type === 'done' && event.reason === 'finished';
    if (isFinished && text && this.#session.ifLoaded?.setup.policy.mode === 'plan')
      this.channel.hook('plan', { text });
  }

  async #answerAside(question: Typed): Promise<void> {
    this.channel.sayUnrecorded(await this.loop.answerAside(question));
    this.update(this.loop.isBusy);
  }

  /** The rewrite waits for the session as a prompt does. One that is interrupted gives no text. */
  #queueRewrite(request: Params<'rewrite'>): Promise<object> {
    const session = this.#session;
    return new Promise((resolve, reject) => {
      async function* work(signal: AbortSignal): Events {
        try {
          yield* session.perform(signal, async (loaded, activity) => {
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
      this.loop.submit({ text: 'a rewrite', work });
    });
  }

  #offerForward(port: number): void {
    this.transcript.show({ type: 'listening', port });
    this.channel.hook('button', { label: `Forward port ${port}`, prompt: `/forward ${port}` });
  }

  /** Shows the conversation so far, and what is left to review. */
  #replay(): void {
    const { conversation, workspace } = this.#session;
    replay(conversation, this.transcript, (style) => this.channel.screenFor(style));
    for (const { path } of pendingReviews(workspace))
      this.transcript.show({ type: 'proposal', path });
    this.transcript.flush();
  }

  update(busy: boolean): void {
    const { queued, lacksKey, keyHost, isAsking, choices } = this.loop;
    const { id, model, thinking, conversation, workspace, ifLoaded } = this.#session;
    const { cost, unpriced } = conversation.spent;
    const runners = ifLoaded?.runners;
    const jobs = ifLoaded?.services.countJobs() ?? 0;
    // Emacs ends a task's agent once it has no job, and nothing else would tell it when that is.
    clearTimeout(this.#jobTimer);
    if (jobs > 0 && !busy) this.#watchJobs(jobs);
    this.channel.hook('status', {
      jobs: jobs || undefined,
      busy,
      queued,
      context: Math.ceil((conversation.tokens / (runners?.contextTokens ?? Infinity)) * 100),
      cost: unpriced === 0 && cost > 0 ? cost : undefined,
      model,
      thinking,
      mode: runners?.effectiveMode,
      guestModes: runners?.listOptions(true).map(({ name }) => name) ?? [],
      isAsking: isAsking || undefined,
      offer: choices,
      keyHost,
      lacksKey: lacksKey || undefined,
      conversation: conversation.record.length > 0 ? id : undefined,
      pending: pendingReviews(workspace).length,
    });
    if (!busy) void this.#sendCommands();
  }

  #watchJobs(known: number): void {
    const poll = (): void => {
      if (this.#session.ifLoaded?.services.countJobs() === known) this.#jobTimer?.refresh();
      else this.update(false);
    };
    this.#jobTimer = setTimeout(poll, JOB_POLL_MS).unref();
  }

  /** Failures are ignored here, since the next turn meets them again and reports them. */
  async #sendCommands(): Promise<void> {
    const loaded = await this.#session.loaded().catch(() => undefined);
    // A guest names its own commands only once it has started.
    await loaded?.runners.startGuest().catch(() => {});
    const commands = loaded ? await this.#session.commands() : [];
    const list = commands.map(({ name, description }) => ({ name, description }));
    if (JSON.stringify(list) !== this.#sentCommands) this.channel.hook('commands', list);
    this.#sentCommands = JSON.stringify(list);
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
