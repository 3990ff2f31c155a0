import { type Content, sameContent } from '../../base/disk.ts';
import { decode, encode, type Text } from './encoding.ts';
import { Failure } from '../../base/errors.ts';
import { diffLines, type Hunk, splitLines } from './lines.ts';

export interface Merged<T> {
  result: T;
  conflict: boolean;
}

/**
 * Carries the change from `base` to `proposed` over to `current`. Conflicting lines are
 * marked; where whole files conflict (binary, deleted), the result is the proposal.
 */
export function merge(
  base: Content,
  current: Content,
  proposed: Content,
  charset?: string,
): Merged<Content> {
  if (sameContent(base, current)) return { result: proposed, conflict: false };
  if (sameContent(base, proposed) || sameContent(current, proposed)) {
    return { result: current, conflict: false };
  }
  const [old, mine, theirs] = [base ?? Buffer.alloc(0), current, proposed].map(
    (bytes) => bytes && decode(bytes, charset),
  );
  if (old && mine && theirs) {
    try {
      const { result, conflict } = mergeText(
        endingAs(mine, old, old),
        mine.text,
        endingAs(mine, old, theirs),
      );
      return { result: encode(result, mine), conflict };
    } catch (error) {
      // The user has moved to a charset that cannot hold the proposal.
      if (!(error instanceof Failure)) throw error;
    }
  }
  return { result: proposed, conflict: true };
}

/** The text of `side`, converted as well if the user converted the file's line endings. */
function endingAs(mine: Text, old: Text, side: Text): string {
  const isCrlf = ({ text }: Text): boolean => text.includes('\r\n') && !/(?<!\r)\n/.test(text);
  const isLf = ({ text }: Text): boolean => text.includes('\n') && !text.includes('\r');
  if (isLf(old) && isCrlf(mine)) return side.text.replaceAll(/\r?\n/g, '\r\n');
  if (isCrlf(old) && isLf(mine)) return side.text.replaceAll('\r\n', '\n');
  return side.text;
}

export function mergeText(base: string, mine: string, theirs: string): Merged<string> {
  const old = splitLines(base);
  const sides = [splitLines(mine), splitLines(theirs)];
  const changes = sides
    .flatMap((lines) => diffLines(old, lines).map((hunk) => ({ ...hunk, lines })))
    .toSorted((a, b) => a.start - b.start || a.end - b.end);
  const pieces: string[] = [];
  let conflict = false;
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
    pieces.push(old.slice(done, start).join(''));
    done = end;
    if (yours === undefined || proposal === undefined || yours === proposal) {
      pieces.push(yours ?? proposal ?? '');
    } else {
      conflict = true;
      pieces.push(markConflict(yours, proposal, sides[0]?.[0]?.endsWith('\r\n') ? '\r\n' : '\n'));
    }
  }
  return { result: pieces.join('') + old.slice(done).join(''), conflict };
}

interface Cluster<T> {
  start: number;
  end: number;
  members: T[];
}

/** Groups changes that overlap, or that touch where one is an insertion and so has no order. */
function cluster<T extends Hunk>(changes: T[]): Cluster<T>[] {
  const inserts = (hunk: Hunk): boolean => hunk.start === hunk.end;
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

/** Whether a file holds a conflict that was marked here, and left for later. */
export function hasMarkers(content: Content): boolean {
  const marker = '<<<<<<< yours';
  // Search for bytes: given 'utf16le', `includes` never returns on a slice at an odd offset.
  const mayHave = content?.includes(marker) || content?.includes(Buffer.from(marker, 'utf16le'));
  return (
    !!content && !!mayHave && new RegExp(`^${marker}\\r?$`, 'm').test(decode(content)?.text ?? '')
  );
}

function markConflict(yours: string, proposal: string, eol: string): string {
  const ended = (text: string): string => (text === '' || text.endsWith('\n') ? text : text + eol);
  return `<<<<<<< yours${eol}${ended(yours)}=======${eol}${ended(proposal)}>>>>>>> proposal${eol}`;
}
