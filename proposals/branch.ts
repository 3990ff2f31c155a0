import type { Content } from '../base/disk.ts';
import type { Proposal } from './spool/types.ts';
import { merge } from './text/merge.ts';

/** The branch that `proposal` was made on, if that is not the present one. */
export function findOtherBranch({ branch }: Proposal, present?: string): string | undefined {
  return branch === present ? undefined : branch;
}

/**
 * What a proposal of another branch becomes when its text on this one is edited from `shown` to
 * `edited`. Only the edit is carried over, so no line of this branch is. Undefined if it cannot be.
 */
export function carryToBranch(
  { proposed, charset }: Proposal,
  shown: Content,
  edited: Content,
): Content | undefined {
  const { result, conflict } = merge({ base: shown, proposed: edited, charset }, proposed);
  return conflict ? undefined : result;
}
