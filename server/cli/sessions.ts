import { locateProject } from '../../base/project.ts';
import { findTask } from '../../proposals/tasks/tasks.ts';
import { Workspace } from '../../proposals/workspace.ts';
import { savedConversations } from '../agent/saved.ts';
import { oneLine, visible } from '../frontends/text/screen.ts';

export function listSessions(asJson: boolean, task?: string): void {
  const { project, spool } = findTask(
    new Workspace(locateProject(process.cwd(), process.env)),
    task,
  );
  const saved = savedConversations(project.state, spool.task);
  const lines = saved.map(
    ({ id, updated, title }) => `${id}  ${updated.slice(0, 16)}  ${visible(oneLine(title, 60))}`,
  );
  console.log(
    asJson
      ? JSON.stringify(saved)
      : lines.join('\n') || 'No conversation is saved for this project.',
  );
}
