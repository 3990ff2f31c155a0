import { escapeRegExp } from '../../base/regexp.ts';

/** A passage of a text, and what takes its place. */
interface Splice {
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
  const endsWithNewline = before.endsWith('\n');
  const [oldLines = [], newLines = []] = [before, after].map((one) =>
    (endsWithNewline ? one.replace(/\n$/, '') : one).split('\n'),
  );
  if (!before.trim() || !oldLines[0]?.trim()) return undefined;
  const pattern = makePattern(oldLines, endsWithNewline);
  const match = pattern.exec(text);
  if (!match) return undefined;
  // A second passage may overlap the first.
  pattern.lastIndex = match.index + readIndent(match[0]).length + 1;
  if (pattern.test(text)) return undefined;

  const lineStart = text.lastIndexOf('\n', match.index) + 1;
  const start = text.slice(lineStart, match.index).trim() ? match.index : lineStart;
  const end = match.index + match[0].length;
  const found = text.slice(start, end).split('\n');
  const reindent = learnIndentation(oldLines, found);
  if (!reindent) return undefined;
  const lines = newLines.map((line, i) => {
    if (i === 0 && readIndent(line) === readIndent(oldLines[0] ?? '')) {
      return line === oldLines[0] ? found[0] : readIndent(found[0] ?? '') + line.trimStart();
    }
    const same = oldLines.indexOf(line, 1);
    if (!line.trim()) return '';
    const indent = reindent(readIndent(line));
    return found[same] ?? (indent === undefined ? undefined : indent + line.trimStart());
  });
  if (lines.includes(undefined)) return undefined;
  // If only `before` ends with a line break, the edit removes that line break from the file.
  if (endsWithNewline && !after.endsWith('\n'))
    return { start, end: end + 1, text: after && lines.join('\n') };
  return { start, end, text: lines.join('\n') };
}

/** Matches `lines` with any spacing outside quotes, but never from or to the middle of a word. */
function makePattern(lines: string[], endsWithNewline: boolean): RegExp {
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
  const end = endsWithNewline || /\S[ \t]+$/.test(lines.at(-1) ?? '') ? '[ \\t]*(?=\\n)' : wordEdge;
  return new RegExp(start + body + end, 'gmu');
}

/** Converts the indentation of a line of the model's to the file's. Undefined if it must guess. */
type Reindent = (indent: string) => string | undefined;

/** Maps the model's indentation to the file's. Undefined if its lines are nested differently. */
function learnIndentation(oldLines: string[], found: string[]): Reindent | undefined {
  const pairs = oldLines.flatMap((line, i): [given: string, inFile: string][] =>
    line.trim() ? [[readIndent(line), readIndent(found[i] ?? '')]] : [],
  );
  // The first line is often given without its indentation, and the others with their own.
  if (pairs[0]?.[0] === '' && pairs.slice(1).every(([given, inFile]) => given === inFile)) {
    return (indent) => (pairs.length > 1 || pairs[0]?.[1] === '' ? indent : undefined);
  }
  const known = new Map(pairs);
  const levels = [...known].toSorted(([a], [b]) => a.length - b.length);
  const isNestedAlike =
    pairs.every(([given, inFile]) => known.get(given) === inFile) &&
    levels.every(([, inFile], i) => inFile.length > (levels[i - 1]?.[1].length ?? -1));
  if (!isNestedAlike) return undefined;
  const [outer, fileOuter] = levels[0] ?? ['', ''];
  const [inner, fileInner] = levels[1] ?? ['', ''];
  // One level of indentation, as the model writes it and as the file does.
  const usesTabs = found.some((line) => line.startsWith('\t'));
  const step = inner.slice(outer.length) || (usesTabs ? '    ' : ' ');
  const fileStep = fileInner.slice(fileOuter.length) || (usesTabs ? '\t' : ' ');
  return (indent) => {
    const [given, inFile] = levels.findLast(([level]) => indent.startsWith(level)) ?? [];
    const rest = given === undefined ? outer.slice(indent.length) : indent.slice(given.length);
    // Part of a level cannot be converted, except one space, as before a block comment's `*`.
    if (step !== fileStep && rest.replaceAll(step, '').includes('  ')) return undefined;
    const steps = rest.replaceAll(step, fileStep);
    return inFile === undefined
      ? fileOuter.slice(0, Math.max(0, fileOuter.length - steps.length))
      : inFile + steps;
  };
}
