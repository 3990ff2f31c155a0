import { extname, resolve } from 'node:path';
import { isUnreadable } from '../../base/disk.ts';
import { Failure, tryTo } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { digest } from '../../base/paths.ts';
import { decode } from '../../base/encoding.ts';
import { withLf } from '../../proposals/text/format.ts';
import { splitLines } from '../../proposals/text/lines.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import type { ToolResult } from '../agent/tool.ts';

const MEDIA_TYPES: Record<string, string> = {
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
};

export function guessMediaType(path: string): string | undefined {
  return MEDIA_TYPES[extname(path).toLowerCase()];
}

/** What the model has been shown of one version of a file. */
interface ReadState {
  version: string;
  /** A flag for each line, which is 1 until the model has seen all of that line. */
  unseen: Uint8Array;
  /** Set once the model has been told that the file has changed since it read it. */
  isReported?: boolean;
}

/** Reads files for the model, and records what it saw, so that it cannot overwrite unread text. */
export class Reader {
  readonly #states = new Map<string, ReadState>();

  constructor(
    readonly workspace: Workspace,
    private readonly countResultChars: () => number,
  ) {}

  /** Once a prompt's attachments have this many characters, further files are refused. */
  get maxAttachedChars(): number {
    return this.countResultChars() * 1.5;
  }

  /** The most characters that one read gives. */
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
    if (!bytes) throw this.describeMissing(path);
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
    const { unseen } = this.#stateOf(path, digest(bytes), lines.length);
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
    const whole =
      isCut && first !== last
        ? ' For more of a cut line, give its number to read_file as both start_line and end_line.'
        : '';
    return { output: `[${name}: ${note}.${more}${whole}]\n${output.toWellFormed()}`, note };
  }

  /** The error for a missing file. Models forget what they deleted, and invent leading folders. */
  describeMissing(path: string): Failure {
    const { workspace } = this;
    const parts = workspace.name(path).split('/');
    const meant = parts
      .map((_, i) => parts.slice(i + 1).join('/'))
      .find((tail) => tail && tryTo(() => workspace.see(resolve(workspace.project.cwd, tail))));
    const advice = workspace.spool.get(path)
      ? 'You have deleted or moved it already, and the user will review that.'
      : meant
        ? `Did you mean ${meant}?`
        : 'Give a path relative to the working folder, or find it with glob.';
    return new Failure(`${workspace.name(path)}: no such file. ${advice}`, 'input');
  }

  /** Where to start a read to show `line` with its context: line 1, if the limits allow. */
  findStart(path: string, line: number): number {
    const bytes = this.workspace.see(path);
    const text = bytes && decode(bytes, this.workspace.charset(path))?.text;
    const sizes = splitLines(text ?? '').map(({ length }) => Math.min(length, LIMITS.lineChars));
    // The first line of a read that ends at `end`, and takes `share` of the limits.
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
    const state = this.#states.get(path);
    const refuse = (why: string): never => {
      throw new Failure(`${this.workspace.name(path)}: ${why} Read it, or use replace.`);
    };
    if (state && state.version !== this.#versionOf(path)) refuse('has changed since you read it.');
    if (state?.unseen.includes(1) ?? true) refuse('exists, and you have not read all of it.');
  }

  /** Runs an edit by the model. If it had read the whole file, it need not read it again. */
  trackEdit<T>(path: string, edit: () => T): T {
    const state = this.#states.get(path);
    const before = this.#versionOf(path);
    const knewAll = before === '' || (state?.version === before && !state.unseen.includes(1));
    const result = edit();
    if (knewAll) this.#stateOf(path, this.#versionOf(path), 0);
    else if (state?.version === before) this.#states.delete(path);
    return result;
  }

  /** The files that have changed since the model read them. Each is given once. */
  takeChanged(): string[] {
    const changed = [...this.#states].filter(
      ([path, { version, isReported }]) => !isReported && version !== this.#versionOf(path),
    );
    for (const [, state] of changed) state.isReported = true;
    return changed.map(([path]) => this.workspace.name(path));
  }

  forget(): void {
    this.#states.clear();
  }

  /** A digest of the file as the model would see it now, or '' if there is none. */
  #versionOf(path: string): string {
    if (isUnreadable(path)) return 'unreadable';
    const bytes = this.workspace.see(path);
    return bytes ? digest(bytes) : '';
  }

  #stateOf(path: string, version: string, lines: number): ReadState {
    const known = this.#states.get(path);
    const state =
      known?.version === version ? known : { version, unseen: new Uint8Array(lines).fill(1) };
    this.#states.set(path, state);
    return state;
  }
}
