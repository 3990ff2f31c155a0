import { isAscii, isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import type Iconv from 'iconv-lite';
import { Failure } from './errors.ts';
import { guessCharsets } from './guess-charset.ts';

export interface Encoding {
  charset: string;
  bom: boolean;
}

/** Decoded text, which encodes back to exactly the bytes that it came from. */
export interface Text extends Encoding {
  text: string;
  /** Set if the charset is a guess that may well be wrong. */
  isUnsure?: true;
}

export const UTF8: Encoding = { charset: 'utf-8', bom: false };

/** A byte that is not valid UTF-8 is carried as the lone surrogate U+DC00 + byte. */
const STRAY = /([\udc80-\udcff])/u;
const BOMS = { 'utf-8': 'efbbbf', 'utf-16le': 'fffe', 'utf-16be': 'feff' };
const COOKIE = /(?:coding[:=]\s*|charset=["']?|encoding=["'])([\w.-]+)/i;
const KANA = /[\u3041-\u30ff]{2}/;

// The tables are half a megabyte, so they are bundled apart and loaded on first need.
const iconv = (): typeof Iconv => createRequire(import.meta.url)('#iconv') as typeof Iconv;

/** Decodes a file, or gives undefined for a binary one. `hint` is its charset, if known. */
export function decode(bytes: Buffer, hint?: string): Text | undefined {
  const start = bytes.toString('hex', 0, 3);
  for (const [charset, mark] of Object.entries(BOMS)) {
    if (!start.startsWith(mark)) continue;
    const text = decodeExactly(bytes.subarray(mark.length / 2), charset);
    if (text !== undefined && !text.includes('\0')) return { text, charset, bom: true };
  }
  for (const [charset, expected, isUnsure] of candidates(bytes, hint)) {
    const text = decodeExactly(bytes, charset);
    if (text !== undefined && !text.includes('\0') && (expected?.test(text) ?? true)) {
      return { text, charset, bom: false, ...(isUnsure && { isUnsure }) };
    }
  }
  return undefined;
}

/** Charsets to try, best first, each with what its text must contain to be believed, and whether it is unsure. */
function* candidates(bytes: Buffer, hint?: string): Generator<[string, RegExp?, boolean?]> {
  if (hint?.startsWith('utf-16') || bytes.includes(0)) {
    if (hint) yield [hint];
    const printable = /^[\t\n\r -~\u00a0-\u024f]{4}[^\p{Cc}]*(?:[\t\n\r]|$)/u;
    yield ['utf-16le', printable];
    yield ['utf-16be', printable];
    if (bytes.includes(0)) return;
  }
  if (!isAscii(bytes) && isUtf8(bytes)) yield ['utf-8'];
  if (hint) yield [hint];
  const declared = COOKIE.exec(bytes.toString('latin1', 0, 200))?.[1]?.toLowerCase();
  if (declared && !/^(utf|ucs|(us-)?ascii|base64|hex|binary)/.test(declared)) {
    yield [declared.replace(/-(unix|dos|mac)$/, '').replace(/^iso-latin/, 'latin')];
  }
  if (isAscii(bytes)) yield ['utf-8'];
  yield ['shift_jis', KANA];
  yield ['euc-jp', KANA];
  if (isMostlyUtf8(bytes)) yield ['utf-8'];
  const guesses = guessCharsets(bytes);
  for (const { charset, isSure } of guesses ?? []) yield [charset, undefined, !isSure];
  // A whole character of UTF-8 is rare in a Western charset, so this may be a mixture.
  yield [
    'windows-1252',
    undefined,
    guesses !== undefined || /[\u00a0-\ufffc]/.test(bytes.toString()),
  ];
  yield ['latin1', undefined, true];
}

function isMostlyUtf8(bytes: Buffer): boolean {
  const text = bytes.toString('utf8');
  const count = (pattern: RegExp): number => text.match(pattern)?.length ?? 0;
  return count(/[\u0080-\ufffc]/g) * 2 >= count(/\ufffd/g);
}

function decodeExactly(bytes: Buffer, charset: string): string | undefined {
  if (charset === 'utf-8') return decodeUtf8(bytes);
  if (!iconv().encodingExists(charset)) return undefined;
  const text = iconv().decode(bytes, charset, { stripBOM: false });
  const exact = iconv().encode(text, charset, { addBOM: false }).equals(bytes);
  return exact && (charset.startsWith('utf') || !text.includes('\ufffd')) ? text : undefined;
}

/** Decodes any bytes, keeping each invalid one as a `STRAY`. */
export function decodeUtf8(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString('utf8');
  const pieces: string[] = [];
  let start = 0;
  for (let at = 0; at < bytes.length;) {
    const lead = bytes.readUInt8(at);
    const size = lead < 0x80 ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    if (size === 1 || isUtf8(bytes.subarray(at, at + size))) {
      at += size;
    } else {
      pieces.push(bytes.toString('utf8', start, at), String.fromCharCode(0xdc00 + lead));
      start = ++at;
    }
  }
  return pieces.join('') + bytes.toString('utf8', start);
}

/** Encodes `text`, refusing characters that the charset does not have. */
export function encode(text: string, { charset, bom }: Encoding): Buffer {
  const marked = bom ? `\ufeff${text}` : text;
  if (charset === 'utf-8') {
    if (marked.isWellFormed()) return Buffer.from(marked);
    const pieces = marked.split(STRAY);
    return Buffer.concat(
      pieces.map((piece, i) => (i % 2 ? Buffer.of(piece.charCodeAt(0)) : Buffer.from(piece))),
    );
  }
  const bytes = iconv().encode(marked, charset, { addBOM: false });
  if (iconv().decode(bytes, charset, { stripBOM: false }) === marked) return bytes;
  const lost = [...new Set(text)].filter(
    (char) => iconv().decode(iconv().encode(char, charset), charset) !== char,
  );
  throw new Failure(`the file is in ${charset}, which cannot hold "${lost.slice(0, 5).join('')}".`);
}
