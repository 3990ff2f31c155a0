import type { Conversation } from '../agent/conversation.ts';
import type { Activity } from '../agent/events.ts';
import type { ApprovalMode, ThinkingLevel } from '../config/schema.ts';

/** What changes while a session runs. Its parts read these when they need them, and keep no copy. */
export interface SessionState {
  readonly conversation: Conversation;
  /** The running turn, or between turns an activity that passes on only warnings and ports. */
  readonly activity: Activity;
  model: string;
  /** The level of thinking that the user has switched to. */
  thinking?: ThinkingLevel;
  /** The mode that the user has switched to. It still holds when the settings are read again. */
  chosenMode?: ApprovalMode;
  modeBeforePlan?: ApprovalMode;
}
