import { diffArrays } from 'diff/lib/diff/array.js';
import { LIMITS } from '../../base/limits.ts';

/** Lines `start` to `end` (exclusive) of the old text became `newStart` to `newEnd` of the new. */
export interface Hunk {
  start: number;
  end: number;
  newStart: number;
  newEnd: number;
}

/** Splits after each `ending`, so that the lines join back to `text`. */
export function splitLines(text: string, ending: string = '\n'): string[] {
  const lines: string[] = [];
  for (let start = 0; start < text.length;) {
    const end = text.indexOf(ending, start) + 1 || text.length;
    lines.push(text.slice(start, end));
    start = end;
  }
  return lines;
}

/** The differences between two lists of lines, in order. Its time is bounded for any input. */
export function diffLines(before: string[], after: string[]): Hunk[] {
  const whole = { start: 0, end: before.length, newStart: 0, newEnd: after.length };
  const span = trim(before, after, whole);
  let budget: number = LIMITS.diffEdits ** 2 * 4;
  const search = (within: Hunk): Hunk[] | undefined => {
    const { start, end, newStart, newEnd } = within;
    if (start === end || newStart === newEnd) return isEmpty(within) ? [] : [within];
    const maxEditLength = Math.min(LIMITS.diffEdits, end - start + newEnd - newStart);
    // Finding D edits costs up to D squared.
    if (maxEditLength > 50 && (budget -= maxEditLength ** 2) < 0) return undefined;
    return shortestEdit(before, after, within, maxEditLength);
  };
  return (
    search(span) ??
    betweenAnchors(before, after, span)
      .map((gap) => trim(before, after, gap))
      .flatMap((gap) => search(gap) ?? [gap])
  );
}

function isEmpty(hunk: Hunk): boolean {
  return hunk.start === hunk.end && hunk.newStart === hunk.newEnd;
}

function trim(before: string[], after: string[], { start, end, newStart, newEnd }: Hunk): Hunk {
  while (start < end && newStart < newEnd && before[start] === after[newStart]) {
    start++;
    newStart++;
  }
  while (start < end && newStart < newEnd && before[end - 1] === after[newEnd - 1]) {
    end--;
    newEnd--;
  }
  return { start, end, newStart, newEnd };
}

function shortestEdit(
  before: string[],
  after: string[],
  span: Hunk,
  maxEditLength: number,
): Hunk[] | undefined {
  const changes = diffArrays(
    before.slice(span.start, span.end),
    after.slice(span.newStart, span.newEnd),
    { maxEditLength },
  );
  if (!changes) return undefined;
  const hunks: Hunk[] = [];
  let open = emptyAt(span.start, span.newStart);
  for (const { added, removed, count } of changes) {
    if (added) open.newEnd += count;
    else if (removed) open.end += count;
    else {
      hunks.push(open);
      open = emptyAt(open.end + count, open.newEnd + count);
    }
  }
  return [...hunks, open].filter((hunk) => !isEmpty(hunk));
}

function emptyAt(start: number, newStart: number): Hunk {
  return { start, end: start, newStart, newEnd: newStart };
}

/** Cuts `span` at lines that occur once on each side and in the same order. */
function betweenAnchors(before: string[], after: string[], span: Hunk): Hunk[] {
  const inAfter = uniqueLines(after, span.newStart, span.newEnd);
  const gaps: Hunk[] = [];
  let { start, newStart } = span;
  for (const [line, end] of uniqueLines(before, span.start, span.end)) {
    const newEnd = inAfter.get(line) ?? -1;
    if (end < 0 || newEnd < newStart) continue;
    gaps.push({ start, end, newStart, newEnd });
    [start, newStart] = [end + 1, newEnd + 1];
  }
  return [...gaps, { ...span, start, newStart }];
}

/** Where each line is, or -1 if it is repeated. */
function uniqueLines(lines: string[], start: number, end: number): Map<string, number> {
  const places = new Map<string, number>();
  lines.slice(start, end).forEach((line, i) => places.set(line, places.has(line) ? -1 : start + i));
  return places;
}
