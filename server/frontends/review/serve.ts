import { locateNearestProject } from '../../../base/paths.ts';
import { Workspace } from '../../../proposals/workspace.ts';
import { answer, frameMessage, readMessages } from './rpc.ts';
import { ReviewService } from './service.ts';

/** How long to gather changes to the spool before telling of them. */
const GATHER_MS = 100;

/** Serves an editor until it goes, or has asked nothing for `idle` seconds. */
export async function serveReviews({ idle }: { idle: number }): Promise<void> {
  const workspace = new Workspace(locateNearestProject(process.cwd(), process.env));
  const send = (message: object): void => void process.stdout.write(frameMessage(message));
  const service = new ReviewService(workspace, (text) =>
    send({ method: 'notice', params: { text } }),
  );

  let gathering: NodeJS.Timeout | undefined;
  const tell = (): void => {
    gathering = undefined;
    const params = service.takeNews();
    if (params) send({ method: 'changed', params });
  };
  const gather = (): void => void (gathering ??= setTimeout(tell, GATHER_MS));
  const watchers = workspace.spool.watch(gather);
  // What was proposed before we started is news too.
  gather();

  await new Promise<void>((end) => {
    const timer = setTimeout(end, idle * 1000);
    process.stdin.on('end', end);
    process.stdout.on('error', end);
    readMessages(process.stdin, (body) => {
      const reply = answer(service.methods, body);
      if (reply) send(reply);
      timer.refresh();
    });
  });
  process.stdin.pause();
  for (const watcher of watchers) watcher.close();
}
