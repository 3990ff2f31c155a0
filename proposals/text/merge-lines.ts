import { diffLines, distance, indexLines, type Span, splitLines } from './lines.ts';

export const CONFLICT_START = '<<<<<<< yours';

export interface Merged<T> {
  result: T;
  conflict: boolean;
}

/** The same part of the base, of the user's text and of the proposal. */
type Versions = [base: string[], mine: string[], theirs: string[]];

type SideChange = Span & { lines: string[] };

/** Text that is merged, or lines that both sides changed. */
type Piece = string | { yours: string; proposal: string };

/**
 * Carries the change from `base` to `theirs` over to `mine`. A conflict is marked, or with
 * `keepMine` is left as the user has it.
 */
export function mergeText(
  base: string,
  mine: string,
  theirs: string,
  keepMine: boolean = false,
): Merged<string> {
  const eol = /\r?\n/.exec(mine)?.[0] ?? '\n';
  const ended = (text: string): string => (text === '' || text.endsWith('\n') ? text : text + eol);
  const show = (piece: Piece): string => {
    if (typeof piece === 'string') return piece;
    if (keepMine) return piece.yours;
    return `${CONFLICT_START}${eol}${ended(piece.yours)}=======${eol}${ended(piece.proposal)}>>>>>>> proposal${eol}`;
  };
  const pieces = mergeLines([splitLines(base), splitLines(mine), splitLines(theirs)]);
  return { result: pieces.map(show).join(''), conflict: !pieces.every(isText) };
}

function mergeLines(versions: Versions): Piece[] {
  const [base, mine, theirs] = versions;
  const changes = listChanges(versions);
  const [byUser = [], byProposal = []] = [mine, theirs].map((side) =>
    changes
      .filter(({ lines }) => lines === side)
      .flatMap(({ start, end, newStart, newEnd }) => [
        ...base.slice(start, end),
        ...side.slice(newStart, newEnd),
      ]),
  );
  const touched = new Set(byUser);
  // With no changed line in common the sides share no change, so none can land twice.
  if (!byProposal.some((line) => touched.has(line))) return mergeChanges(versions, changes);
  return splitAtAnchors(versions, diffLines(mine, theirs)).flatMap(mergeSection);
}

function isText(piece: Piece): piece is string {
  return typeof piece === 'string';
}

/**
 * Cuts the texts at lines that each has just once, that neither side changed, and that are not in
 * the spans `avoided` of mine. No other cut is safe, since repeated lines can make two diffs
 * disagree on where one and the same change lies.
 */
function splitAtAnchors([base, mine, theirs]: Versions, avoided: Span[] = []): Versions[] {
  const pick = (lines: string[], spans: Span[]): string[] =>
    spans.flatMap(({ start, end }) => lines.slice(start, end));
  const changes = [...diffLines(base, mine), ...diffLines(base, theirs)];
  const moved = new Set([...pick(base, changes), ...pick(mine, avoided)]);
  const [inMine, inTheirs] = [indexLines(mine), indexLines(theirs)];
  const sections: Versions[] = [];
  let [b, m, t] = [0, 0, 0];
  for (const [line, at] of indexLines(base)) {
    const [atMine, atTheirs] = [inMine.get(line) ?? -1, inTheirs.get(line) ?? -1];
    if (at < 0 || atMine < 0 || atTheirs < 0 || moved.has(line)) continue;
    sections.push([base.slice(b, at), mine.slice(m, atMine), theirs.slice(t, atTheirs)]);
    sections.push([[line], [line], [line]]);
    [b, m, t] = [at + 1, atMine + 1, atTheirs + 1];
  }
  return [...sections, [base.slice(b), mine.slice(m), theirs.slice(t)]];
}

function mergeSection(section: Versions): Piece[] {
  const whole = combineSides(section);
  if (whole !== undefined) return [whole];
  return splitAtAnchors(section).flatMap((part) => {
    const combined = combineSides(part);
    if (combined !== undefined) return combined;
    const pieces = mergeChanges(part, listChanges(part));
    if (!pieces.every(isText) || !doublesChange(part, splitLines(pieces.join('')))) return pieces;
    return { yours: part[1].join(''), proposal: part[2].join('') };
  });
}

/**
 * Merges by comparing the two sides directly, so that a change which both have is never seen.
 * Gives undefined unless each difference is plainly the work of one side.
 */
