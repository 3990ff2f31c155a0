import { escapeRegExp } from '../../base/regexp.ts';

/** A passage of a text, and what takes its place. */
export interface Splice {
  start: number;
  end: number;
  text: string;
}

const readIndent = (line: string): string => /^[ \t]*/.exec(line)?.[0] ?? '';

/**
 * Replaces `before` with `after`, if exactly one passage differs from `before` only in its spaces
 * and tabs. The new lines are indented as the file is, and unchanged ones stay as they are.
 */
export function matchLoosely(text: string, before: string, after: string): Splice | undefined {
  // A line break at the end of both is no part of the change.
  const isEnded = before.endsWith('\n');
  const [olds = [], news = []] = [before, after].map((one) =>
    (isEnded ? one.replace(/\n$/, '') : one).split('\n'),
  );
  if (!before.trim() || !olds[0]?.trim()) return undefined;
  const pattern = makePattern(olds, isEnded);
  const match = pattern.exec(text);
  if (!match) return undefined;
  // A second passage may overlap the first.
  pattern.lastIndex = match.index + readIndent(match[0]).length + 1;
  if (pattern.test(text)) return undefined;

  const lineStart = text.lastIndexOf('\n', match.index) + 1;
  const start = text.slice(lineStart, match.index).trim() ? match.index : lineStart;
  const end = match.index + match[0].length;
  const found = text.slice(start, end).split('\n');
  const reindent = learnIndentation(olds, found);
  if (!reindent) return undefined;
  const lines = news.map((line, i) => {
    if (i === 0 && readIndent(line) === readIndent(olds[0] ?? '')) {
      return line === olds[0] ? found[0] : readIndent(found[0] ?? '') + line.trimStart();
    }
    const same = olds.indexOf(line, 1);
    if (!line.trim()) return '';
    const indent = reindent(readIndent(line));
    return found[same] ?? (indent === undefined ? undefined : indent + line.trimStart());
  });
  if (lines.includes(undefined)) return undefined;
  // Without its own line break, the replacement also takes the place of the one that was matched.
  if (isEnded && !after.endsWith('\n'))
    return { start, end: end + 1, text: after && lines.join('\n') };
  return { start, end, text: lines.join('\n') };
}

/** Matches `lines` with any spacing outside quotes, but never from or to the middle of a word. */
function makePattern(lines: string[], isEnded: boolean): RegExp {
  const body = lines
    .map((line) =>
      escapeRegExp(line.replaceAll(/^[ \t]+|[ \t]+$/g, '')).replaceAll(
        /("[^"]*"|'[^']*')|[ \t]+/g,
        (_, quoted?: string) => quoted ?? '[ \\t]+',
      ),
    )
    .reduce((all, line) => `${all}[ \\t]*\\n${line && `[ \\t]*${line}`}`);
  const wordEdge = '(?!(?<=[\\p{L}\\p{N}_])[\\p{L}\\p{N}_])';
  // Spaces at an end of the passage stand for that end of a line.
  const start = readIndent(lines[0] ?? '') ? '^[ \\t]*' : wordEdge;
  const end = isEnded || /\S[ \t]+$/.test(lines.at(-1) ?? '') ? '[ \\t]*(?=\\n)' : wordEdge;
  return new RegExp(start + body + end, 'gmu');
}

/** The file's indentation for one of the model's, or undefined if that would be a guess. */
type Reindent = (indent: string) => string | undefined;

/** Maps the model's indentation to the file's. Undefined if its lines are nested differently. */
function learnIndentation(olds: string[], found: string[]): Reindent | undefined {
  const pairs = olds.flatMap((line, i): [theirs: string, ours: string][] =>
    line.trim() ? [[readIndent(line), readIndent(found[i] ?? '')]] : [],
  );
  // The first line is often given without its indentation, and the others with their own.
  if (pairs[0]?.[0] === '' && pairs.slice(1).every(([theirs, ours]) => theirs === ours)) {
    return (indent) => (pairs.length > 1 || pairs[0]?.[1] === '' ? indent : undefined);
  }
  const known = new Map(pairs);
  const levels = [...known].toSorted(([a], [b]) => a.length - b.length);
  const isAlike =
    pairs.every(([theirs, ours]) => known.get(theirs) === ours) &&
    levels.every(([, ours], i) => ours.length > (levels[i - 1]?.[1].length ?? -1));
  if (!isAlike) return undefined;
  const [outer, ourOuter] = levels[0] ?? ['', ''];
  const [inner, ourInner] = levels[1] ?? ['', ''];
  // One step of the model's, and what it is in the file.
  const usesTabs = found.some((line) => line.startsWith('\t'));
  const step = inner.slice(outer.length) || (usesTabs ? '    ' : ' ');
  const ourStep = ourInner.slice(ourOuter.length) || (usesTabs ? '\t' : ' ');
  return (indent) => {
    const [theirs, ours] = levels.findLast(([level]) => indent.startsWith(level)) ?? [];
    const rest = theirs === undefined ? outer.slice(indent.length) : indent.slice(theirs.length);
    // Part of a step has no equal in the file, but for the space that aligns a comment's star.
    if (step !== ourStep && rest.replaceAll(step, '').includes('  ')) return undefined;
    const steps = rest.replaceAll(step, ourStep);
    return ours === undefined
      ? ourOuter.slice(0, Math.max(0, ourOuter.length - steps.length))
      : ours + steps;
  };
}
