/* oxlint-disable no-control-regex -- This file is about control characters. */
import { toPrintedName } from '../../../base/names.ts';

const HOOK_START = '[gemini-';
/** Emacs slows down on long lines, even hidden ones. */
const WIDEST = 2000;
const ESCAPES = /\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|[ -/]*[0-~])/g;
const UNFINISHED = /\x1b(?:\[[0-?]{0,40}|\][^\x07\x1b\n]{0,200}|[ -/])?$/;
const CONTROLS = /[\0-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029]/g;

export const COLORS = /(\x1b\[[\d;]*m)/;
/** All that a full-screen program draws with. */
export const DRAWING = /(\x1b(?:\[[0-?]*[ -/]*[@-Z`-~]|[ -/]*[0-Z])|[\r\x08\x0e\x0f])/;

/** `text` with every character that could hide or disguise something spelled out. */
export function visible(text: string): string {
  return toPrintedName(text).replaceAll(/(?!\n| )[\p{C}\p{Z}]/gu, (char) => {
    const code = char.codePointAt(0) ?? 0;
    return code < 32 ? `^${String.fromCharCode(code + 64)}` : `\\u{${code.toString(16)}}`;
  });
}

/** `text` as one line of at most `width` characters. */
export function oneLine(text: string, width: number): string {
  const line = text
    .slice(0, width * 4)
    .trim()
    .replaceAll(/\s*\n\s*/g, ' ⏎ ');
  return line.length > width ? `${line.slice(0, width - 1)}…` : line;
}

/**
 * Prints text, and the hook lines that Emacs acts on. The model must not be able to forge one, so
 * `write` drops control characters and then escapes whatever still looks like the start of one.
 */
export class Screen {
  #column = 0;
  /** The last characters printed, since a forged hook line may be split across writes. */
  #recent = '';
  /** The start of an escape sequence whose end is still to come. */
  #unfinished = '';

  constructor(
    private readonly sink: (text: string, isHook?: boolean) => void,
    private readonly wraps: boolean = false,
  ) {}

  /** `kept` is COLORS or DRAWING, for the escapes that may pass. */
  write(text: string, kept?: RegExp): void {
    const joined = this.#unfinished + text;
    this.#unfinished = UNFINISHED.exec(joined.slice(-256))?.[0] ?? '';
    const whole = joined.slice(0, joined.length - this.#unfinished.length);
    const pieces = kept ? whole.split(kept) : [whole];
    const shown = pieces.map((piece, i) => (i % 2 ? piece : this.#sanitize(piece))).join('');
    if (shown) this.sink(shown);
  }

  line(text: string): void {
    this.endLine();
    this.write(text);
    this.endLine();
  }

  endLine(): void {
    this.#unfinished = '';
    if (this.#column > 0) this.write('\n');
  }

  /** Notes that the terminal has begun a new line by itself. */
  lineEnded(): void {
    this.#column = 0;
  }

  /** `payload` must be a single line. */
  hook(name: string, payload: string): void {
    this.endLine();
    this.sink(`${HOOK_START}${name}:${payload}]\n`, true);
  }

  #sanitize(piece: string): string {
    const plain = piece.replaceAll(ESCAPES, '').replaceAll(CONTROLS, '');
    const text = (this.#recent + plain)
      .replaceAll(HOOK_START, '[gemini\\-')
      .slice(this.#recent.length);
    this.#recent = (this.#recent + text).slice(1 - HOOK_START.length);
    const lines = text.split('\n').map((line, i) => {
      if (i > 0) this.#column = 0;
      return this.#wrap(line);
    });
    return lines.join('\n');
  }

  #wrap(line: string): string {
    let wrapped = '';
    for (let room = WIDEST - this.#column; this.wraps && line.length > room; room = WIDEST) {
      const cut = room > 0 && /[\udc00-\udfff]/.test(line.charAt(room)) ? room - 1 : room;
      wrapped += `${line.slice(0, cut)}\n`;
      line = line.slice(cut);
      this.#column = 0;
    }
    this.#column += line.length;
    return wrapped + line;
  }
}
