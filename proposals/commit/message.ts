import { isAlreadyApplied, pendingReviews, reviewAgainst } from '../review/review.ts';
import type { Proposal } from '../spool/types.ts';
import { readStatus } from '../tasks/status.ts';
import type { Workspace } from '../workspace.ts';

const WIDTH = 72;

/**
 * A commit message from the task's request. The model's last words are its body, unless the user
 * has left out some of the change, which those words may still describe.
 */
export function draftMessage(workspace: Workspace): string {
  const { request = '', summary = '', time = 0 } = readStatus(workspace.spool) ?? {};
  const sentence = request.trim().split(/\n|(?<=[.!?])\s/)[0] ?? '';
  const [subject = ''] = wrap(sentence.replace(/^please\s+/i, '').replace(/[.!?]+$/, ''));
  // Git would take a line that begins with # for a comment.
  const plain = summary.replaceAll(/^#+ */gm, '').replaceAll(/\*\*(\w[^*\n]*)\*\*/g, '$1');
  const lines = isTakenWhole(workspace, time) ? plain.split('\n').flatMap(wrap) : [];
  const message = `${subject.charAt(0).toUpperCase()}${subject.slice(1)}\n\n${lines.join('\n')}`;
  return `${message.trimEnd()}\n`;
}

/** Whether the user's files have all that has been proposed at any moment since `time`. */
function isTakenWhole(workspace: Workspace, time: number): boolean {
  const { spool } = workspace;
  const replaced = spool.journal
    .entries()
    .filter(({ fate, number }) => fate !== 'accepted' && number > time * 1000)
    .map((entry) => spool.journal.read(entry));
  const isTaken = (proposal: Proposal): boolean =>
    isAlreadyApplied(reviewAgainst(workspace.current(proposal.path), proposal));
  return pendingReviews(workspace).length === 0 && replaced.every(isTaken);
}

function wrap(line: string): string[] {
  const pieces = line.match(new RegExp(`.{1,${WIDTH}}(\\s+(?!#)|$)|\\S+\\s*`, 'gu')) ?? [''];
  return pieces.map((piece) => piece.trimEnd());
}
