import type { Kept } from '../../../proposals/kept.ts';
import type { Preview } from '../../../proposals/preview/preview.ts';

/** What a jail is made from. */
export interface JailPlan {
  preview: Preview;
  /** An empty private folder. */
  folder: string;
  /** Where what commands write outside the project lasts for their conversation. */
  kept: Kept;
  /** The folder of the commands' scripts. */
  scripts: string;
  home: string;
  /** The real paths that commands must not read. */
  secrets: string[];
  /** Folders that commands may write to, as to the home folder, without changing the real ones. */
  caches: string[];
  /** The folders that programs are looked for in. */
  programs: string[];
}

/** Where a conversation's commands can change nothing real, reach nothing and read no secret. */
export interface Jail {
  /** Whether it shows the preview at the project's own path. */
  readonly isMounted: boolean;
  /** Where commands find the folder of their scripts. */
  readonly scripts: string;
  /** The variables that lead commands to its own folders. */
  readonly env: Record<string, string>;
  isAlive: () => boolean;
  /** A command that runs its arguments in the jail. It must be given no environment but `PATH`. */
  launcher: (network: boolean) => string[];
  /** Shows what has changed outside the project. */
  refresh: () => Promise<void>;
  /** The files of the home folder, but for caches, that commands have written since the last call. */
  takeWrites: () => Promise<string[]>;
  close: () => Promise<void>;
}
