import { decodeUtf8, encode, UTF8 } from './encoding.ts';

// A file's name may hold bytes that are not UTF-8. Each becomes the private character RAW + byte,
// which unlike a lone surrogate passes through JSON, the model and Emacs.
const RAW = 0x10fe00;
const RAW_BYTE = /([\u{10fe80}-\u{10feff}])/u;
/** An invalid byte as `decodeUtf8` gives it, or a real character in the range of `RAW_BYTE`. */
const NEEDS_ESCAPE = /[\udc80-\udcff\u{10fe80}-\u{10feff}]/gu;

/** A path as a string, from which `encodeName` gives the same bytes back. */
export function decodeName(bytes: Buffer): string {
  return decodeUtf8(bytes).replaceAll(NEEDS_ESCAPE, (char) =>
    String.fromCodePoint(...Array.from(encode(char, UTF8), (byte) => RAW + byte)),
  );
}

export function encodeName(path: string): Buffer {
  return Buffer.concat(
    path
      .split(RAW_BYTE)
      .map((piece, i) =>
        i % 2 ? Buffer.of((piece.codePointAt(0) ?? 0) - RAW) : Buffer.from(piece),
      ),
  );
}

export function hasRawBytes(path: string): boolean {
  return RAW_BYTE.test(path);
}

/** What to give `node:fs` for a path. */
export function rawPath(path: string): string | Buffer {
  return hasRawBytes(path) ? encodeName(path) : path;
}

/** A path as it reads in a command's output or in our arguments, with U+FFFD for such bytes. */
export function toLossyName(path: string): string {
  return rawPath(path).toString();
}

/** A path as we print it, with each such byte in octal. */
export function toPrintedName(path: string): string {
  return path.replaceAll(new RegExp(RAW_BYTE, 'gu'), toOctal);
}

/** `text` with each of its bytes as git and Emacs write one, such as \351. */
export function toOctal(text: string): string {
  return Array.from(encodeName(text), (byte) => `\\${byte.toString(8).padStart(3, '0')}`).join('');
}
