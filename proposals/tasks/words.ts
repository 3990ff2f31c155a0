import { describeClashes } from '../review/words.ts';
import type { TaskSummary } from './list.ts';

/** The words for each task: its name, its state, its change, its check, its clashes and its news. */
export function describeTasks(tasks: TaskSummary[]): string[][] {
  return tasks.map(({ name, state, files, added, removed, conflicts, clashes, lastRun, text }) => {
    const size = `${files.length} file${files.length === 1 ? '' : 's'} +${added} -${removed}`;
    const facts = [
      files.length > 0 && size,
      lastRun?.text,
      conflicts > 0 && 'CONFLICT',
      ...describeClashes(clashes),
      text,
    ];
    return [name, state.padEnd(7), facts.filter(Boolean).join('; ')];
  });
}
