import type { Workspace } from '../../proposals/workspace.ts';
import type { Conversation } from '../agent/conversation.ts';
import type { Activity } from '../agent/events.ts';
import type { Message, Part } from '../model/messages.ts';
import { describeLastCross, describeOutcomes } from '../prompt/outcomes.ts';
import type { Services } from './services.ts';
import type { Setup } from './setup.ts';
import type { Toolkit } from './toolkit.ts';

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
  /** The user's decisions on proposals since it was last called, worded for the model. */
  takeOutcomes: () => Part[];
  /** The prompts typed since the turn began. Each is a function that expands it, and may throw. */
  takeTyped: () => (() => Promise<Expanded>)[];
}

export interface RunnerParts {
  setup: Setup;
  services: Services;
  toolkit: Toolkit;
}

/** What the model is told with a /btw. */
export const ASIDE =
  'A question on the side. Answer it briefly from what you know by now, and call no tool:';

/** Runs a session's turns: with our own loop, or with a guest. */
export interface TurnRunner {
  /** Opens the model or starts the guest, before a prompt is expanded. */
  prepare: (activity: Activity) => Promise<void>;
  run: (turn: Turn, activity: Activity) => Promise<void>;
  /** Gets one answer, which is no part of the conversation. */
  ask: (system: string, messages: Message[], activity: Activity) => Promise<string>;
  /** Answers from the conversation so far, and adds nothing to it. */
  askAside: (question: string, activity: Activity) => Promise<string>;
  /** Shortens the history. Gives false if there is too little. */
  compress: (activity: Activity) => Promise<boolean>;
}

/** Tells the model of the user's decisions that the conversation `id` has not heard of yet. */
export function takeOutcomes(workspace: Workspace, id: string, { emit }: Activity): Part[] {
  const outcomes = workspace.spool.takeOutcomes(id);
  for (const outcome of outcomes) emit({ type: 'outcome', outcome });
  const texts = [describeLastCross(workspace), describeOutcomes(outcomes, workspace)];
  return texts.flatMap((text) => (text ? { text } : []));
}
