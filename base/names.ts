import { isUtf8 } from 'node:buffer';

// A file's name may hold bytes that are not UTF-8. Each is given a private character, this far above
// it, which passes through JSON, the model and Emacs like any other.
const RAW = 0x10fe00;
const RAW_BYTE = /([\u{10fe80}-\u{10feff}])/u;
/** In Latin-1 text, what may be one character of UTF-8, or else one high byte. */
const SEQUENCE =
  /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g;

/** A path as a string, from which `encodeName` gives the same bytes back. */
export function decodeName(bytes: Buffer): string {
  if (isPlain(bytes)) return bytes.toString();
  return bytes.toString('latin1').replaceAll(SEQUENCE, (found) => {
    const sequence = Buffer.from(found, 'latin1');
    if (isPlain(sequence)) return sequence.toString();
    return String.fromCodePoint(...Array.from(sequence, (byte) => RAW + byte));
  });
}

function isPlain(bytes: Buffer): boolean {
  return isUtf8(bytes) && !hasRawBytes(bytes.toString());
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
