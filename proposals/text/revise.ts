import { Failure } from '../../base/errors.ts';
import { encode, type Text } from '../../base/encoding.ts';
import { detectEndings, withEndings, withLf } from './format.ts';
import { diffLines, splitLines } from './lines.ts';

/**
 * The bytes of `original` revised to read as `edited`, whose lines end in LF.
 * Lines that read the same keep their bytes; new lines end as their neighbours do.
 */
export function revise(original: Text, edited: string): Buffer {
  const { text } = original;
  const endings = detectEndings(text);
  if (endings !== 'mixed' && text.isWellFormed()) {
    return encode(withEndings(edited, endings), original);
  }
  const last = endings === 'CR' ? '\r' : '\n';
  const raw = splitLines(text, last);
  const findEnding = (line: string = ''): string | undefined =>
    ['\r\n', last].find((ending) => line.endsWith(ending));
  const wanted = splitLines(edited);
  const hunks = diffLines(
    splitLines(withLf(text).toWellFormed()),
    splitLines(edited.toWellFormed()),
  );
  const pieces: string[] = [];
  let done = 0;
  for (const { start, end, newStart, newEnd } of hunks) {
    pieces.push(raw.slice(done, start).join(''));
    const hadStrays = !raw.slice(start, end).join('').isWellFormed();
    wanted.slice(newStart, newEnd).forEach((line, i) => {
      if (hadStrays && line.includes('\ufffd')) {
        throw new Failure(
          `line ${newStart + i + 1} would lose a byte that is not valid ${original.charset} ` +
            '(shown as \ufffd). Use replace on the text beside it.',
        );
      }
      const neighbour = Math.max(0, Math.min(start + i, end - 1));
      pieces.push(line.replace('\n', findEnding(raw[neighbour]) ?? findEnding(raw.at(-2)) ?? '\n'));
    });
    done = end;
  }
  return encode(pieces.join('') + raw.slice(done).join(''), original);
}
