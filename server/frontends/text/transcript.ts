import { LIMITS } from '../../../base/limits.ts';
import type { AgentEvent } from '../../agent/events.ts';
import { COLORS, oneLine, type Screen } from './screen.ts';

export type Style =
  | 'reply'
  | 'thought'
  | 'tool'
  | 'output'
  | 'diff'
  | 'input'
  | 'todo'
  | 'info'
  | 'warning'
  | 'error';

const MARKS = { pending: '[ ]', in_progress: '[>]', completed: '[x]', cancelled: '[-]' };
const LINE_CHARS = 500;
const TAIL_CHARS = 2000;

/** Gives the screen for text of a style, or none if such text is not shown. */
export type ScreenFor = (style: Style) => Screen | undefined;

export function describeListening(port: number): string {
  return `A job listens on port ${port}. /forward ${port} lets you reach it.`;
}

/** Shows events as text for a person. */
export class Transcript {
  /** The call whose line is waiting for its result. */
  #openCall?: string;
  #output = { shown: 0, column: 0, tail: '', color: false };
  #hasSpoken = false;
  /** A hook is a line of its own, so these wait until their call's line is complete. */
  readonly #proposed: string[] = [];

  constructor(
    private readonly screenFor: ScreenFor,
    private readonly hookScreen: Screen,
    private readonly nameCall: (tool: string) => string = (tool) => tool,
  ) {}

  say(style: Style, text: string): void {
    this.leaveCallLine();
    this.screenFor(style)?.line(text);
  }

  /** Call it before printing anything else, so that the open call's result gets a new line. */
  leaveCallLine(): void {
    this.#openCall = undefined;
  }

  /** `diff` goes with a `tool-result`, and is what that call has changed. */
  show(event: AgentEvent, diff?: string): void {
    const prefix = event.subagent ? `${event.subagent}: ` : '';
    switch (event.type) {
      case 'text':
      case 'thought':
        if (event.subagent) return;
        this.#hasSpoken ||= event.type === 'text';
        return this.screenFor(event.type === 'text' ? 'reply' : 'thought')?.write(event.text);
      case 'request':
        this.#hasSpoken = false;
        return;
      case 'retry': {
        const wait = event.delayMs > 0 ? ` in ${+(event.delayMs / 1000).toFixed(1)} s` : '';
        const discarded = this.#hasSpoken ? ' The text above is discarded.' : '';
        return this.say(
          'warning',
          `${oneLine(event.reason, 300)}${discarded} Trying again${wait}.`,
        );
      }
      case 'tool-call':
        this.#output = { shown: 0, column: 0, tail: '', color: false };
        this.screenFor('tool')?.endLine();
        this.screenFor('tool')?.write(
          oneLine(`• ${prefix}${this.nameCall(event.name)} ${event.summary}`, 160),
        );
        this.#openCall = event.id;
        return;
      case 'terminal':
        this.#output.color = event.color;
        return;
      case 'tool-output':
        return this.#showOutput(event.text);
      case 'tool-result':
        return this.#showResult(event, diff);
      case 'proposal':
        this.#proposed.push(event.path);
        return;
      case 'todos':
        return this.say(
          'todo',
          event.todos
            .map((todo) => `${MARKS[todo.status]} ${oneLine(todo.description, 200)}`)
            .join('\n'),
        );
      case 'listening':
        return this.say('info', describeListening(event.port));
      case 'draft':
        return this.say('info', `Your prompt was: ${event.text}`);
      case 'info':
      case 'warning':
        return this.say(event.type, prefix + event.text);
      case 'done':
        return event.reason === 'cancelled' ? this.say('warning', 'Interrupted.') : undefined;
      default:
    }
  }

  /** Call it when the user types to a command, so that they see its reply. */
  resetOutputLimit(): void {
    this.#output.shown = 0;
  }

  /** Ends the last line, and prints the hook lines of the proposals that have waited. */
  flush(): void {
    // A path goes as it is, unless it needs JSON's quoting to stay on its line.
    for (const path of new Set(this.#proposed.splice(0)))
      this.hookScreen.hook('proposal-ready', /\p{Cc}/u.test(path) ? JSON.stringify(path) : path);
    this.hookScreen.endLine();
  }

  #showResult({ id, ok, note, output }: AgentEvent & { type: 'tool-result' }, diff?: string): void {
    const { tail } = this.#output;
    if (tail) this.say('output', `[…]\n${this.#cutLines(tail.slice(tail.indexOf('\n') + 1))}`);
    this.#output.tail = '';
    if (!ok) this.say('error', `  ${oneLine(output.split('\n')[0] ?? '', 300)}`);
    else if (note && this.#openCall === id)
      this.screenFor('tool')?.write(` (${oneLine(note, 80)})\n`);
    else if (note) this.say('tool', `  (${oneLine(note, 80)})`);
    else if (this.#openCall === id) this.screenFor('tool')?.endLine();
    if (diff) this.say('diff', diff);
    this.flush();
  }

  #showOutput(text: string): void {
    const output = this.#output;
    this.leaveCallLine();
    const room = Math.max(0, LIMITS.shownOutputChars - output.shown);
    output.shown += text.length;
    if (room > 0)
      this.screenFor('output')?.write(
        this.#cutLines(text.slice(0, room)),
        output.color ? COLORS : undefined,
      );
    if (text.length > room) output.tail = (output.tail + text.slice(room)).slice(-TAIL_CHARS);
  }

  #cutLines(text: string): string {
    const output = this.#output;
    const lines = text.split('\n').map((line, i) => {
      const start = i === 0 ? output.column : 0;
      output.column = start + line.length;
      if (output.column <= LINE_CHARS) return line;
      return start > LINE_CHARS ? '' : `${line.slice(0, LINE_CHARS - start)}…`;
    });
    return lines.join('\n');
  }
}
