// The public types. They name one another, so they share a file.
import type * as z from 'zod';
import type { Project } from '../../base/project.ts';
import type { ApplyResult } from '../../proposals/review/decide.ts';
import type { ProposalSummary } from '../../proposals/review/summary.ts';
import type { TaskSummary } from '../../proposals/tasks/list.ts';
import type { EditorBuffer, Workspace } from '../../proposals/workspace.ts';
import type { SavedConversation } from '../agent/saved.ts';
import type { Stats } from '../agent/stats.ts';
import type { HookEvent, HookOutput } from '../hooks/events.ts';
import type { Transcript } from '../model/gemini/history.ts';
import type { Command } from '../prompt/command.ts';
import type { Prompt } from '../prompt/input.ts';
import type { Access } from '../session/access.ts';
import type { SessionOptions } from '../session/options.ts';
import type { Events, SendOptions } from '../session/session.ts';
import type { SendResult } from './result.ts';

export type Awaitable<T> = T | Promise<T>;

export interface GeminiAgentOptions extends SessionOptions, Contribution {
  /** The project's folder. By default, the process's. */
  cwd?: string;
  extensions?: CustomExtension[];
}

/** An agent for one project. It holds no process or connection; its sessions do. */
export interface Agent {
  readonly options: GeminiAgentOptions;
  readonly project: Project;
  readonly proposals: Proposals;
  readonly tasks: Tasks;
  /** Starts a conversation. Close it when you are done. */
  session(options?: { id?: string }): Session;
  /** Goes on with a saved conversation: `latest`, or an id. */
  resumeSession(id?: string): Promise<Session>;
  /** The saved conversations, newest first. */
  sessions(): SavedConversation[];
  /** Runs one turn in a session of its own. */
  send(prompt: Prompt, options?: SendOptions): Promise<SendResult>;
  sendStream(prompt: Prompt, options?: SendOptions): Events;
}

/** All the tasks of a project, each known by its name. */
export interface Tasks {
  /** Those that are at work, or that have something for the user. */
  list: () => TaskSummary[];
  rename: (task: string, name: string) => void;
  /** Ends its turn, in whatever process that runs. */
  stop: (task: string) => Promise<void>;
  /** Ends it with its processes and its preview. Its proposals go to the journal. */
  drop: (task: string) => Promise<void>;
  /** Makes another attempt, with its conversation and proposals, and gives the name of that. */
  fork: (task: string, name?: string) => Promise<string>;
  /** Accepts all of it, and drops the other attempts at the same request. */
  take: (task: string) => Promise<ApplyResult & { dropped: string[] }>;
}

/** The pending proposals of the agent's task. Without `paths`, each method is about all of them. */
export interface Proposals {
  count: () => number;
  list: (paths?: string[]) => ProposalSummary[];
  /** A patch that `git apply` takes. */
  diff: (paths?: string[]) => Buffer;
  apply: (paths?: string[]) => ApplyResult;
  reject: (paths?: string[], reason?: string) => string[];
}

/** One conversation, with its shell and its servers. It does one thing at a time. */
export interface Session {
  readonly agent: Agent;
  readonly workspace: Workspace;
  readonly id: string;
  readonly stats: Stats;
  /** The model in use, once the session is ready. */
  model: string;
  /** The size of the conversation, in tokens. */
  readonly tokens: number;
  readonly transcript: Transcript;
  /** Reads the settings, which throws if they are broken. A turn does this by itself. */
  ready(): Promise<void>;
  /** Tells the session which files an editor has open, and the bytes of those that are unsaved. */
  setBuffers(buffers: EditorBuffer[]): void;
  commands(): Promise<Command[]>;
  /** What a tool or a hook of this session would be given. */
  context(signal?: AbortSignal): Promise<SessionContext>;
  /** Runs a turn and yields what happens. A failure is thrown; a cancellation is not one. */
  sendStream(prompt: Prompt, options?: SendOptions): Events;
  send(prompt: Prompt, options?: SendOptions): Promise<SendResult>;
  /** Runs the user's own command, unasked. The model sees its output with the next prompt. */
  runShell(command: string, options?: { inPlace?: boolean; signal?: AbortSignal }): Events;
  /** Ends the background jobs and the servers. */
  close(): Promise<void>;
}

/** What a program's tools, hooks and instructions are given. */
export interface SessionContext extends Access {
  sessionId: string;
  transcript: Transcript;
  cwd: string;
  timestamp: string;
  /** Aborted when the turn is cancelled. */
  signal: AbortSignal;
  agent: Agent;
  session: Session;
}

/** What a program adds to an agent, directly or through an extension. */
export interface Contribution {
  instructions?: string | ((context: SessionContext) => Awaitable<string>);
  tools?: CustomTool[];
  hooks?: CustomHook[];
  skills?: SkillFolder[];
  subagents?: CustomSubagent[];
}

export interface CustomExtension extends Contribution {
  name: string;
  description?: string;
}

export interface CustomTool {
  name: string;
  description: string;
  inputSchema: z.ZodObject;
  action: (input: never, context: SessionContext) => unknown;
}

export interface CustomHook {
  event: HookEvent;
  name: string;
  matcher?: string;
  action: (input: never, context: SessionContext) => Awaitable<HookOutput | void>;
}

export interface SkillFolder {
  path: string;
}

export interface CustomSubagent {
  name: string;
  /** Tells the model when to use it. */
  description: string;
  instructions?: string | ((prompt: string, context: SessionContext) => Awaitable<string>);
  /** An agent whose instructions, tools and model it takes. The rules stay the parent's. */
  agent?: Agent;
  /** The parent's tools that it may use, by name or wildcard. By default, all. */
  tools?: string[];
  model?: string;
  maxTurns?: number;
  timeoutMinutes?: number;
}
