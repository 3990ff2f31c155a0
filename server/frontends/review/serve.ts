import { errorMessage } from '../../../base/errors.ts';
import { locateNearestProject } from '../../../base/paths.ts';
import { Workspace } from '../../../proposals/workspace.ts';
import { CODE, Connection, type Envelope } from '../rpc.ts';
import { frameMessage, readMessages } from './framing.ts';
import { ReviewService } from './service.ts';

/** How long to gather changes to the spool before telling of them. */
const GATHER_MS = 100;

/** Serves an editor until it goes, or has asked nothing for `idle` seconds. */
export async function serveReviews({ idle }: { idle: number }): Promise<void> {
  const workspace = new Workspace(locateNearestProject(process.cwd(), process.env));
  const send = (message: Envelope): void => void process.stdout.write(frameMessage(message));
  const connection = new Connection(send);
  const service = new ReviewService(workspace, (text) =>
    send({ method: 'notice', params: { text } }),
  );

  let gathering: NodeJS.Timeout | undefined;
  const tell = (): void => {
    gathering = undefined;
    const params = service.takeChange();
    if (params) send({ method: 'changed', params });
  };
  const gather = (): void => void (gathering ??= setTimeout(tell, GATHER_MS));
  const watchers = workspace.spool.watch(gather);
  // The editor is also told of what was proposed before this service started.
  gather();

  await new Promise<void>((end) => {
    const timer = setTimeout(end, idle * 1000);
    process.stdin.on('end', end);
    process.stdout.on('error', end);
    readMessages(process.stdin, (body) => {
      try {
        // JSON-RPC has no way to report that a notification has failed.
        connection.receive(JSON.parse(body) as Envelope, service.methods).catch(() => {});
      } catch (error) {
        send({ id: null, error: { code: CODE.parse, message: errorMessage(error) } });
      }
      timer.refresh();
    });
  });
  process.stdin.pause();
  for (const watcher of watchers) watcher.close();
}
