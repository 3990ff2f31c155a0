import { openTask } from '../../proposals/tasks/tasks.ts';
import { Workspace } from '../../proposals/workspace.ts';
import { Conversation } from '../agent/conversation.ts';
import { sessionCommands } from '../commands/session-commands.ts';
import { setupCommands } from '../commands/setup-commands.ts';
import { toContents, type Transcript } from '../model/gemini/history.ts';
import { shapeHistory } from '../model/history.ts';
import type { Command } from '../prompt/command.ts';
import type { Prompt } from '../prompt/input.ts';
import { createAccess } from '../session/access.ts';
import type { Additions } from '../session/contributions.ts';
import type { Loaded } from '../session/loaded.ts';
import { requireOwnConversation, type SendOptions, Session } from '../session/session.ts';
import { adaptOptions } from './adapters.ts';
import { type SendResult, TurnResult } from './result.ts';
import type { Agent, Session as PublicSession, SessionContext } from './types.ts';

/** A session of an agent. Programs see its public type, and our own front ends all of it. */
export class AgentSession extends Session implements PublicSession {
  /** Goes on with the saved conversation `resume`, or else starts one, with `id` if it is given. */
  constructor(
    readonly agent: Agent,
    { resume, id }: { resume?: string; id?: string } = {},
  ) {
    const { project, options } = agent;
    const defaultTask = new Workspace(project);
    const named = options.task === undefined ? undefined : openTask(defaultTask, options.task);
    const { task } = (named ?? defaultTask).spool;
    const conversation =
      resume === undefined
        ? Conversation.start(project.state, task, id)
        : Conversation.resume(project.state, resume, task);
    // A conversation that is named by its id brings its task.
    const own = defaultTask.forTask(conversation.task);
    const workspace = named ?? (own.spool.hasTask ? own : defaultTask);
    requireOwnConversation(workspace, conversation);
    super(workspace, conversation, options);
  }

  get transcript(): Transcript {
    return toContents(shapeHistory(this.conversation.record));
  }

  async context(signal: AbortSignal = this.activity.signal): Promise<SessionContext> {
    const { agent, id: sessionId, transcript, activity } = this;
    const { services, toolkit } = await this.loaded();
    return {
      ...createAccess(services, toolkit, { ...activity, signal }),
      sessionId,
      transcript,
      cwd: agent.project.cwd,
      timestamp: new Date().toISOString(),
      signal,
      agent,
      session: this,
    };
  }

  async send(prompt: Prompt, options?: SendOptions): Promise<SendResult> {
    const result = new TurnResult();
    for await (const event of this.sendStream(prompt, options)) result.add(event);
    return result;
  }

  protected additions(): Additions {
    return adaptOptions(this.agent.options, this);
  }

  protected builtInCommands(loaded: Loaded): Command[] {
    return [...sessionCommands(this, loaded), ...setupCommands(loaded)];
  }
}