function combineSides([base, mine, theirs]: Versions): string | undefined {
  const [old, yours, proposal] = [base, mine, theirs].map((lines) => lines.join(''));
  if (yours === old || yours === proposal) return proposal;
  if (proposal === old) return yours;
  const [byUser, byProposal] = [diffLines(base, mine), diffLines(base, theirs)];
  const touches = (changes: Span[], from: number, to: number): boolean =>
    changes.some(({ newStart, newEnd }) => newStart <= to && from <= newEnd);
  let [result, done] = ['', 0];
  for (const { start, end, newStart, newEnd } of diffLines(mine, theirs)) {
    if (!touches(byProposal, newStart, newEnd)) continue;
    if (touches(byUser, start, end)) return undefined;
    result += mine.slice(done, start).join('') + theirs.slice(newStart, newEnd).join('');
    done = end;
  }
  result += mine.slice(done).join('');
  const lines = splitLines(result);
  // A result that keeps all of a side's changes is as far from the base as by way of that side.
  const undoesNothing = (side: string[]): boolean =>
    distance(base, side) + distance(side, lines) <= distance(base, lines);
  const isSound = undoesNothing(mine) && undoesNothing(theirs);
  return isSound && !losesLine([base, mine, theirs], lines) ? result : undefined;
}

/**
 * Whether `result` has a line less often than the two sides' deletions explain. That happens where
 * each side adds a block beside an old one, and their diff pairs the old block with the new ones.
 */
function losesLine(versions: Versions, result: string[]): boolean {
  const counts = new Map<string, number[]>();
  for (const [i, lines] of [...versions, result].entries()) {
    for (const line of lines) {
      const count = counts.get(line) ?? [0, 0, 0, 0];
      counts.set(line, count.with(i, (count[i] ?? 0) + 1));
    }
  }
  return [...counts.values()].some(
    ([base = 0, mine = 0, theirs = 0, left = 0]) =>
      left < Math.min(mine, theirs, mine + theirs - base),
  );
}

/** Whether all that one change brings is on the other side too, and is in `result` twice. */
function doublesChange([base, ...sides]: Versions, result: string[]): boolean {
  const old = new Set(base);
  const count = (lines: string[], line: string): number =>
    lines.filter((one) => one === line).length;
  const isDoubled = (line: string): boolean =>
    sides.every((side) => side.includes(line) && count(result, line) > count(side, line));
  return sides.some((side) =>
    diffLines(base, side).some(({ newStart, newEnd }) => {
      const words = side
        .slice(newStart, newEnd)
        .filter((line) => !old.has(line) && /\w/.test(line));
      return words.length > 0 && words.every(isDoubled);
    }),
  );
}

/** Each side's changes to the base, in order, with the lines of the side that made them. */
function listChanges([base, ...sides]: Versions): SideChange[] {
  return sides
    .flatMap((lines) => diffLines(base, lines).map((span) => ({ ...span, lines })))
    .toSorted((a, b) => a.start - b.start || a.end - b.end);
}

/** The classic merge: both sides' changes, with a conflict where they meet. */
function mergeChanges([base, ...sides]: Versions, changes: SideChange[]): Piece[] {
  const pieces: Piece[] = [];
  let done = 0;
  for (const { start, end, members } of cluster(changes)) {
    const [yours, proposal] = sides.map((lines) => {
      const own = members.filter((change) => change.lines === lines);
      const [first, last] = [own[0], own.at(-1)];
      if (!first || !last) return undefined;
      return lines
        .slice(first.newStart - (first.start - start), last.newEnd + end - last.end)
        .join('');
    });
    const agree = yours === undefined || proposal === undefined || yours === proposal;
    pieces.push(base.slice(done, start).join(''));
    pieces.push(agree ? (yours ?? proposal ?? '') : { yours, proposal });
    done = end;
  }
  return [...pieces, base.slice(done).join('')];
}

interface Cluster<T> {
  start: number;
  end: number;
  members: T[];
}

/** Groups changes that overlap, or that touch where one is an insertion and so has no order. */
function cluster<T extends Span>(changes: T[]): Cluster<T>[] {
  const inserts = (span: Span): boolean => span.start === span.end;
  const clusters: Cluster<T>[] = [];
  for (const change of changes) {
    const last = clusters.at(-1);
    const previous = last?.members.at(-1);
    const touches =
      change.start === last?.end &&
      (inserts(change) || (previous?.start === change.start && inserts(previous)));
    if (last && (change.start < last.end || touches)) {
      last.end = Math.max(last.end, change.end);
      last.members.push(change);
    } else {
      clusters.push({ start: change.start, end: change.end, members: [change] });
    }
  }
  return clusters;
}
