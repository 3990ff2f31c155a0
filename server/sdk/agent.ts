import { locateProject, type Project } from '../../base/paths.ts';
import { apply, type ApplyResult, reject } from '../../proposals/review/decide.ts';
import { countPending, findReviews } from '../../proposals/review/review.ts';
import { listProposals, makePatch, type ProposalSummary } from '../../proposals/review/summary.ts';
import { Workspace } from '../../proposals/workspace.ts';
import { Conversation, type SavedConversation, savedConversations } from '../agent/conversation.ts';
import type { AgentEvent } from '../agent/events.ts';
import type { Prompt } from '../prompt/input.ts';
import type { GeminiAgentOptions } from './options.ts';
import type { SendResult } from './result.ts';
import { type SendOptions, Session } from './session.ts';

/** A project's pending proposals. Without `paths`, each method is about all of them. */
export interface Proposals {
  count: () => number;
  list: (paths?: string[]) => ProposalSummary[];
  /** A patch that `git apply` takes. */
  diff: (paths?: string[]) => Buffer;
  apply: (paths?: string[]) => ApplyResult;
  reject: (paths?: string[], reason?: string) => string[];
}

/** An agent for one project. It holds no process or connection; its sessions do. */
export class GeminiAgent {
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

  /** Starts a conversation. Close it when you are done. */
  session({ id }: { id?: string } = {}): Session {
    return this.#open(Conversation.start(this.project.state, id));
  }

  /** Goes on with a saved conversation: `latest`, or an id. */
  async resumeSession(id: string = 'latest'): Promise<Session> {
    return this.#open(Conversation.resume(this.project.state, id));
  }

  /** The saved conversations, newest first. */
  sessions(): SavedConversation[] {
    return savedConversations(this.project.state);
  }

  /** Runs one turn in a session of its own. */
  async send(prompt: Prompt, options?: SendOptions): Promise<SendResult> {
    const session = this.session();
    return session.send(prompt, options).finally(() => session.close());
  }

  async *sendStream(prompt: Prompt, options?: SendOptions): AsyncGenerator<AgentEvent, void> {
    const session = this.session();
    try {
      yield* session.sendStream(prompt, options);
    } finally {
      await session.close();
    }
  }

  #open(conversation: Conversation): Session {
    return new Session(this, new Workspace(this.project), conversation);
  }
}
