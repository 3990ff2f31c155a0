import { basename } from 'node:path';
import { LIMITS } from '../../base/limits.ts';
import { isLink } from '../../base/link.ts';
import { memoizeWeakly } from '../../base/memo.ts';
import { digest } from '../../base/paths.ts';

export interface NamedContent {
  path: string;
  content: Buffer;
}

/** The share of a file that must be the same for it to count as moved. It is git's. */
const ALIKE = 0.5;

export const digestContent = memoizeWeakly<Buffer, string>(digest);

/** Pairs each new file with the file that it was moved from, edited or not: new path to old. */
export function matchMoves(gone: NamedContent[], made: NamedContent[]): Map<string, string> {
  const moves = new Map<string, string>();
  const moved = new Set<string>();
  const pair = (old: NamedContent, fresh: NamedContent): void => {
    if (moved.has(old.path) || moves.has(fresh.path)) return;
    moves.set(fresh.path, old.path);
    moved.add(old.path);
  };
  const pairWithin = (key: (file: NamedContent) => string, isExact: boolean): void => {
    const groups = new Map<string, [NamedContent[], NamedContent[]]>();
    for (const [side, files] of [gone, made].entries()) {
      for (const file of files.filter(({ path }) => !moved.has(path) && !moves.has(path))) {
        const group = groups.get(key(file)) ?? [[], []];
        group[side]?.push(file);
        groups.set(key(file), group);
      }
    }
    for (const [olds, news] of groups.values()) {
      const pairs = isExact ? pairInOrder(olds, news) : rankByLikeness(olds, news);
      for (const [old, fresh] of pairs) pair(old, fresh);
    }
  };
  if (gone.length === 0 || made.length === 0) return moves;
  pairWithin(({ path, content }) => digestContent(content) + basename(path), true);
  // All empty files are equal, so only its name can pair one.
  pairWithin(({ path, content }) => (content.length > 0 ? digestContent(content) : path), true);
  pairWithin(({ path }) => basename(path), false);
  pairWithin(() => '', false);
  return moves;
}

type Pair = [old: NamedContent, fresh: NamedContent];

function pairInOrder(olds: NamedContent[], news: NamedContent[]): Pair[] {
  return olds.flatMap((old, i): Pair[] => (news[i] ? [[old, news[i]]] : []));
}

/** The pairs that are alike, the most alike first. */
function rankByLikeness(olds: NamedContent[], news: NamedContent[]): Pair[] {
  if (olds.length * news.length > LIMITS.renamePairs) return [];
  return olds
    .flatMap((old) => news.map((fresh) => ({ old, fresh, score: likeness(old, fresh) })))
    .filter(({ score }) => score >= ALIKE)
    .toSorted((a, b) => b.score - a.score)
    .map(({ old, fresh }) => [old, fresh]);
}

function likeness({ content: a }: NamedContent, { content: b }: NamedContent): number {
  const size = Math.max(a.length, b.length);
  if (isLink(a) || isLink(b)) return 0;
  if (size === 0 || Math.min(a.length, b.length) < size * ALIKE) return 0;
  const others = weighLines(b);
  let shared = 0;
  for (const [line, bytes] of weighLines(a)) shared += Math.min(bytes, others.get(line) ?? 0);
  return shared / size;
}

/** How many bytes each line makes up. A long line counts in pieces. */
const weighLines = memoizeWeakly((content: Buffer) => {
  const weights = new Map<string, number>();
  for (const [piece] of content.toString('latin1').matchAll(/[^\n]{1,64}\n?|\n/g)) {
    const line = piece.trimEnd();
    weights.set(line, (weights.get(line) ?? 0) + piece.length);
  }
  return weights;
});
