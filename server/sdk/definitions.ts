import type { Content } from '@google/genai';
import type * as z from 'zod';
import type { HookEvent, HookInput, HookOutput } from '../hooks/events.ts';
import type { AgentFilesystem, AgentShell } from './access.ts';
import type { GeminiAgent } from './agent.ts';
import type { Session } from './session.ts';

export type Awaitable<T> = T | Promise<T>;

/** What a program's tools, hooks and instructions are given. */
export interface SessionContext {
  sessionId: string;
  transcript: Content[];
  cwd: string;
  timestamp: string;
  /** Aborted when the turn is cancelled. */
  signal: AbortSignal;
  fs: AgentFilesystem;
  shell: AgentShell;
  agent: GeminiAgent;
  session: Session;
}

export type Instructions = string | ((context: SessionContext) => Awaitable<string>);

export interface CustomTool {
  name: string;
  description: string;
  inputSchema: z.ZodObject;
  action: (input: never, context: SessionContext) => unknown;
}

/**
 * A tool. What `action` gives goes to the model, as JSON unless it is text; so does what it throws.
 */
export function tool<Schema extends z.ZodObject>(
  definition: { name: string; description: string; inputSchema: Schema },
  action: (input: z.output<Schema>, context: SessionContext) => unknown,
): CustomTool {
  if (!/^[a-z_][\w.:-]{0,62}$/i.test(definition.name))
    throw new TypeError(`"${definition.name}" is not a name that Gemini accepts for a tool.`);
  return { ...definition, action };
}

export type HookAction<Event extends HookEvent> = (
  input: HookInput<Event>,
  context: SessionContext,
) => Awaitable<HookOutput<Event> | void>;

export interface CustomHook {
  event: HookEvent;
  name: string;
  matcher?: string;
  action: (input: never, context: SessionContext) => Awaitable<HookOutput | void>;
}

export interface SkillFolder {
  path: string;
}

/** A skill's folder, or a folder of them. A relative path starts at the agent's `cwd`. */
export function skillDir(path: string): SkillFolder {
  return { path };
}

export interface CustomSubagent {
  name: string;
  /** Tells the model when to use it. */
  description: string;
  instructions?: string | ((prompt: string, context: SessionContext) => Awaitable<string>);
  /**
   * An agent whose instructions, tools and model it takes. The rules and the proposals stay the
   * parent's.
   */
  agent?: GeminiAgent;
  /** The parent's tools that it may use, by name or wildcard. By default, all. */
  tools?: string[];
  model?: string;
  maxTurns?: number;
  timeoutMinutes?: number;
}

export function subagent(definition: CustomSubagent): CustomSubagent {
  return definition;
}

/** What a program adds to an agent, directly or through an extension. */
export interface Contribution {
  instructions?: Instructions;
  tools?: CustomTool[];
  hooks?: CustomHook[];
  skills?: SkillFolder[];
  subagents?: CustomSubagent[];
}

export interface CustomExtension extends Contribution {
  name: string;
  description?: string;
}

export function extension(definition: CustomExtension): CustomExtension {
  return definition;
}
