// Nothing says which accepts git has already, since the user can commit by any means. So that is read
// from the last commit's time and text.
import { type Content, sameContent } from '../../base/disk.ts';
import { carryExactly } from '../text/carry.ts';
import { diffLines, splitLines } from '../text/lines.ts';
import { type Change, merge } from '../text/merge.ts';

export interface Accept extends Change {
  time: number;
}

/** A file as the last commit that changed it has it. Git's times are in whole seconds. */
export interface Committed {
  content: Content;
  time: number;
}

/**
 * The committed text, followed by the text after each accept that it lacks, unless the user has
 * reverted that. Undefined if an accept changes lines that are not committed.
 */
export function applyMissing(
  all: Accept[],
  committed: Committed,
  working: Content,
): Content[] | undefined {
  const accepts = all.slice(0, all.findLastIndex((accept) => !isReverted(accept, working)) + 1);
  /** The user's text as it was next seen: at the next accept, or now. */
  const textAfter = (i: number): Content => (accepts[i + 1] ?? { base: working }).base;
  // A commit that has an accept has those before it too. If the user has rewritten an accept's
  // lines, it cannot be found in the commit, so there the time alone decides.
  const lastCommitted = accepts.findLastIndex(
    (accept, i) =>
      (committed.time + 1000 > accept.time && hasAdded(accept, committed.content) === true) ||
      (committed.time > accept.time &&
        hasAdded(accept, textAfter(i)) === false &&
        !isReverted(accept, textAfter(i))),
  );
  const texts = [committed.content];
  for (const [i, accept] of accepts.entries()) {
    if (i <= lastCommitted || isReverted(accept, textAfter(i))) continue;
    const text = carry(accept, texts.at(-1) ?? null);
    if (text !== undefined) texts.push(text);
    else if (committed.time <= accept.time || hasAdded(accept, textAfter(i))) return undefined;
  }
  return texts;
}

function listLines(content: Content): string[] {
  return splitLines(content?.toString('latin1') ?? '');
}

/** Whether `text` has all the lines that an accept added, or undefined if it added none. */
function hasAdded({ base, proposed }: Change, text: Content): boolean | undefined {
  const lines = listLines(proposed);
  const added = diffLines(listLines(base), lines).filter((span) => span.newStart < span.newEnd);
  if (added.length === 0) return undefined;
  const gone = diffLines(lines, listLines(text)).filter(({ start, end }) => start < end);
  return added.every(({ newStart, newEnd }) =>
    gone.every(({ start, end }) => end <= newStart || newEnd <= start),
  );
}

/** Whether `next` lacks the change, as after a revert by hand or a switch to another branch. */
function isReverted({ base, proposed, charset }: Change, next: Content): boolean {
  const { result, conflict } = merge({ base: proposed, proposed: base, charset }, next);
  return !conflict && sameContent(result, next);
}

function carry({ base, proposed, charset }: Change, text: Content): Content | undefined {
  if (sameContent(text, base) || sameContent(text, proposed)) return proposed;
  return base && proposed && text ? carryExactly(base, proposed, text, charset) : undefined;
}
