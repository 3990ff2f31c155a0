import { Failure } from '../../base/errors.ts';
import { listTasks } from '../../proposals/tasks/list.ts';
import { renameTask } from '../../proposals/tasks/tasks.ts';
import { describeTasks } from '../../proposals/tasks/words.ts';
import { visible } from '../frontends/text/screen.ts';
import { table } from '../prompt/command.ts';
import { dropTask, forkTask, stopTask, takeTask } from '../session/tasks.ts';
import { type Flags, openWorkspace, printDone, printJson } from './proposal-io.ts';

export function list(flags: Flags): void {
  const tasks = listTasks(openWorkspace(flags).workspace);
  if (flags.json) printJson(tasks);
  else console.log(visible(table(describeTasks(tasks), 'There is no task.')));
}

export async function stop(task: string): Promise<void> {
  await stopTask(openWorkspace({ task }).workspace);
}

export async function drop(task: string): Promise<void> {
  await dropTask(openWorkspace({ task }).workspace);
  console.log(`Dropped ${visible(task)}. Its proposals are in proposals log.`);
}

export function rename(task: string, name: string): void {
  renameTask(openWorkspace({ task }).workspace, name);
}

export async function fork(task: string, name?: string): Promise<void> {
  const { spool } = await forkTask(openWorkspace({ task }).workspace, name);
  console.log(visible(spool.requireTask().name));
}

export async function take(task: string): Promise<void> {
  const { workspace } = openWorkspace({ task });
  const { applied, failed, dropped } = await takeTask(workspace);
  printDone({}, workspace, 'applied', applied);
  for (const name of dropped) console.log(`dropped ${visible(name)}`);
  if (failed[0]) throw new Failure(`${failed[0].error} No task was dropped.`);
}
