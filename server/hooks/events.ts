import type { Arguments } from '../agent/events.ts';

/** A request to the model as hooks see it, which is text only. */
export interface LlmRequest {
  model: string;
  messages: { role: string; content: string }[];
  config: Record<string, unknown>;
  toolConfig?: ToolConfig;
}

export interface LlmResponse {
  candidates: { content: { role: string; parts: string[] }; finishReason?: string }[];
  usageMetadata?: object;
}

export interface ToolConfig {
  mode?: 'AUTO' | 'ANY' | 'NONE';
  allowedFunctionNames?: string[];
}

interface ToolCall {
  toolName: string;
  toolInput: Arguments;
  mcpContext?: { server_name: string; tool_name: string };
}

interface AddsContext {
  additionalContext?: string;
}

/**
 * For each event, what a hook is given and what its `hookSpecificOutput` may hold.
 * A command gets the names of the input in snake case.
 */
export interface HookEvents {
  SessionStart: { input: { source: 'startup' | 'resume' | 'clear' }; output: AddsContext };
  SessionEnd: { input: { reason: 'exit' | 'clear' }; output: object };
  BeforeAgent: { input: { prompt: string }; output: AddsContext };
  AfterAgent: {
    input: { prompt: string; promptResponse: string; stopHookActive: boolean };
    output: { clearContext?: boolean };
  };
  BeforeModel: {
    input: { llmRequest: LlmRequest };
    output: { llm_request?: Partial<LlmRequest>; llm_response?: LlmResponse };
  };
  AfterModel: {
    input: { llmRequest: LlmRequest; llmResponse: LlmResponse };
    output: { llm_response?: LlmResponse };
  };
  BeforeToolSelection: { input: { llmRequest: LlmRequest }; output: { toolConfig?: ToolConfig } };
  BeforeTool: { input: ToolCall; output: { tool_input?: Arguments } };
  AfterTool: {
    input: ToolCall & {
      toolResponse: { llmContent: string; returnDisplay: string; error?: { message: string } };
    };
    output: AddsContext & { tailToolCallRequest?: { name: string; args: Arguments } };
  };
  PreCompress: { input: { trigger: 'auto' | 'manual' }; output: object };
  Notification: {
    input: { notificationType: 'ToolPermission'; message: string; details: object };
    output: object;
  };
}

export type HookEvent = keyof HookEvents;

export const HOOK_EVENTS: readonly string[] = [
  'SessionStart',
  'SessionEnd',
  'BeforeAgent',
  'AfterAgent',
  'BeforeModel',
  'AfterModel',
  'BeforeToolSelection',
  'BeforeTool',
  'AfterTool',
  'PreCompress',
  'Notification',
] satisfies HookEvent[];

export interface CommonInput {
  sessionId: string;
  transcriptPath: string;
  cwd: string;
  hookEventName: HookEvent;
  timestamp: string;
}

export type HookInput<Event extends HookEvent = HookEvent> = CommonInput &
  HookEvents[Event]['input'];

export interface HookOutput<Event extends HookEvent = HookEvent> {
  decision?: 'allow' | 'deny' | 'block' | 'ask';
  reason?: string;
  /** False stops the turn. */
  continue?: boolean;
  stopReason?: string;
  systemMessage?: string;
  suppressOutput?: boolean;
  hookSpecificOutput?: HookEvents[Event]['output'];
}

/** A hook from a settings file, an extension or a program. */
export interface Hook {
  event: HookEvent;
  name: string;
  /** Hooks with the same identity run once. */
  identity?: string;
  matcher?: string;
  sequential?: boolean;
  run: (input: HookInput, signal: AbortSignal) => Promise<HookOutput | void>;
}

export function renameKeys(
  record: object,
  rename: (key: string) => string,
): Record<string, unknown> {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [rename(key), value]));
}
