import type { Text } from '../../base/encoding.ts';

/** How all the lines of a text end. */
export type Endings = 'LF' | 'CRLF' | 'CR' | 'mixed';

const ENDING = { LF: '\n', CRLF: '\r\n', CR: '\r' };

/** `text` with LF for every line ending, which is how the model reads and writes. */
export function withLf(text: string): string {
  return text.includes('\n') ? text.replaceAll('\r\n', '\n') : text.replaceAll('\r', '\n');
}

/** `text`, whose lines end in LF, with `endings` instead. */
export function withEndings(text: string, endings: keyof typeof ENDING = 'LF'): string {
  return endings === 'LF' ? text : text.replaceAll('\n', ENDING[endings]);
}

/** Undefined for a text with no line ending. */
export function detectEndings(text: string): Endings | undefined {
  if (!text.includes('\n')) return text.includes('\r') ? 'CR' : undefined;
  if (!text.includes('\r\n')) return 'LF';
  return /(?<!\r)\n/.test(text) ? 'mixed' : 'CRLF';
}

/** Makes a function that changes line endings as `before` was changed to `after`, if it was. */
export function endingConverter(before: string, after: string): (text: string) => string {
  const [from, to] = [detectEndings(before), detectEndings(after)];
  if (!from || !to || from === to || from === 'mixed' || to === 'mixed') return (text) => text;
  return (text) => withEndings(withLf(text), to);
}

export function describeEncoding({ charset, bom }: Text): string {
  return charset + (bom ? ' with a BOM' : '');
}
