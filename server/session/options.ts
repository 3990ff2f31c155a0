import type { Environment } from '../../base/paths.ts';
import type { ApprovalMode, Settings } from '../config/schema.ts';
import type { Ask } from '../mcp/elicitation.ts';
import type { FindKey } from '../model/model.ts';
import type { Approval, Approver } from '../policy/gate.ts';
import type { PolicyRule } from '../policy/rules.ts';
import type { Editor } from '../tools/emacs-command.ts';

/** A question with the answers `once` and `no`, and also `always` if it says what that would do. */
export interface Offer {
  question: string;
  always?: string;
}

/** What a flag or a program can decide about a session. */
export interface SessionOptions {
  /** By default, the process's. */
  env?: Environment;
  model?: string;
  /** The name of the task to work in, which is made if there is none. By default, `default`. */
  task?: string;
  /** Settings that outrank the user's and the project's, but not the system's. */
  settings?: Settings;
  /** Trusts the folder without its being listed. */
  trust?: boolean;
  approvalMode?: ApprovalMode;
  /** The mode where neither `approvalMode` nor a setting names one. */
  usualMode?: 'default' | 'confined';
  /** Answers when the rules say to ask. Without it, to ask is to refuse. */
  approve?: Approver;
  /** Asks whether to go on with another model, where this one has no key or has met a limit. */
  offer?: (offer: Offer, signal: AbortSignal) => Promise<Approval>;
  /** Shows a question of the model's or of an MCP server's, and gives the line that the user types. */
  ask?: Ask;
  /** Gives the key for a host, where no variable has one. */
  findKey?: FindKey;
  /** Rules in the user's tier. */
  policies?: PolicyRule[];
  /** The installed extensions to use, in place of those that are enabled. */
  installedExtensions?: string[];
  /** False to start no MCP server. */
  servers?: boolean;
  /** Offers `emacs_command`. */
  editor?: Editor;
  /** Whether the caller lets the user type to a command, through `terminal` events. */
  terminals?: boolean;
  /** Hears warnings that arise between turns. Otherwise they are events of the next one. */
  onWarning?: (text: string) => void;
  /** Hears of a server that a job has started between turns. In one, that is a `listening` event. */
  onListening?: (port: number) => void;
}
