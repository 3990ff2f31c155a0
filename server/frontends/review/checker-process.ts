// The review service runs checks in a process of its own, so that no key waits for a preview.
import { once } from 'node:events';
import { locateNearestProject } from '../../../base/project.ts';
import { type EditorBuffer, Workspace } from '../../../proposals/workspace.ts';
import { loadConfig } from '../../config/config.ts';
import { Checker, type Report, type Question, type Refresh } from '../../session/checks/checker.ts';

export interface CheckerRequest {
  buffers: EditorBuffer[];
  refresh?: Refresh;
  question?: Question;
}

/** By `received`, the count of requests so far, the service knows whether an `idle` still holds. */
export type CheckerReport = Report & { received: number };

/** Takes requests from the parent process, until that disconnects. */
export async function runChecker(): Promise<void> {
  const [cwd, env] = [process.cwd(), process.env];
  const workspace = new Workspace(locateNearestProject(cwd, env));
  let received = 0;
  const checker = new Checker(
    workspace,
    () => loadConfig({ cwd, env }, () => {}),
    // The service may have gone.
    (report) => void process.send?.({ ...report, received } satisfies CheckerReport, () => {}),
  );
  process.on('message', ({ buffers, refresh, question }: CheckerRequest) => {
    received++;
    workspace.setBuffers(buffers);
    if (refresh) checker.refresh(refresh);
    if (question) checker.ask(question);
  });
  if (process.connected) await once(process, 'disconnect');
  await checker.close();
}
