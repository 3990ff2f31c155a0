// What can be done to a whole task: to its proposals, its conversations and its preview together.
import { setTimeout as sleep } from 'node:timers/promises';
import { Failure } from '../../base/errors.ts';
import { apply, type ApplyResult, reject } from '../../proposals/review/decide.ts';
import { removePreviews } from '../../proposals/spool/cleanup.ts';
import { copyKept, isKeptInUse, nameOwnTests } from '../../proposals/spool/kept-store.ts';
import { DEFAULT_TASK } from '../../proposals/spool/types.ts';
import {
  isActive,
  noteHasTasks,
  readStatus,
  requestStop,
  writeStatus,
} from '../../proposals/tasks/status.ts';
import { forkProposals, listRivals } from '../../proposals/tasks/tasks.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import { Conversation } from '../agent/conversation.ts';
import { savedConversations } from '../agent/saved.ts';

/** How long another process gets to end its turn and its jobs. */
const STOP_WAIT_MS = 10_000;

async function waitUntil(isDone: () => boolean): Promise<void> {
  for (const end = Date.now() + STOP_WAIT_MS; !isDone() && Date.now() < end;) await sleep(20);
}

/** Ends the task's turn, in whatever process that runs. */
export async function stopTask({ spool }: Workspace): Promise<void> {
  requestStop(spool);
  await waitUntil(() => !isActive(readStatus(spool)));
}

/** Ends the task with its processes and its preview. Its proposals go to the journal. */
export async function dropTask(workspace: Workspace): Promise<void> {
  const { spool, project } = workspace;
  if (spool.task === DEFAULT_TASK) {
    await stopTask(workspace);
    return void reject(workspace);
  }
  const conversations = savedConversations(project.state, spool.task).map(({ id }) => id);
  const kept = [...conversations, nameOwnTests(spool.task)];
  spool.removeTask();
  // Its agent sees that the task is gone, and closes.
  await waitUntil(() => !kept.some((name) => isKeptInUse(project, name)));
  removePreviews(project, kept);
}

/** Makes another attempt at a task, which begins with its conversation, proposals and builds. */
export async function forkTask(workspace: Workspace, name?: string): Promise<Workspace> {
  const { spool, project } = workspace;
  const status = readStatus(spool);
  if (isActive(status)) throw new Failure('The task is working. Stop it, or wait.', 'input');
  const [latest] = savedConversations(project.state, spool.task);
  const fork = forkProposals(workspace, name);
  const id = latest && Conversation.resume(project.state, latest.id).copyTo(fork.spool.task);
  if (latest && id) await copyKept(project, latest.id, id);
  if (status) {
    const fresh = { time: Date.now(), cost: 0, unpriced: 0, isSeen: false };
    writeStatus(fork.spool, { ...status, ...fresh, conversation: id });
  }
  noteHasTasks(project, true);
  return fork;
}

/** Accepts all of one attempt. If all could be written, it drops the others. */
export async function takeTask(workspace: Workspace): Promise<ApplyResult & { dropped: string[] }> {
  const result = apply(workspace);
  const rivals = result.failed.length > 0 ? [] : listRivals(workspace);
  await Promise.all(rivals.map(({ id }) => dropTask(workspace.forTask(id))));
  return { ...result, dropped: rivals.map(({ name }) => name) };
}

/** Notes that the user has looked at how the task ended. */
export function markSeen({ spool }: Workspace): void {
  const status = readStatus(spool);
  if (status?.state === 'idle' && !status.isSeen) writeStatus(spool, { ...status, isSeen: true });
}
