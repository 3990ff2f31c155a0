import { tryTo } from '../../../base/errors.ts';
import { hasUncommitted } from '../../../proposals/commit/stage.ts';
import { recoverSteps } from '../../../proposals/review/recover.ts';
import { findLastAccepter } from '../../../proposals/review/undo.ts';
import { DEFAULT_TASK, type Task } from '../../../proposals/spool/types.ts';
import { listTasks, type TaskSummary } from '../../../proposals/tasks/list.ts';
import { nameRequest } from '../../../proposals/tasks/names.ts';
import { noteHasTasks } from '../../../proposals/tasks/status.ts';
import { createTask, findTask } from '../../../proposals/tasks/tasks.ts';
import { stampTree, type Tree } from '../../../proposals/tree.ts';
import type { Workspace } from '../../../proposals/workspace.ts';
import { VERSION } from '../../version.ts';
import { check, defineMethod, type Methods, requireProtocol } from '../rpc.ts';
import { BackgroundChecks } from './background-checks.ts';
import { PARAMS } from './params.ts';
import { TaskService } from './task-service.ts';

/**
 * What an editor can ask about a project. It passes on what is about one task. All that it
 * remembers is a cache, so a new service can take over between any two requests.
 */
export class ProjectService {
  readonly methods: Methods;
  readonly checks: BackgroundChecks;
  readonly #services = new Map<string, TaskService>();
  /** The tasks as the editor knows them. */
  #listed: TaskSummary[] = [];
  #tree?: Tree;

  /** `usual` is the workspace for a request that names no task. */
  constructor(
    private readonly usual: Workspace,
    private readonly notify: (method: string, params: object) => void,
  ) {
    this.checks = new BackgroundChecks(usual, {
      onRunning: (id) => {
        // A run that has just ended is told of first, so that no mark shows as out of date between.
        this.tellChanges();
        const task = tryTo(() => usual.spool.of(id).requireTask());
        if (task)
          notify('checking', {
            task: this.#nameToEditor(task),
            isRunning: this.checks.running?.task === id,
          });
      },
      onFailure: (text) => notify('notice', { text: `The check could not be run again: ${text}` }),
    });
    const own: Methods = {
      hello: defineMethod(PARAMS.hello, ({ protocol }) => {
        requireProtocol(protocol);
        return { protocol, version: VERSION };
      }),
      tasks: () => {
        this.#tree = undefined;
        return { tasks: this.#listTasks() };
      },
      create: defineMethod(PARAMS.create, ({ request, suffix, ...fields }) => {
        const wanted = [request, suffix].flatMap((words) => (words ? nameRequest(words) : []));
        const { spool } = createTask(usual, wanted.join('-') || 'task', fields);
        return { id: spool.task, name: spool.requireTask().name };
      }),
      allMarks: defineMethod(PARAMS.marks, ({ paths }) => ({
        marks: usual.spool.listTasks().flatMap(({ id }) => this.#serve(id).mark(paths)),
      })),
      lastAccepter: () => ({ task: findLastAccepter(usual.spool)?.name }),
      uncommitted: () => ({
        tasks: usual.spool
          .listTasks()
          .filter(({ id }) => hasUncommitted(usual.forTask(id)))
          .map(({ name }) => name),
      }),
      remarks: () => ({
        tasks: usual.spool
          .listTasks()
          .map(({ id, name }) => ({ name, remarks: usual.spool.of(id).remarks() }))
          .filter(({ remarks }) => remarks.length > 0),
      }),
    };
    const run = (name: string) => (params: unknown) => {
      // The editor sends its buffers only once, with whichever request comes after a change.
      const { buffers, task } = check(PARAMS.common, params);
      if (buffers) usual.setBuffers(buffers);
      for (const text of recoverSteps(usual)) notify('notice', { text });
      const { spool } = task === undefined ? usual : findTask(usual, task);
      return (own[name] ?? this.#serve(spool.task).methods[name])?.(params);
    };
    const names = Object.keys({ ...own, ...this.#serve(usual.spool.task).methods });
    this.methods = Object.fromEntries(names.map((name) => [name, run(name)]));
  }

  /** Whether a task is in a turn, or a check is running. */
  get isAnyTaskWorking(): boolean {
    const isActive = ({ state }: TaskSummary): boolean =>
      ['queued', 'working', 'asking'].includes(state);
    return this.#listed.some(isActive) || !!this.checks.running;
  }

  /** Tells the editor what it does not know yet. It meets any error with its next request. */
  tellChanges(): void {
    const tasks = tryTo(() => this.usual.spool.listTasks()) ?? [];
    for (const id of this.#services.keys())
      if (!tasks.some((task) => task.id === id)) this.#services.delete(id);
    for (const task of tasks) {
      const change = this.#serve(task.id).takeChange();
      if (!change) continue;
      // Most changes are only of what an agent is doing, which is not worth a scan of the project.
      this.#tree = undefined;
      this.notify('changed', { ...change, task: this.#nameToEditor(task) });
    }
    const known = JSON.stringify(this.#listed);
    const listed = tryTo(() => this.#listTasks());
    if (listed && JSON.stringify(listed) !== known) this.notify('tasks', { tasks: listed });
  }

  /** There are none until the user has started one. */
  #listTasks(): TaskSummary[] {
    const { spool, project } = this.usual;
    const readTree = (): Tree | undefined => (this.#tree ??= stampTree(project));
    const all = spool.listTasks().length > 1 ? listTasks(this.usual, readTree) : [];
    const hasTasks = all.some(({ id }) => id !== DEFAULT_TASK);
    noteHasTasks(project, hasTasks);
    const addChecking = (task: TaskSummary): TaskSummary => ({
      ...task,
      lastRun: task.lastRun && this.#serve(task.id).checks.makeDescriber()(task.lastRun),
    });
    return (this.#listed = hasTasks ? all.map(addChecking) : []);
  }

  #nameToEditor({ id, name }: Task): string | undefined {
    return id === this.usual.spool.task ? undefined : name;
  }

  #serve(id: string): TaskService {
    const service = this.#services.get(id) ?? new TaskService(this.usual.forTask(id), this.checks);
    this.#services.set(id, service);
    return service;
  }
}
