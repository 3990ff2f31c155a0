import { extname } from 'node:path';
import { isUnreadable } from '../../base/disk.ts';
import { Failure } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { digest } from '../../base/paths.ts';
import { decode } from '../../base/encoding.ts';
import { withLf } from '../../proposals/text/format.ts';
import { splitLines } from '../../proposals/text/lines.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import type { ToolResult } from '../agent/tool.ts';

const MEDIA_TYPES = new Map(
  Object.entries({
    '.png': 'image/png',
    '.jpg': 'image/jpeg',
    '.jpeg': 'image/jpeg',
    '.webp': 'image/webp',
    '.heic': 'image/heic',
    '.heif': 'image/heif',
    '.pdf': 'application/pdf',
    '.mp3': 'audio/mp3',
    '.wav': 'audio/wav',
    '.aiff': 'audio/aiff',
    '.aac': 'audio/aac',
    '.ogg': 'audio/ogg',
    '.mp4': 'video/mp4',
    '.mov': 'video/quicktime',
  }),
);

export function guessMediaType(path: string): string | undefined {
  return MEDIA_TYPES.get(extname(path).toLowerCase());
}

/** What the model has been shown of one version of a file. */
interface Reading {
  version: string;
  /** One for each line that it has not seen whole. */
  unseen: Uint8Array;
  /** Set once it has been told that the file has changed since. */
  isReported?: boolean;
}

/**
 * Reads files for the model, and remembers what it has seen, so that it overwrites nothing else.
 */
export class Reader {
  readonly #readings = new Map<string, Reading>();

  constructor(
    private readonly workspace: Workspace,
    private readonly countResultChars: () => number,
  ) {}

  /** How much a prompt may have attached before a further file is refused. */
  get attachedChars(): number {
    return this.countResultChars() * 1.5;
  }

  /** The most that one read gives. */
  get maxChars(): number {
    return Math.min(LIMITS.readChars, this.countResultChars());
  }

  /** Lines `first` to `last`, counted from 1, or as many as the limits allow. */
  read(
    path: string,
    first: number = 1,
    last: number = Infinity,
    maxChars: number = this.maxChars,
  ): ToolResult {
    const name = this.workspace.name(path);
    const bytes = this.workspace.see(path);
    if (!bytes) throw new Failure(`${name}: no such file.`, 'input');
    const mimeType = guessMediaType(path);
    if (mimeType && bytes.length > 0) {
      return {
        output: `${name} is attached.`,
        media: [{ mimeType, data: bytes.toString('base64') }],
        note: mimeType,
      };
    }
    const { text, charset, isUnsure } = decode(bytes, this.workspace.charset(path)) ?? {};
    if (text === undefined) throw new Failure(`${name}: is a binary file.`, 'input');
    const lines = splitLines(withLf(text));
    if (first > Math.min(last, Math.max(1, lines.length))) {
      throw new Failure(`${name}: has ${lines.length} lines, and none in that range.`);
    }
    const { unseen } = this.#readingOf(path, digest(bytes), lines.length);
    let output = '';
    let end = first - 1;
    let isCut = false;
    for (const line of lines.slice(end, Math.min(last, end + LIMITS.readLines))) {
      // A long line can be had whole by asking for it alone.
      const room = first === last ? maxChars : LIMITS.lineChars;
      const shown =
        line.length > room ? `${line.slice(0, room)}… [line ${end + 1} is cut]\n` : line;
      if (output && output.length + shown.length > maxChars) break;
      if (shown !== line) isCut = true;
      else unseen[end] = 0;
      output += shown;
      end++;
    }
    if (isUnsure)
      output = `[Read as ${charset}, which is a guess. If it is garbled, tell the user.]\n${output}`;
    if (first === 1 && end === lines.length && !isCut)
      return { output: output.toWellFormed(), note: `${end} lines` };
    const note = `lines ${first}-${end} of ${lines.length}`;
    const more = end < lines.length ? ` Go on with start_line ${end + 1}.` : '';
    return { output: `[${name}: ${note}.${more}]\n${output.toWellFormed()}`, note };
  }

  /** The line to begin at, for one read to have `line` well inside it. */
  findStart(path: string, line: number): number {
    const bytes = this.workspace.see(path);
    const text = bytes && decode(bytes, this.workspace.charset(path))?.text;
    const sizes = splitLines(text ?? '').map(({ length }) => Math.min(length, LIMITS.lineChars));
    const reachBack = (end: number, share: number): number => {
      let [start, room] = [Math.min(end, sizes.length), this.maxChars * share];
      while (
        start > 0 &&
        end - start < LIMITS.readLines * share &&
        (room -= sizes[start - 1] ?? 0) > 0
      )
        start--;
      return start + 1;
    };
    return reachBack(line + 20, 1) === 1 ? 1 : Math.min(line, sizes.length, reachBack(line, 0.5));
  }

  /** Throws unless the model has seen all of a file as it is now. */
  requireRead(path: string): void {
    const reading = this.#readings.get(path);
    const refuse = (why: string): never => {
      throw new Failure(`${this.workspace.name(path)}: ${why} Read it, or use replace.`);
    };
    if (reading && reading.version !== this.#versionOf(path))
      refuse('has changed since you read it.');
    if (reading?.unseen.includes(1) ?? true) refuse('exists, and you have not read all of it.');
  }

  /** Runs one of the model's own edits, after which it knows the file as well as before. */
  afterEdit<T>(path: string, edit: () => T): T {
    const reading = this.#readings.get(path);
    const before = this.#versionOf(path);
    const knewAll = before === '' || (reading?.version === before && !reading.unseen.includes(1));
    const result = edit();
    if (knewAll) this.#readingOf(path, this.#versionOf(path), 0);
    else if (reading?.version === before) this.#readings.delete(path);
    return result;
  }

  /** The files that have changed since the model read them. Each is given once. */
  takeChanged(): string[] {
    const changed = [...this.#readings].filter(
      ([path, { version, isReported }]) => !isReported && version !== this.#versionOf(path),
    );
    for (const [, reading] of changed) reading.isReported = true;
    return changed.map(([path]) => this.workspace.name(path));
  }

  forget(): void {
    this.#readings.clear();
  }

  #versionOf(path: string): string {
    if (isUnreadable(path)) return 'unreadable';
    const bytes = this.workspace.see(path);
    return bytes ? digest(bytes) : '';
  }

  #readingOf(path: string, version: string, lines: number): Reading {
    const known = this.#readings.get(path);
    const reading =
      known?.version === version ? known : { version, unseen: new Uint8Array(lines).fill(1) };
    this.#readings.set(path, reading);
    return reading;
  }
}
