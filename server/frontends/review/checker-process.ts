// The review service runs checks in a process of its own, so that no key waits for a preview.
import { once } from 'node:events';
import { locateNearestProject } from '../../../base/paths.ts';
import { type EditorBuffer, Workspace } from '../../../proposals/workspace.ts';
import { loadConfig } from '../../config/config.ts';
import { Checker, type News, type Question, type Upkeep } from '../../session/checks/checker.ts';

export interface Order {
  buffers: EditorBuffer[];
  upkeep?: Upkeep;
  question?: Question;
}

/** `heard` counts the orders so far, so that the service knows whether an `idle` still holds. */
export type Report = News & { heard: number };

/** Takes orders from the process that has forked this one, until that lets go. */
export async function runChecker(): Promise<void> {
  const [cwd, env] = [process.cwd(), process.env];
  const workspace = new Workspace(locateNearestProject(cwd, env));
  let heard = 0;
  const checker = new Checker(
    workspace,
    () => loadConfig({ cwd, env }, () => {}),
    // The service may have gone.
    (news) => void process.send?.({ ...news, heard } satisfies Report, () => {}),
  );
  process.on('message', ({ buffers, upkeep, question }: Order) => {
    heard++;
    workspace.setBuffers(buffers);
    if (upkeep) checker.keepTrue(upkeep);
    if (question) checker.ask(question);
  });
  if (process.connected) await once(process, 'disconnect');
  await checker.close();
}
