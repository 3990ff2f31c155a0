import { errorMessage } from '../../../base/errors.ts';
import { locateNearestProject } from '../../../base/project.ts';
import { findTask } from '../../../proposals/tasks/tasks.ts';
import { Workspace } from '../../../proposals/workspace.ts';
import { CODE, Connection, type Envelope } from '../rpc.ts';
import { frameMessage, readMessages } from './framing.ts';
import { ProjectService } from './project-service.ts';

/** How long to gather changes to the spool before telling of them. */
const GATHER_MS = 100;
/** An agent that is killed writes nothing, so working tasks are also looked at this often. */
const POLL_MS = 2000;

/** Serves an editor until it goes, or until `idle` seconds pass with no request and no work. */
export async function serveReviews({ idle, task }: { idle: number; task?: string }): Promise<void> {
  const project = locateNearestProject(process.cwd(), process.env);
  const workspace = findTask(new Workspace(project), task);
  const send = (message: Envelope): void => void process.stdout.write(frameMessage(message));
  const connection = new Connection(send);
  const service = new ProjectService(workspace, (method, params) => send({ method, params }));

  let gathering: NodeJS.Timeout | undefined;
  const tell = (): void => {
    gathering = undefined;
    service.notifyChanges();
  };
  const gather = (): void => void (gathering ??= setTimeout(tell, GATHER_MS));
  const watchers = workspace.spool.watch(gather);
  const poll = setInterval(() => service.isAnyTaskWorking && gather(), POLL_MS);
  // The editor is also told of what was proposed before this service started.
  gather();

  await new Promise<void>((end) => {
    const timer = setTimeout(
      () => (service.isAnyTaskWorking ? timer.refresh() : end()),
      idle * 1000,
    );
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
  service.checks.close();
  clearInterval(poll);
  for (const watcher of watchers) watcher.close();
}
