import { Failure } from '../../../base/errors.ts';
import type { Approval } from '../../policy/gate.ts';
import { toolVerb } from '../../tools/verbs.ts';
import { EMACS_PROTOCOL, PROTOCOL, VERSION } from '../../version.ts';
import { flushEvents } from '../launch.ts';
import { check, Connection, type Envelope, requireProtocol } from '../rpc.ts';
import { Screen } from '../text/screen.ts';
import { type Style, Transcript } from '../text/transcript.ts';
import { Protocol1 } from './protocol-1.ts';
import { PARAMS, type Params, parseLine, RESULTS } from './protocol.ts';
import { Recording } from './replay.ts';

const ANSWER_MS = 30_000;

/** The text, hooks and calls that go to Emacs and come from it. It knows of no session. */
export class Channel {
  readonly #screen = new Screen((text, isHook) => this.#print(text, isHook), true);
  readonly transcript = new Transcript((style) => this.screenFor(style), this.#screen, toolVerb);
  readonly recording = new Recording();
  readonly connection = new Connection((message) =>
    this.#protocol1
      ? this.#protocol1.send(message)
      : this.hook('rpc', { jsonrpc: '2.0', ...message }),
  );
  /** Set if the editor began with a message of protocol 1. */
  #protocol1?: Protocol1;
  #style?: Style;
  #isRecording = true;

  /** The message in a line of input. A plain line is a prompt. */
  parse(line: string): Envelope {
    const old = parseLine('message', line);
    if (!old) return parseLine('rpc', line) ?? { method: 'prompt', params: { text: line } };
    this.#protocol1 ??= new Protocol1((name, payload) => this.hook(name, payload));
    return this.#protocol1.toEnvelope(old);
  }

  /** Answers the first message, and throws unless it is a `hello` in a protocol that we speak. */
  greet({ method, params }: Envelope): Params<'hello'> {
    const protocol = this.#protocol1 ? PROTOCOL : EMACS_PROTOCOL;
    this.hook('hello', { protocol, version: VERSION });
    requireProtocol(method === 'hello' && (params as { protocol?: number })?.protocol, protocol);
    return check(PARAMS.hello, params);
  }

  async approve(request: object, signal: AbortSignal): Promise<Approval> {
    await flushEvents();
    const answer = check(RESULTS.approve, await this.connection.call('approve', request, signal));
    if (answer.echo) this.recording.add('info', `${answer.echo}\n`);
    return answer;
  }

  /** The user may have to type a passphrase, so this has no time limit. */
  async findKey(host: string, signal: AbortSignal): Promise<string | undefined> {
    const answer = await this.connection.call('findKey', { host }, signal);
    return check(RESULTS.findKey, answer).apiKey;
  }

  async runCommand(command: string, signal: AbortSignal): Promise<string> {
    await flushEvents();
    signal.throwIfAborted();
    this.transcript.leaveCallLine();
    this.#screen.hook('emacs-command', command);
    const silence = new AbortController();
    const timer = setTimeout(() => silence.abort(new Failure('Emacs did not answer.')), ANSWER_MS);
    const answer = await this.connection
      .call('command', { command }, AbortSignal.any([signal, silence.signal]))
      .finally(() => clearTimeout(timer));
    return check(RESULTS.command, answer).text;
  }

  /** Shows text that will not be shown again when the conversation is resumed. */
  sayUnrecorded(text: string): void {
    this.#isRecording = false;
    this.transcript.say('info', text);
    this.#isRecording = true;
  }

  screenFor(style: Style): Screen {
    if (style !== this.#style) this.#screen.hook('style', style);
    this.#style = style;
    return this.#screen;
  }

  hook(name: string, payload: object): void {
    this.transcript.leaveCallLine();
    this.#screen.endLine();
    this.#style = undefined;
    this.#screen.hook(
      name,
      JSON.stringify(payload, (_key, value: unknown) =>
        typeof value === 'string' ? value.toWellFormed().replaceAll('\0', '') : value,
      ),
    );
  }

  #print(text: string, isHook?: boolean): void {
    process.stdout.write(text);
    if (!isHook && this.#isRecording) this.recording.add(this.#style ?? 'info', text);
  }
}
