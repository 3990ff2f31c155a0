import { diffArrays } from 'diff/lib/diff/array.js';
import { LIMITS } from '../../base/limits.ts';

/** Lines `start` to `end` (exclusive) of the old text became `newStart` to `newEnd` of the new. */
export interface Span {
  start: number;
  end: number;
  newStart: number;
  newEnd: number;
}

/** A search for this many edits is so quick that it does not count against the budget. */
const FEW_EDITS = 50;

/** A text, with a 1 for each line that the other text lacks. */
interface Side {
  lines: string[];
  changed: Uint8Array;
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

/**
 * The differences between two lists of lines, in order. Where repeated lines let a change stand in
 * several places, it always gets the same one. The time is bounded for any input.
 */
export function diffLines(before: string[], after: string[]): Span[] {
  const whole = { start: 0, end: before.length, newStart: 0, newEnd: after.length };
  if ((before.length === 0) !== (after.length === 0)) return [whole];
  const old = { lines: before, changed: new Uint8Array(before.length) };
  const fresh = { lines: after, changed: new Uint8Array(after.length) };
  markChanges(old, fresh, whole);
  slideChanges(old, fresh);
  slideChanges(fresh, old);
  return listSpans(old, fresh);
}

function listSpans(old: Side, fresh: Side): Span[] {
  const find = ({ changed }: Side, mark: number, from: number): number => {
    const at = changed.indexOf(mark, from);
    return at < 0 ? changed.length : at;
  };
  const spans: Span[] = [];
  /** Each side's next changed line. */
  let [next, newNext] = [-1, -1];
  for (let end = 0, newEnd = 0; ;) {
    if (next < end) next = find(old, 1, end);
    if (newNext < newEnd) newNext = find(fresh, 1, newEnd);
    const kept = Math.min(next - end, newNext - newEnd);
    const [start, newStart] = [end + kept, newEnd + kept];
    [end, newEnd] = [find(old, 0, start), find(fresh, 0, newStart)];
    if (start === end && newStart === newEnd) return spans;
    spans.push({ start, end, newStart, newEnd });
  }
}

/** The same difference, from the new text to the old. */
export function invertSpan({ start, end, newStart, newEnd }: Span): Span {
  return { start: newStart, end: newEnd, newStart: start, newEnd: end };
}

/** How many lines `spans` add and remove. */
export function countLines(spans: Span[]): { added: number; removed: number } {
  return {
    added: spans.reduce((sum, span) => sum + span.newEnd - span.newStart, 0),
    removed: spans.reduce((sum, span) => sum + span.end - span.start, 0),
  };
}

/** How many lines differ between two texts. */
export function distance(before: string[], after: string[]): number {
  const { added, removed } = countLines(diffLines(before, after));
  return added + removed;
}

/** Where each line is, or -1 if it is repeated. */
export function indexLines(lines: string[]): Map<string, number> {
  const places = new Map<string, number>();
  lines.forEach((line, i) => places.set(line, places.has(line) ? -1 : i));
  return places;
}

/** Searches the whole texts, or if that takes too long, each gap between lines that are unique. */
function markChanges(old: Side, fresh: Side, whole: Span): void {
  let budget = LIMITS.diffEdits ** 2 * 4;
  /** Leaves all of `within` marked, and gives false, if the search would take too long. */
  const search = (within: Span): boolean => {
    old.changed.fill(0, within.start, within.end);
    fresh.changed.fill(0, within.newStart, within.newEnd);
    const { start, end, newStart, newEnd } = trim(old.lines, fresh.lines, within);
    old.changed.fill(1, start, end);
    fresh.changed.fill(1, newStart, newEnd);
    if (start === end || newStart === newEnd) return true;
    const [a, b] = [old.lines.slice(start, end), fresh.lines.slice(newStart, newEnd)];
    // A line that one side lacks is changed for certain, and would only slow the search down.
    const [inA, inB] = [sharedPlaces(a, b), sharedPlaces(b, a)];
    const edits = Math.min(LIMITS.diffEdits, inA.length + inB.length);
    // Finding D edits costs up to D squared.
    if (edits > FEW_EDITS && (budget -= edits ** 2) < 0) return false;
    const [sharedA, sharedB] = [inA.map((i) => a[i]), inB.map((j) => b[j])];
    return matchLines(sharedA, sharedB, edits, (i, j) => {
      old.changed[start + (inA[i] ?? 0)] = 0;
      fresh.changed[newStart + (inB[j] ?? 0)] = 0;
    });
  };
  if (search(whole)) return;
  for (const side of [old, fresh]) side.changed.fill(0);
  for (const gap of splitAtUniqueLines(old.lines, fresh.lines)) search(gap);
}

/** Calls `onMatch` for each pair of lines that a shortest edit keeps, unless that takes more than `edits`. */
function matchLines<T>(
  a: T[],
  b: T[],
  edits: number,
  onMatch: (i: number, j: number) => void,
): boolean {
  const runs = diffArrays(a, b, { maxEditLength: edits });
  let [i, j] = [0, 0];
  for (const { added, removed, count } of runs ?? []) {
    if (!added && !removed) for (let k = 0; k < count; k++) onMatch(i + k, j + k);
    if (!added) i += count;
    if (!removed) j += count;
  }
  return runs !== undefined;
}

function trim(before: string[], after: string[], { start, end, newStart, newEnd }: Span): Span {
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

/** The places of those `lines` that `others` has too. */
function sharedPlaces(lines: string[], others: string[]): number[] {
  const known = new Set(others);
  return [...lines.keys()].filter((i) => known.has(lines[i] ?? ''));
}

/** The gaps in the longest chain of lines that occur once on each side, in the same order. */
function splitAtUniqueLines(before: string[], after: string[]): Span[] {
  interface Link {
    at: number;
    newAt: number;
    previous?: Link;
  }
  const inAfter = indexLines(after);
  /** For each length, the chain that ends earliest. */
  const chains: Link[] = [];
  for (const [line, at] of indexLines(before)) {
    const newAt = inAfter.get(line) ?? -1;
    if (at < 0 || newAt < 0) continue;
    let [low, high] = [0, chains.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((chains[middle]?.newAt ?? 0) < newAt) low = middle + 1;
      else high = middle;
    }
    chains[low] = { at, newAt, previous: chains[low - 1] };
  }
  const gaps: Span[] = [];
  let [end, newEnd] = [before.length, after.length];
  for (let link = chains.at(-1); link; link = link.previous) {
    gaps.push({ start: link.at + 1, end, newStart: link.newAt + 1, newEnd });
    [end, newEnd] = [link.at, link.newAt];
  }
  return [...gaps, { start: 0, end, newStart: 0, newEnd }];
}

/**
 * Moves each run of changed lines as far as equal lines allow, joining the runs that it meets. It
 * comes to rest opposite a change of the other side, else after a blank line, else at the bottom.
 */
function slideChanges({ lines, changed }: Side, other: Side): void {
  /** For each change of the other side, how many unchanged lines come before it. */
  const opposite = new Set<number>();
  for (let at = -1, count = 0; (at = other.changed.indexOf(1, at + 1)) >= 0; count++) {
    opposite.add(at - count);
  }
  /** How many unchanged lines come before the run from `start` to `end`. */
  let kept = 0;
  let [start, end] = [0, 0];
  const moveUp = (): void => {
    changed[--start] = 1;
    changed[--end] = 0;
    kept--;
    while (changed[start - 1]) start--;
  };
  const moveDown = (): void => {
    changed[start++] = 0;
    changed[end++] = 1;
    kept++;
    while (changed[end]) end++;
  };
  const rank = (): number => (opposite.has(kept) ? 2 : lines[end - 1]?.trim() === '' ? 1 : 0);

  while ((start = changed.indexOf(1, end)) >= 0) {
    kept += start - end;
    for (end = start; changed[end];) end++;
    let best = { end, rank: 0 };
    for (let size = 0; size !== end - start;) {
      size = end - start;
      while (start > 0 && lines[start - 1] === lines[end - 1]) moveUp();
      best = { end, rank: rank() };
      while (end < lines.length && lines[start] === lines[end]) {
        moveDown();
        if (rank() >= best.rank) best = { end, rank: rank() };
      }
    }
    while (end > best.end) moveUp();
  }
}
