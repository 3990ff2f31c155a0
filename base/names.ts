import { isUtf8 } from 'node:buffer';

/**
 * A file's name as a string. In one that is not UTF-8, each high byte becomes a lone surrogate,
 * so that `rawPath` can give it back.
 */
export function decodeName(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return String.fromCharCode(...Array.from(bytes, (byte) => (byte < 0x80 ? byte : 0xdc00 + byte)));
}

/** What to give `node:fs` for a path whose names came from `decodeName`. */
export function rawPath(path: string): string | Buffer {
  if (path.isWellFormed()) return path;
  const pieces = path.split(/([\udc80-\udcff])/u);
  return Buffer.concat(
    pieces.map((piece, i) =>
      i % 2 ? Buffer.of(piece.charCodeAt(0) - 0xdc00) : Buffer.from(piece),
    ),
  );
}
