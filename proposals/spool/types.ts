import type { Permissions } from '../../base/disk.ts';
import type { Change } from '../text/merge.ts';

/** The task that is meant when none is named. It always exists, and has no record. */
export const DEFAULT_TASK = 'default';

/** One piece of work, which owns its conversations, proposals and runs. */
export interface Task {
  /** The name of its folder. It stays when the task is renamed. */
  id: string;
  name: string;
  /** When it began, in milliseconds, and on which branch and commit. */
  created: number;
  branch?: string;
  commit?: string;
  /** Shared by the attempts at one request: forks, or one task for each model. */
  group?: string;
  /** Its own check, which outranks the setting. */
  check?: string;
  /** The model and the level of thinking that its agent goes on with. */
  model?: string;
  thinking?: string;
}

/** A change that the agent wants made to one file. Its permissions are set only if they change. */
export interface Proposal extends Change, Permissions {
  /** The real, absolute path of the file. */
  path: string;
  /** When this version was made, in microseconds: see `nextNumber`. */
  revision: number;
  /** The first revision of this proposal. */
  since?: number;
  /** The branch that it was made on. */
  branch?: string;
  /** The conversations that have worked on it, and the one that made this revision, if one did. */
  conversations?: string[];
  author?: string;
}

/** What an accept did to one file: it went from `base` to `proposed`. */
export interface Accepted extends Proposal {
  /** The permissions that the file had. */
  old: Permissions;
}

/** Why a revision is no longer pending. It is `met` if the file came to equal it by other means. */
export type Fate = 'superseded' | 'withdrawn' | 'rejected' | 'met' | 'accepted' | 'undone';

/** How a review ended. `diff` goes from what was proposed to what the user kept. */
export interface Outcome {
  path: string;
  verdict: 'accepted' | 'partial' | 'edited' | 'rejected' | 'undone' | 'restored';
  reason?: string;
  diff?: string;
  /** The revision that was restored, or that was turned down with nothing accepted. */
  revision?: number;
  /** The conversations to tell. If this is unset, the next one that asks is told. */
  conversations?: string[];
}

/** What the user has noted for the model about a file, or about the changes in it that have `ids`. */
export interface Remark {
  /** The file, from the project's root. */
  name: string;
  text: string;
  ids: string[];
  /** The hunk as it was shown. */
  hunk?: string;
}

/** How a command that checks the project ended. With neither code nor signal, that is unknown. */
export interface RunResult {
  command: string;
  exitCode: number | null;
  signal: string | null;
}

/** A command that checks the project, with what it takes to run it again. */
export interface Check {
  command: string;
  /** The folder that it began in, and the variables that earlier commands had exported. */
  folder?: string;
  variables?: Record<string, string>;
  /** The conversation whose installs it saw. */
  conversation?: string;
  isJailed?: boolean;
  /** If it reached any host, those that it was allowed. */
  hosts?: string[];
  /** How long it took. */
  ms?: number;
}

export type Ending = Pick<Run, 'exitCode' | 'signal' | 'output'>;

/** How a passing check ends with only the tests of a change, and with only its code. */
export interface Cross {
  testsAlone?: Ending;
  codeAlone?: Ending;
  /** A file that has both, so that its tests cannot be run alone. */
  mixed?: string;
  /** Set if the check asks for a test that is new, and so must fail with the code alone. */
  namesNewTest?: true;
  /** Set once the model has been told. */
  isTold?: true;
}

/** A check that ran in the preview, with the exact state that it saw. */
export interface Run extends RunResult, Check {
  output?: string;
  /** Whether it left ignored files that are no cache, which a later check may use. */
  hasBuilt?: boolean;
  /** Set if it was run to answer a question, and not on all that was pending. */
  isExperiment?: boolean;
  cross?: Cross;
  /** The steps of the command that failed, or if none did, those that passed. */
  checks: string[];
  /** A digest for each file that differed from the disk. */
  files: Record<string, string>;
  /** A digest of the project's other files. It is missing if they were too many, or changing. */
  tree?: string;
  /** A file that it saw, but that accepting would not give. The JSON output has this name too. */
  restsOn?: string;
  /** The command that changed that file, if it was an install. */
  install?: string;
}

/** `number` is a time in microseconds, like a revision, so the two can be compared. */
export type StoredRun = Run & { number: number };
