import { diffLines, invertSpan, type Span } from './lines.ts';

const TOKEN = /[\p{L}\p{N}_]+|[^\S\n]+|[^]/gu;
const MOST_CHARS = 20_000;

/** From one character up to another, counted from 0 as Emacs counts them. */
export type Range = [number, number];

/** The words that differ between two texts. If most do, or the texts are long, none is named. */
export function findChangedWords(before: string, after: string): [Range[], Range[]] {
  if (before.length + after.length > MOST_CHARS) return [[], []];
  const [old, fresh] = [before.match(TOKEN) ?? [], after.match(TOKEN) ?? []];
  const spans = diffLines(old, fresh);
  const changed = spans.reduce(
    (sum, { start, end }) => sum + old.slice(start, end).join('').trim().length,
    0,
  );
  if (changed > before.replaceAll(/\s/g, '').length * 0.75) return [[], []];
  return [toRanges(old, spans), toRanges(fresh, spans.map(invertSpan))];
}

function toRanges(tokens: string[], spans: Span[]): Range[] {
  const offsets = [0];
  for (const token of tokens) offsets.push((offsets.at(-1) ?? 0) + Array.from(token).length);
  return spans
    .filter(({ start, end }) => start < end)
    .map(({ start, end }) => [offsets[start] ?? 0, offsets[end] ?? 0]);
}
