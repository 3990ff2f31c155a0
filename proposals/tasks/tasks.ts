// Making, finding, renaming and removing tasks in the spool. Each is one step.
import { Failure } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { readBranch, readHead } from '../git.ts';
import { DEFAULT_TASK, type Task } from '../spool/types.ts';
import type { Workspace } from '../workspace.ts';
import { checkName, makeUnique, suggestId } from './names.ts';

const NAMED_IN_ERROR = 10;

function lookUp({ spool }: Workspace, given: string): Task | undefined {
  const name = checkName(given);
  return spool.listTasks().find((task) => task.name === name);
}

/** The workspace of the task called `name`, by default that of `default`. */
export function findTask(workspace: Workspace, name?: string): Workspace {
  if (name === undefined) return workspace.forTask(DEFAULT_TASK);
  const task = lookUp(workspace, name);
  if (task) return workspace.forTask(task.id);
  const names = workspace.spool.listTasks().map((one) => one.name);
  const latest = names.slice(-NAMED_IN_ERROR).join(', ');
  throw new Failure(`There is no task "${name}". The latest are: ${latest}.`, 'input');
}

/** The same, but a task that does not exist is made. */
export function openTask(workspace: Workspace, name: string): Workspace {
  const find = (): Workspace | undefined => lookUp(workspace, name) && findTask(workspace, name);
  return find() ?? workspace.spool.locked(() => find() ?? createTask(workspace, name));
}

/** Makes a task whose name is `wanted`, with a number after it if that is taken. */
export function createTask(
  workspace: Workspace,
  wanted: string,
  fields: Partial<Task> = {},
): Workspace {
  const { spool, project } = workspace;
  const [branch, commit] = [readBranch(project.root), readHead(project.root)];
  return spool.locked(() => {
    const names = new Set(spool.listTasks().map(({ name }) => name));
    const stem = (name: string): string => name.slice(0, LIMITS.taskNameChars - 4).toWellFormed();
    const checked = checkName(wanted);
    const name = names.has(checked) ? makeUnique(stem(checked), (one) => names.has(one)) : checked;
    const used = spool.listUsedIds();
    const id = makeUnique(suggestId(name), (one) => used.has(one));
    const created = workspace.forTask(id);
    created.spool.writeTask({ branch, commit, ...fields, id, name, created: Date.now() });
    return created;
  });
}

/** Gives the name as it is stored. */
export function renameTask(workspace: Workspace, given: string): string {
  const { spool } = workspace;
  const name = checkName(given);
  spool.locked(() => {
    if (spool.task === DEFAULT_TASK)
      throw new Failure('The task default keeps its name. Fork it to give it another.', 'input');
    if ((lookUp(workspace, name)?.id ?? spool.task) !== spool.task)
      throw new Failure(`There is a task "${name}" already.`, 'input');
    spool.writeTask({ ...spool.requireTask(), name });
  });
  return name;
}

/** Makes another attempt at the same task, with its proposals and what is known of them. */
export function forkProposals(workspace: Workspace, name?: string): Workspace {
  const { spool } = workspace;
  return spool.locked(() => {
    const original = spool.requireTask();
    if (name !== undefined && lookUp(workspace, name))
      throw new Failure(`There is a task "${name}" already.`, 'input');
    const isDefault = spool.task === DEFAULT_TASK;
    const group = isDefault ? undefined : (original.group ?? original.id);
    if (group) spool.writeTask({ ...original, group });
    const fork = createTask(workspace, name ?? (isDefault ? 'fork' : original.name), {
      ...(!isDefault && original),
      group,
    });
    fork.spool.copyFrom(spool);
    return fork;
  });
}

/** The other attempts at the same request. */
export function listRivals(workspace: Workspace): Task[] {
  const { spool } = workspace;
  const { group } = spool.requireTask();
  return spool.listTasks().filter((one) => group && one.group === group && one.id !== spool.task);
}
