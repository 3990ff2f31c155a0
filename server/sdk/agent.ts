import { locateProject, type Project } from '../../base/paths.ts';
import { apply, reject } from '../../proposals/review/decide.ts';
import { countPending, findReviews } from '../../proposals/review/review.ts';
import { listProposals, makePatch } from '../../proposals/review/summary.ts';
import { Workspace } from '../../proposals/workspace.ts';
import { type SavedConversation, savedConversations } from '../agent/saved.ts';
import type { Prompt } from '../prompt/input.ts';
import type { Events, SendOptions } from '../session/session.ts';
import type { SendResult } from './result.ts';
import { AgentSession } from './session.ts';
import type { Agent, GeminiAgentOptions, Proposals, Session } from './types.ts';

export class GeminiAgent implements Agent {
  readonly project: Project;
  readonly proposals: Proposals;

  constructor(readonly options: GeminiAgentOptions = {}) {
    this.project = locateProject(options.cwd ?? process.cwd(), options.env ?? process.env);
    const workspace = new Workspace(this.project);
    this.proposals = {
      count: () => countPending(workspace),
      list: (paths) => listProposals(workspace, paths),
      diff: (paths) =>
        Buffer.concat(findReviews(workspace, paths).map((one) => makePatch(workspace, one))),
      apply: (paths) => apply(workspace, paths),
      reject: (paths, reason) => reject(workspace, paths, reason),
    };
  }

  session({ id }: { id?: string } = {}): Session {
    return new AgentSession(this, { id });
  }

  async resumeSession(id: string = 'latest'): Promise<Session> {
    return new AgentSession(this, { resume: id });
  }

  sessions(): SavedConversation[] {
    return savedConversations(this.project.state);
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
