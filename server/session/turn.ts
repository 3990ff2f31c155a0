import type { Conversation } from '../agent/conversation.ts';
import type { Activity } from '../agent/events.ts';
import type { Part } from '../model/messages.ts';
import type { Model } from '../model/model.ts';

/** A prompt as it was typed, and what it has been expanded to. */
export interface Expanded {
  text: string;
  parts: Part[];
}

/** One prompt, and all that follows until the agent has no more to do. */
export interface Turn {
  prompt: Expanded;
  conversation: Conversation;
  model: Model;
  /** Called when the user has agreed to go on with another model. */
  onSwitch: (name: string) => void;
  /** What the SessionStart hooks added to the instructions. */
  context: string;
  /** Tells of the reviews that have ended since it was last called. */
  takeReviews: () => Part[];
  /** The prompts that have come since the turn began, each to be expanded in its turn. */
  takeTyped: () => (() => Promise<Expanded>)[];
}

/** Whoever does the work of a session's turns. All that it does is seen through its events. */
export interface TurnRunner {
  run: (turn: Turn, activity: Activity) => Promise<void>;
  /** Shortens the history. Gives false if there is too little. */
  compress: (turn: Pick<Turn, 'conversation' | 'model'>, activity: Activity) => Promise<boolean>;
}
