import type { Content } from '../../base/disk.ts';
import { decode } from '../../base/encoding.ts';
import { withLf } from './format.ts';
import { diffLines, type Span, splitLines } from './lines.ts';

const CONTEXT = 3;

/** Changes that are close enough to be read, and decided on, together. */
export interface Hunk {
  spans: Span[];
  /** As a unified diff shows it, from its `@@` line on. */
  format: () => string;
  /** The spans, each with the text that it removes and adds. */
  quote: () => (Span & { removed: string; added: string })[];
  /** A hunk for each span. */
  split: () => Hunk[];
}

export function diffHunks(before: string[], after: string[], context: number = CONTEXT): Hunk[] {
  const groups: [Span, ...Span[]][] = [];
  for (const span of diffLines(before, after)) {
    const group = groups.at(-1);
    if (group && span.start - (group.at(-1)?.end ?? 0) <= 2 * context) group.push(span);
    else groups.push([span]);
  }
  const makeHunk = (spans: [Span, ...Span[]]): Hunk => ({
    spans,
    format: () => formatHunk(before, after, spans, context),
    quote: () =>
      spans.map((span) => ({
        ...span,
        removed: before.slice(span.start, span.end).join(''),
        added: after.slice(span.newStart, span.newEnd).join(''),
      })),
    split: () => spans.map((span) => makeHunk([span])),
  });
  return groups.map(makeHunk);
}

export function unifiedDiff(oldText: string, newText: string, context?: number): string {
  return diffHunks(splitLines(oldText), splitLines(newText), context)
    .map(({ format }) => format())
    .join('');
}

function formatHunk(
  before: string[],
  after: string[],
  spans: [Span, ...Span[]],
  context: number,
): string {
  const marked = (mark: string, lines: string[]): string =>
    lines
      .map((line) => mark + line + (line.endsWith('\n') ? '' : '\n\\ No newline at end of file\n'))
      .join('');
  const range = (from: number, count: number): string => `${count ? from + 1 : from},${count}`;
  const from = Math.max(0, spans[0].start - context);
  let [body, done, growth] = ['', from, 0];
  for (const { start, end, newStart, newEnd } of spans) {
    body += marked(' ', before.slice(done, start)) + marked('-', before.slice(start, end));
    body += marked('+', after.slice(newStart, newEnd));
    growth += newEnd - newStart - (end - start);
    done = end;
  }
  const to = Math.min(before.length, done + context);
  const newFrom = from + spans[0].newStart - spans[0].start;
  const header = `@@ -${range(from, to - from)} +${range(newFrom, to - from + growth)} @@\n`;
  return header + body + marked(' ', before.slice(done, to));
}

/** A file as a person reads it: empty if missing, undefined if binary. */
export function readableText(content: Content, charset?: string): string | undefined {
  const text = content ? decode(content, charset)?.text : '';
  return text && withLf(text).toWellFormed();
}

/** The hunks between two versions of a file, as a person reads them. */
export function readableDiff(
  before: Content,
  after: Content,
  charset?: string,
  context?: number,
): string {
  return unifiedDiff(
    readableText(before, charset) ?? '',
    readableText(after, charset) ?? '',
    context,
  );
}
