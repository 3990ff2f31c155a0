import { mergeText } from '../text/merge-lines.ts';

/** The texts of a review that is open in ediff. */
interface Texts {
  /** The user's buffer without the hunks that they took. */
  own: Buffer;
  proposal: Buffer;
}

/** Carries what the user typed in their buffer, from `before` to `after`, into both texts. */
export function carryTyping(given: Texts & { before: Buffer; after: Buffer }): Texts {
  // Latin-1 maps bytes to characters one to one, so the editor's own encoding passes through.
  const read = (key: keyof typeof given): string => given[key].toString('latin1');
  const own = mergeText(read('before'), read('own'), read('after'), true);
  // With `own` as the base, a hunk that was taken and then undone stays in the proposal.
  let proposal = mergeText(read('own'), own.result, read('proposal'));
  // Typing inside a hunk that was taken is an edit of the proposal, and no part of `own`.
  if (own.conflict || proposal.conflict)
    proposal = mergeText(read('before'), read('after'), read('proposal'));
  return {
    own: Buffer.from(own.result, 'latin1'),
    proposal: Buffer.from(proposal.result, 'latin1'),
  };
}
