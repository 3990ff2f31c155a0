import type { Workspace } from '../../proposals/workspace.ts';
import type { Conversation } from '../agent/conversation.ts';
import type { Activity } from '../agent/events.ts';
import type { Message, Part } from '../model/messages.ts';
import { describeOutcomes } from '../prompt/outcomes.ts';

/** A prompt as it was typed, and what it has been expanded to. */
export interface Expanded {
  text: string;
  parts: Part[];
}

/** One prompt, and all that follows until the agent has no more to do. */
export interface Turn {
  prompt: Expanded;
  conversation: Conversation;
  /** What the SessionStart hooks added to the instructions. */
  context: string;
  /** Tells of the reviews that have ended since it was last called. */
  takeReviews: () => Part[];
  /** The prompts that have come since the turn began, each to be expanded in its turn. */
  takeTyped: () => (() => Promise<Expanded>)[];
}

/** Whoever does the work of a session's turns. All that it does is seen through its events. */
export interface TurnRunner {
  /** Finds out what a prompt will need to know, and starts what it will need. */
  prepare: (activity: Activity) => Promise<void>;
  run: (turn: Turn, activity: Activity) => Promise<void>;
  /** Gets one answer, which is no part of the conversation. */
  ask: (system: string, messages: Message[], activity: Activity) => Promise<string>;
  /** Shortens the history. Gives false if there is too little. */
  compress: (activity: Activity) => Promise<boolean>;
}

/** Tells the model of the user's decisions that the conversation `id` has not heard of yet. */
export function takeReviews(workspace: Workspace, id: string, { emit }: Activity): Part[] {
  const outcomes = workspace.spool.takeOutcomes(id);
  for (const outcome of outcomes) emit({ type: 'outcome', outcome });
  const text = describeOutcomes(outcomes, workspace);
  return text ? [{ text }] : [];
}
