import type { Content } from '../../../base/disk.ts';
import { LIMITS } from '../../../base/limits.ts';
import { readableDiff } from '../../../proposals/text/unified.ts';
import { headAndTail } from '../../agent/tool.ts';

export interface Edit {
  before: Content;
  after: Content;
}

export function describeEdit({ before, after }: Edit): string {
  const isHuge = (before?.length ?? 0) + (after?.length ?? 0) > LIMITS.configBytes;
  return isHuge ? '' : headAndTail(readableDiff(before, after), LIMITS.shownOutputChars);
}
