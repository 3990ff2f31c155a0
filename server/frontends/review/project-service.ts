import { tryTo } from '../../../base/errors.ts';
import { hasUncommitted } from '../../../proposals/commit/stage.ts';
import { recoverSteps } from '../../../proposals/review/recover.ts';
import { findLastAccepter } from '../../../proposals/review/undo.ts';
import { DEFAULT_TASK, type Task } from '../../../proposals/spool/types.ts';
import { stampFiles, type Stamps } from '../../../proposals/stamps.ts';
import { listTasks, type TaskSummary } from '../../../proposals/tasks/list.ts';
import { nameRequest } from '../../../proposals/tasks/names.ts';
import { noteHasTasks } from '../../../proposals/tasks/status.ts';
import { createTask, findTask } from '../../../proposals/tasks/tasks.ts';
import type { Workspace } from '../../../proposals/workspace.ts';
import { VERSION } from '../../version.ts';
import { check, defineMethod, type Methods, requireProtocol } from '../rpc.ts';
import { BackgroundChecks } from './background-checks.ts';
import { PARAMS } from './params.ts';
import { TaskService } from './task-service.ts';

/**
 * What an editor can ask about a project. Requests about one task go to its TaskService. It keeps
 * only caches, so a new service can take over between any two requests.
 */
export class ProjectService {
  readonly methods: Methods;
  readonly checks: BackgroundChecks;
  readonly #services = new Map<string, TaskService>();
  /** The tasks as the editor knows them. */
  #listed: TaskSummary[] = [];
  #stamps?: Stamps;

  /** `defaultTask` is the workspace for a request that names no task. */
  constructor(
    private readonly defaultTask: Workspace,
    private readonly notify: (method: string, params: object) => void,
  ) {
    const { spool } = defaultTask;
    this.checks = new BackgroundChecks(defaultTask, {
      onRunning: (id) => {
        // Send a finished run before `checking`, or the editor would briefly show the outdated one.
        this.notifyChanges();
        const task = tryTo(() => spool.of(id).requireTask());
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
        this.#stamps = undefined;
        return { tasks: this.#listTasks() };
      },
      create: defineMethod(PARAMS.create, ({ request, suffix, ...fields }) => {
        const wanted = [request, suffix].flatMap((words) => (words ? nameRequest(words) : []));
        const made = createTask(defaultTask, wanted.join('-') || 'task', fields).spool;
        return { id: made.task, name: made.requireTask().name };
      }),
      allMarks: defineMethod(PARAMS.marks, ({ paths }) => ({
        marks: spool.listTasks().flatMap(({ id }) => this.#serviceFor(id).listMarks(paths)),
      })),
      lastAccepter: () => ({ task: findLastAccepter(spool)?.name }),
      uncommitted: () => ({
        tasks: spool
          .listTasks()
          .filter(({ id }) => hasUncommitted(defaultTask.forTask(id)))
          .map(({ name }) => name),
      }),
      remarks: () => ({
        tasks: spool
          .listTasks()
          .map(({ id, name }) => ({ name, remarks: spool.of(id).remarks() }))
          .filter(({ remarks }) => remarks.length > 0),
      }),
    };
    const run = (name: string) => (params: unknown) => {
      // The editor sends its buffers only once, with whichever request comes after a change.
      const { buffers, task } = check(PARAMS.common, params);
      if (buffers) defaultTask.setBuffers(buffers);
      for (const text of recoverSteps(defaultTask)) notify('notice', { text });
      const id = task === undefined ? spool.task : findTask(defaultTask, task).spool.task;
      return (own[name] ?? this.#serviceFor(id).methods[name])?.(params);
    };
    const names = Object.keys({ ...own, ...this.#serviceFor(spool.task).methods });
    this.methods = Object.fromEntries(names.map((name) => [name, run(name)]));
  }

  /** Whether a task is in a turn, or a check is running. */
  get isAnyTaskWorking(): boolean {
    const isActive = ({ state }: TaskSummary): boolean =>
      ['queued', 'working', 'asking'].includes(state);
    return this.#listed.some(isActive) || !!this.checks.running;
  }

  /** Tells the editor what has changed. Errors are left for its next request to report. */
  notifyChanges(): void {
    const tasks = tryTo(() => this.defaultTask.spool.listTasks()) ?? [];
    for (const id of this.#services.keys())
      if (!tasks.some((task) => task.id === id)) this.#services.delete(id);
    for (const task of tasks) {
      const change = this.#serviceFor(task.id).takeChange();
      if (!change) continue;
      // Scan the project again only after a new proposal or run, and not after each new status.
      this.#stamps = undefined;
      this.notify('changed', { ...change, task: this.#nameToEditor(task) });
    }
    const known = JSON.stringify(this.#listed);
    const listed = tryTo(() => this.#listTasks());
    if (listed && JSON.stringify(listed) !== known) this.notify('tasks', { tasks: listed });
  }

  /** The list is empty while `default` is the only task. */
  #listTasks(): TaskSummary[] {
    const { spool, project } = this.defaultTask;
    const readStamps = (): Stamps | undefined => (this.#stamps ??= stampFiles(project));
    const all = spool.listTasks().length > 1 ? listTasks(this.defaultTask, readStamps) : [];
    const hasTasks = all.some(({ id }) => id !== DEFAULT_TASK);
    noteHasTasks(project, hasTasks);
    const addChecking = (task: TaskSummary): TaskSummary => ({
      ...task,
      lastRun: task.lastRun && this.#serviceFor(task.id).checks.makeRunDescriber()(task.lastRun),
    });
    return (this.#listed = hasTasks ? all.map(addChecking) : []);
  }

  /** Notifications leave out the name of the service's default task. */
  #nameToEditor({ id, name }: Task): string | undefined {
    return id === this.defaultTask.spool.task ? undefined : name;
  }

  #serviceFor(id: string): TaskService {
    const service =
      this.#services.get(id) ?? new TaskService(this.defaultTask.forTask(id), this.checks);
    this.#services.set(id, service);
    return service;
  }
}
