import { applyPermissions } from '../../base/disk.ts';
import { errorMessage, Failure } from '../../base/errors.ts';
import { isLink, linkTarget } from '../../base/link.ts';
import { memoizeWeakly } from '../../base/memo.ts';
import { decodeName } from '../../base/names.ts';
import { decode, encode, type Text, UTF8 } from '../../base/encoding.ts';
import { describeEncoding, detectEndings, endingConverter, withLf } from '../text/format.ts';
import { invertSpan, type Span, splitLines } from '../text/lines.ts';
import { diffHunks, type Hunk } from '../text/unified.ts';
import { findInstall } from './installs.ts';
import type { Review } from './types.ts';

/** All that a review changes: its hunks, and in words whatever they cannot show or do. */
export interface Comparison {
  binary: boolean;
  /** Set if either side is a symbolic link, which also counts as binary. */
  link?: true;
  hunks: Hunk[];
  notes: string[];
}

/** The modes that a new file gets from a usual umask, which are not worth a word. */
const USUAL_MODES = [0o644, 0o664];

const decodeSides = memoizeWeakly(({ current, merged, charset }: Review) =>
  [current, merged].map((bytes) => (bytes ? decode(bytes, charset) : { ...UTF8, text: '' })),
);

/** The lines of the user's text and of the proposal, to which the numbers in spans refer. */
export const listLines = memoizeWeakly((review: Review): [string[], string[]] => {
  const [before = [], after = []] = decodeSides(review).map(
    (side) => side && splitLines(withLf(side.text)),
  );
  return [before, after];
});

export const compare = memoizeWeakly((review: Review): Comparison => {
  const { notes, ...rest } = compareContent(review);
  return { ...rest, notes: [...notes, ...(review.surroundings ?? [])] };
});

function compareContent(review: Review): Comparison {
  const link = describeLink(review);
  if (link) return { binary: true, link: true, hunks: [], notes: [link, ...describeMode(review)] };
  const [before, after] = decodeSides(review);
  const hasBoth = review.current !== null && review.merged !== null;
  if (!before || !after) {
    const kind = before ? 'text becomes binary' : 'binary becomes text';
    const notes = hasBoth && (before ?? after) ? [kind] : [];
    return { binary: true, hunks: [], notes: [...notes, ...describeMode(review)] };
  }
  const hunks = diffHunks(...listLines(review));
  const notes = hasBoth ? describeFormat(before, after, hunks) : [];
  const install = findInstall(review.path, review.current, review.merged);
  const steps = install ? [`then run ${install}`] : [];
  return { binary: false, hunks, notes: [...notes, ...describeMode(review), ...steps] };
}

function describeLink({ current, merged }: Review): string | undefined {
  const [from, to] = [current, merged].map((content) => {
    const target = linkTarget(content);
    return target && decodeName(target);
  });
  if (from && to) return from === to ? `leads to ${to}` : `leads to ${to}, no longer to ${from}`;
  if (to) return current ? `the file becomes a link to ${to}` : `leads to ${to}`;
  return from && (merged ? `the link to ${from} becomes a file` : `led to ${from}`);
}

function describeMode({ merged, oldMode, permissions }: Review): string[] {
  const mode = applyPermissions(oldMode ?? 0o644, permissions);
  if (!merged || isLink(merged) || mode === oldMode) return [];
  if (oldMode !== undefined) return [`mode ${oldMode.toString(8)} to ${mode.toString(8)}`];
  return USUAL_MODES.includes(mode) ? [] : [`mode ${mode.toString(8)}`];
}

/** Whether the encoding writes ASCII as ASCII, with nothing before it. */
function isAsciiCompatible({ charset, bom }: Text): boolean {
  return !bom && !charset.startsWith('utf-16');
}

/** ASCII is in any charset, so it has none to change from or to. */
function isAscii(text: Text): boolean {
  return isAsciiCompatible(text) && /^\p{ASCII}*$/u.test(text.text);
}

function describeFormat(before: Text, after: Text, hunks: Hunk[]): string[] {
  const notes: string[] = [];
  const [from, to] = [detectEndings(before.text), detectEndings(after.text)];
  if (from && to && from !== to) {
    notes.push(`line endings ${from} to ${to}`);
  } else if (from === 'mixed') {
    const spans = hunks.flatMap((hunk) => hunk.spans);
    if (splice(before.text, after.text, spans) !== after.text)
      notes.push('some line endings change');
  }
  const isWidened = isAscii(before) && describeEncoding(after) === UTF8.charset;
  const [old, fresh] = [describeEncoding(before), describeEncoding(after)];
  if (old !== fresh && !isWidened && !(isAscii(after) && isAsciiCompatible(before))) {
    notes.push(`encoding ${isAscii(before) ? 'ASCII' : old} to ${fresh}`);
  }
  return notes;
}

/** The parts of `spans` within `lines`. As in a diff, added lines follow the removed ones. */
export function clipSpans(spans: Span[], lines: Span): Span[] {
  return spans.flatMap((span) => {
    const [start, end] = [Math.max(span.start, lines.start), Math.min(span.end, lines.end)];
    const newStart = Math.max(span.newStart, lines.newStart);
    const newEnd = Math.min(span.newEnd, lines.newEnd);
    if (start >= end && newStart >= newEnd) return [];
    return {
      ...(start < end ? { start, end } : { start: span.end, end: span.end }),
      ...(newStart < newEnd
        ? { newStart, newEnd }
        : { newStart: span.newStart, newEnd: span.newStart }),
    };
  });
}

/** The user's text with one hunk of the proposal in it. */
export function takeHunk(review: Review, spans: Span[]): Buffer {
  const [before, after] = decodeSides(review);
  return copySpans(before, after, spans);
}

/** What accepting would give, without one hunk. */
export function dropHunk(review: Review, spans: Span[]): Buffer {
  const [before, after] = decodeSides(review);
  return copySpans(after, before, spans.map(invertSpan));
}

/** The lines that are copied take the line endings and the encoding of `target`. */
function copySpans(target: Text | undefined, source: Text | undefined, spans: Span[]): Buffer {
  if (!target || !source) throw new Failure('A binary file has no hunks.');
  const converted = endingConverter(source.text, target.text)(source.text);
  // A text in ASCII has not settled on a charset yet.
  const isUnsettled = target.charset === UTF8.charset && isAscii(target);
  const charset =
    isUnsettled && !source.charset.startsWith('utf-16') ? source.charset : target.charset;
  try {
    return encode(splice(target.text, converted, spans), { charset, bom: target.bom });
  } catch (error) {
    throw new Failure(`This hunk cannot be decided by itself: ${errorMessage(error)}`);
  }
}

function splice(target: string, source: string, spans: Span[]): string {
  const [lines = [], others = []] = [target, source].map((text) =>
    splitLines(text, text.includes('\n') ? '\n' : '\r'),
  );
  const ending = /\r\n|\n|\r/.exec(target + source)?.[0] ?? '\n';
  let [result, done] = ['', 0];
  // With a part of a hunk, a last line that has no ending can come to be followed by another.
  const add = (more: string[]): void => {
    const lacksEnding = result !== '' && more.length > 0 && !'\r\n'.includes(result.slice(-1));
    result += (lacksEnding ? ending : '') + more.join('');
  };
  for (const { start, end, newStart, newEnd } of spans) {
    add(lines.slice(done, start));
    add(others.slice(newStart, newEnd));
    done = end;
  }
  add(lines.slice(done));
  return result;
}
