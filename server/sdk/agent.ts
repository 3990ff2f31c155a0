import { locateProject, type Project } from '../../base/project.ts';
import { apply, reject } from '../../proposals/review/decide.ts';
import { countPending, findReviews } from '../../proposals/review/review.ts';
import { listProposals, makePatch } from '../../proposals/review/summary.ts';
import { listTasks } from '../../proposals/tasks/list.ts';
import { findTask, openTask, renameTask } from '../../proposals/tasks/tasks.ts';
import { Workspace } from '../../proposals/workspace.ts';
import { type SavedConversation, savedConversations } from '../agent/saved.ts';
import type { Prompt } from '../prompt/input.ts';
import type { Events, SendOptions } from '../session/session.ts';
import { dropTask, forkTask, stopTask, takeTask } from '../session/tasks.ts';
import type { SendResult } from './result.ts';
import { AgentSession } from './session.ts';
import type { Agent, GeminiAgentOptions, Proposals, Session, Tasks } from './types.ts';

export class GeminiAgent implements Agent {
  readonly project: Project;
  readonly proposals: Proposals;
  readonly tasks: Tasks;

  constructor(readonly options: GeminiAgentOptions = {}) {
    this.project = locateProject(options.cwd ?? process.cwd(), options.env ?? process.env);
    const defaultTask = new Workspace(this.project);
    const open = (): Workspace => findTask(defaultTask, options.task);
    if (options.task !== undefined) openTask(defaultTask, options.task);
    this.proposals = {
      count: () => countPending(open()),
      list: (paths) => listProposals(open(), paths),
      diff: (paths) =>
        Buffer.concat(findReviews(open(), paths).map((one) => makePatch(defaultTask, one))),
      apply: (paths) => apply(open(), paths),
      reject: (paths, reason) => reject(open(), paths, reason),
    };
    this.tasks = {
      list: () => listTasks(defaultTask),
      rename: (task, name) => void renameTask(findTask(defaultTask, task), name),
      stop: async (task) => stopTask(findTask(defaultTask, task)),
      drop: async (task) => dropTask(findTask(defaultTask, task)),
      take: async (task) => takeTask(findTask(defaultTask, task)),
      fork: async (task, name) =>
        (await forkTask(findTask(defaultTask, task), name)).spool.requireTask().name,
    };
  }

  session({ id }: { id?: string } = {}): Session {
    return new AgentSession(this, { id });
  }

  async resumeSession(id: string = 'latest'): Promise<Session> {
    return new AgentSession(this, { resume: id });
  }

  sessions(): SavedConversation[] {
    const { spool } = findTask(new Workspace(this.project), this.options.task);
    return savedConversations(this.project.state, spool.task);
  }

  async send(prompt: Prompt, options?: SendOptions): Promise<SendResult> {
    const session = this.session();
    return session.send(prompt, options).finally(() => session.close());
  }

  async *sendStream(prompt: Prompt, options?: SendOptions): Events {
    const session = this.session();
    try {
      yield* session.sendStream(prompt, options);
    } finally {
      await session.close();
    }
  }
}
