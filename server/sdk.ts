export * as z from 'zod';
export { Failure } from '../base/errors.ts';
export type { ApplyResult } from '../proposals/review/decide.ts';
export type { ProposalSummary } from '../proposals/review/summary.ts';
export type { TaskSummary } from '../proposals/tasks/list.ts';
export type { AgentEvent } from './agent/events.ts';
export type { Settings } from './config/schema.ts';
export type { HookEvent, HookInput, HookOutput } from './hooks/events.ts';
export type { Approval, ApprovalRequest, Approver } from './policy/gate.ts';
export type { PolicyRule } from './policy/rules.ts';
export type { Input, Prompt } from './prompt/input.ts';
export type {
  AgentFilesystem,
  AgentShell,
  AgentShellProcess,
  AgentShellResult,
} from './session/access.ts';
export type { SendOptions } from './session/session.ts';
export { GeminiAgent } from './sdk/agent.ts';
export { extension, skillDir, subagent, tool } from './sdk/definitions.ts';
export { hook } from './sdk/hook.ts';
export type { SendResult } from './sdk/result.ts';
export type { GeminiAgentOptions, Proposals, Session, SessionContext, Tasks } from './sdk/types.ts';
