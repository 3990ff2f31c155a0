import { readStatus } from '../tasks/status.ts';
import type { Workspace } from '../workspace.ts';

const WIDTH = 72;

/** A commit message from the task's request, with the model's last words about it as the body. */
export function draftMessage({ spool }: Workspace): string {
  const { request = '', summary = '' } = readStatus(spool) ?? {};
  const sentence = request.trim().split(/\n|(?<=[.!?])\s/)[0] ?? '';
  const [subject = ''] = wrap(sentence.replace(/^please\s+/i, '').replace(/[.!?]+$/, ''));
  // Git would take a line that begins with # for a comment.
  const plain = summary.replaceAll(/^#+ */gm, '').replaceAll(/\*\*(\w[^*\n]*)\*\*/g, '$1');
  const lines = plain.split('\n').flatMap(wrap);
  const message = `${subject.charAt(0).toUpperCase()}${subject.slice(1)}\n\n${lines.join('\n')}`;
  return `${message.trimEnd()}\n`;
}

function wrap(line: string): string[] {
  const pieces = line.match(new RegExp(`.{1,${WIDTH}}(\\s+(?!#)|$)|\\S+\\s*`, 'gu')) ?? [''];
  return pieces.map((piece) => piece.trimEnd());
}
