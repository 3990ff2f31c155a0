import { locateProject } from '../../base/paths.ts';
import { savedConversations } from '../agent/saved.ts';
import { oneLine, visible } from '../frontends/text/screen.ts';

export function listSessions(asJson: boolean): void {
  const saved = savedConversations(locateProject(process.cwd(), process.env).state);
  const lines = saved.map(
    ({ id, updated, title }) => `${id}  ${updated.slice(0, 16)}  ${visible(oneLine(title, 60))}`,
  );
  console.log(
    asJson
      ? JSON.stringify(saved)
      : lines.join('\n') || 'No conversation is saved for this project.',
  );
}
