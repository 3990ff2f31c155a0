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
  const pattern = olds
    .map((line) =>
      line
        .replaceAll(/^[ \t]+|[ \t]+$/g, '')
        .replaceAll(/[$()*+.?[\\\]^{|}]/g, '\\$&')
        .replaceAll(/[ \t]+/g, '[ \\t]+'),
    )
    .reduce((all, line) => `${all}[ \\t]*\\n${line && `[ \\t]*${line}`}`);
  const [match, another] = text.matchAll(
    new RegExp(pattern + (isEnded ? '[ \\t]*(?=\\n)' : ''), 'g'),
  );
  if (!match || another) return undefined;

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
    return line.trim() ? (found[same] ?? reindent(readIndent(line)) + line.trimStart()) : '';
  });
  // Without its own line break, the replacement also takes the place of the one that was matched.
  if (isEnded && !after.endsWith('\n'))
    return { start, end: end + 1, text: after && lines.join('\n') };
  return { start, end, text: lines.join('\n') };
}

/** Maps the model's indentation to the file's. Undefined if its lines are nested differently. */
function learnIndentation(
  olds: string[],
  found: string[],
): ((indent: string) => string) | undefined {
  const known = new Map<string, string>();
  for (const [i, line] of olds.entries()) {
    const [theirs, ours] = [readIndent(line), readIndent(found[i] ?? '')];
    if (i === 0 || !line.trim()) continue;
    if ((known.get(theirs) ?? ours) !== ours) return undefined;
    known.set(theirs, ours);
  }
  // The first line is often given without its indentation, so it counts last.
  const first = readIndent(olds[0] ?? '');
  if (!known.has(first)) known.set(first, readIndent(found[0] ?? ''));
  const levels = [...known].toSorted(([a], [b]) => a.length - b.length);
  const [outer, ourOuter] = levels[0] ?? ['', ''];
  const [inner, ourInner] = levels[1] ?? ['', ''];
  // One step of the model's, and what it is in the file.
  const usesTabs = found.some((line) => line.startsWith('\t'));
  const step = inner.slice(outer.length) || (usesTabs ? '    ' : ' ');
  const ourStep = ourInner.slice(ourOuter.length) || (usesTabs ? '\t' : ' ');
  return (indent) => {
    const [theirs, ours] = levels.findLast(([level]) => indent.startsWith(level)) ?? [];
    if (theirs !== undefined) return ours + indent.slice(theirs.length).replaceAll(step, ourStep);
    const lost = outer.slice(indent.length).replaceAll(step, ourStep).length;
    return ourOuter.slice(0, Math.max(0, ourOuter.length - lost));
  };
}
