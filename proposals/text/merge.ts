import { isAscii } from 'node:buffer';
import { type Content, sameContent } from '../../base/disk.ts';
import { Failure } from '../../base/errors.ts';
import { memoizeWeakly } from '../../base/memo.ts';
import { decode, encode } from '../../base/encoding.ts';
import { describeEncoding, endingConverter } from './format.ts';
import { distance, splitLines } from './lines.ts';
import { CONFLICT_START, type Merged, mergeText } from './merge-lines.ts';

/** A change to one file. */
export interface Change {
  /** The user's text that the change was made from. */
  base: Content;
  /** The base with the hunks that the user has copied into their buffer, but not accepted. */
  taken?: Buffer;
  proposed: Content;
  charset?: string;
}

/**
 * Carries a change over to `current`. Conflicting lines are marked; where whole files conflict
 * (binary, deleted), the result is the proposal.
 */
export function merge(change: Change, current: Content): Merged<Content> {
  const { proposed, charset } = change;
  const base = nearestBase(change, current);
  if (sameContent(base, current)) return { result: proposed, conflict: false };
  if (sameContent(base, proposed) || sameContent(current, proposed)) {
    return { result: current, conflict: false };
  }
  const wholeFile = { result: proposed, conflict: true };
  const [old, mine, theirs] = [base ?? Buffer.alloc(0), current, proposed].map(
    (bytes) => bytes && decode(bytes, charset),
  );
  if (!old || !mine || !theirs) return wholeFile;

  // If one side has converted the line endings or the encoding, the other follows.
  const asMine = endingConverter(old.text, mine.text);
  const asTheirs = endingConverter(old.text, theirs.text);
  const convert = (text: string): string => asMine(asTheirs(text));
  const { result, conflict } = mergeText(
    convert(old.text),
    convert(mine.text),
    convert(theirs.text),
  );
  // ASCII fits any charset, so a change from it says nothing about the user's own text.
  const proposesEncoding = old.bom !== theirs.bom || (base !== null && !isAscii(base));
  const follows = proposesEncoding && describeEncoding(mine) === describeEncoding(old);
  try {
    return { result: encode(result, follows ? theirs : mine), conflict };
  } catch (error) {
    // The charset of one side cannot hold the other's text.
    if (!(error instanceof Failure)) throw error;
    return wholeFile;
  }
}

/** Hunks that were taken count as the base, unless the user has since thrown them away. */
function nearestBase({ base, taken }: Change, current: Content): Content {
  if (!taken || !current) return base;
  const lines = (bytes: Content): string[] => splitLines(bytes?.toString('latin1') ?? '');
  const now = lines(current);
  return distance(lines(taken), now) <= distance(lines(base), now) ? taken : base;
}

/** Whether a file holds a conflict that was marked here, and left for later. */
export function hasMarkers(content: Content): boolean {
  // Search for bytes: given 'utf16le', `includes` never returns on a slice at an odd offset.
  const spellings = [Buffer.from(CONFLICT_START), Buffer.from(CONFLICT_START, 'utf16le')];
  if (!content || !spellings.some((marker) => content.includes(marker))) return false;
  return new RegExp(`^${CONFLICT_START}\\r?$`, 'm').test(decode(content)?.text ?? '');
}

const MARKED = new RegExp(
  `^${CONFLICT_START}\\r?\\n([^]*?)^=======\\r?\\n[^]*?^>>>>>>> proposal\\r?\\n`,
  'gm',
);

/** A file with each marked conflict as the user has it, so that it looks like their file again. */
export const withUsersSide = memoizeWeakly((content: Buffer): Buffer => {
  const text = hasMarkers(content) && decode(content);
  return text ? encode(text.text.replaceAll(MARKED, '$1'), text) : content;
});
