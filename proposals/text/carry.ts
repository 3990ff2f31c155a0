import { decode, encode } from '../../base/encoding.ts';
import { diffLines, splitLines } from './lines.ts';
import { merge } from './merge.ts';

/**
 * Makes the change from `base` to `proposed` in `target`, which lacks other edits that `base` has.
 * Unlike in a merge, those may touch the change, as their order is known. Gives nothing if the
 * change removes a line that `target` does not have.
 */
export function carryExactly(
  base: Buffer,
  proposed: Buffer,
  target: Buffer,
  charset?: string,
): Buffer | undefined {
  const { result, conflict } = merge({ base, proposed, charset }, target);
  if (!conflict) return result ?? undefined;
  const texts = [base, proposed, target].map((bytes) => decode(bytes, charset));
  const [old, fresh, lines] = texts.map((one) => one && splitLines(one.text));
  if (!old || !fresh || !lines || !texts[2]) return undefined;
  const own = diffLines(old, lines);
  for (const { start, end, newStart, newEnd } of diffLines(old, fresh).toReversed()) {
    const overlaps = own.some((edit) =>
      start < end ? edit.start < end && start < edit.end : edit.start < start && start < edit.end,
    );
    if (overlaps) return undefined;
    const before = own.findLast((edit) => edit.end <= start);
    const shift = before ? before.newEnd - before.end : 0;
    lines.splice(start + shift, end - start, ...fresh.slice(newStart, newEnd));
  }
  const isWhole = lines.slice(0, -1).every((line) => line.endsWith('\n'));
  return isWhole ? encode(lines.join(''), texts[2]) : undefined;
}
