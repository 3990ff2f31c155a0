import type { Outcome } from '../../proposals/spool/types.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import { headAndTail } from '../agent/tool.ts';

const DIFF_CHARS = 8000;
const ALL_CHARS = 100_000;

/** What the model is told of proposals that conflict with the user's files, if any do. */
export function describeConflicts(workspace: Workspace): string {
  const paths = workspace.spool
    .list()
    .filter((one) => workspace.merged(one).conflict)
    .map(({ path }) => workspace.name(path));
  if (paths.length === 0) return '';
  return (
    `<conflict>Your proposals conflict with changes made since to: ${headAndTail(paths.join(', '), DIFF_CHARS)}. ` +
    'A text file now has both sides, from "<<<<<<< yours" (the user\'s) to ">>>>>>> proposal". ' +
    'Replace each such passage with text that keeps what both meant.</conflict>'
  );
}

/** What the model is told of reviews. */
export function describeOutcomes(outcomes: Outcome[], workspace: Workspace): string {
  const lines = outcomes.map(({ path, verdict, reason, diff = '' }) => {
    const why = reason ? ` Their reason: ${reason}` : '';
    const what = {
      accepted: 'accepted.',
      partial: 'a part was accepted, and the rest is still pending.',
      rejected: `rejected.${why}`,
      undone: 'the accept was taken back, so the proposal is pending again.',
      restored: 'the user brought back an earlier proposal, which is now the pending one.',
      edited: `kept in part, or rewritten.${why} From what you proposed to what the user kept:\n${headAndTail(diff, DIFF_CHARS)}`,
    };
    return `${workspace.name(path)}: ${what[verdict]}`;
  });
  return `<review>\n${headAndTail(lines.join('\n'), ALL_CHARS)}\n</review>`;
}
