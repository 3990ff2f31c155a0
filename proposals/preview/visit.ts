import { tryLstat } from '../../base/disk.ts';
import type { Environment } from '../../base/paths.ts';
import type { Kept } from '../kept.ts';
import type { Override, Workspace } from '../workspace.ts';
import type { View } from './view.ts';

/** A command in the preview, and what it started from. */
export interface Visit {
  command: string;
  /** Files and folders to propose even if they are ignored, or look like a build's output. */
  wanted: string[];
  time: number;
  view: View;
  /** What the view has in place of real files. What is proposed is added. */
  overrides: Map<string, Override>;
  /** Where the view must be put right. What is dropped is added. */
  stale: Set<string>;
  /** The real files that it does not show. */
  hidden: Set<string>;
  workspace: Workspace;
  kept: Kept;
  /** Where git has its data, if that is outside the project. */
  gitFolder?: string;
  env: Environment;
}

/** What became of a command's changes. */
export interface Harvest {
  proposed: string[];
  /** The same in words, such as `b (moved from a)`. */
  changes?: string[];
  /** The ignored files that were written, which stay in the view. A folder of them ends in `/`. */
  ignored?: string[];
  /** The new files and folders that stay there because they look like a build's output. */
  output?: string[];
  /** What was dropped, and why. */
  notes: string[];
  /** Whether a file that git does not ignore was written, even if it ended as it began. */
  rewrote?: boolean;
}

export function changedSince(path: string, time: number): boolean {
  const stat = tryLstat(path);
  return stat !== undefined && !stat.isDirectory() && stat.ctimeMs >= time;
}
