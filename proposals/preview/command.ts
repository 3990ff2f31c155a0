import { dirname, join } from 'node:path';
import { tryLstat } from '../../base/disk.ts';
import { statEntry } from '../../base/entry.ts';
import { ancestors, type Environment, isInside } from '../../base/paths.ts';
import { isTracked } from '../git.ts';
import type { Kept } from '../kept.ts';
import type { Override, Workspace } from '../workspace.ts';
import type { Baseline } from './baseline.ts';
import type { View } from './view.ts';

/**
 * What a command's new files can be. A `program` may leave a build's output, `edits` make only what
 * they were told to, and a `patch` makes files that belong to the change even if git ignores them.
 */
export type Writer = 'program' | 'edits' | 'patch';

/** A command in the preview, and what it started from. */
export interface CommandContext {
  command: string;
  /** Files and folders to propose even if they are ignored, or look like a build's output. */
  toPropose: string[];
  writer: Writer;
  /** When the view was brought up to date for it. */
  time: number;
  /** With this, a change to a file that the user has changed too is merged, and not dropped. */
  baseline?: Baseline;
  view: View;
  /** What the view has in place of real files. The harvest adds what it proposes. */
  overrides: Map<string, Override>;
  /** The paths to reset at the view's next update. The harvest adds those that it drops. */
  stale: Set<string>;
  /** The secret files that the view does not show. */
  hidden: Map<string, unknown>;
  /** The real files that the view knows to have changed meanwhile. */
  changedRealFiles?: Set<string>;
  /** Whether a .gitignore has changed since the last harvest. */
  hasNewRules: boolean;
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
  /** The folder of version control, such as `.git`, if writes to it were dropped. */
  droppedVcsFolder?: string;
  /** Whether a file that git does not ignore was written, even if it ended as it began. */
  rewrote?: boolean;
}

/** Whether the model has asked for `path` to be proposed, by its name or by a folder's. */
export function isAskedFor(path: string, { toPropose }: CommandContext): boolean {
  return toPropose.some((one) => isInside(one, path));
}

/** Whether the user has changed, replaced or removed the real file since the command began. */
export function changedMeanwhile(
  path: string,
  { time, workspace, changedRealFiles }: CommandContext,
): boolean {
  if (changedRealFiles?.has(path)) return true;
  const { root } = workspace.project;
  const file = statEntry(path);
  const folders = ancestors(dirname(path))
    .filter((folder) => isInside(root, folder))
    .flatMap((folder) => statEntry(folder) ?? []);
  // Moving a folder changes only its own ctime, as a chmod does, but also the mtime of its parent.
  const wasMoved = folders.some(
    ({ ctimeMs, mtimeMs }, i) =>
      ctimeMs >= time && ctimeMs > mtimeMs && (folders[i + 1]?.mtimeMs ?? 0) >= time,
  );
  if (file) return wasMoved || (!file.isDirectory() && file.ctimeMs >= time);
  // A missing file was there before if its folder has changed, and HEAD has too or git tracks it.
  if ((folders[0]?.ctimeMs ?? 0) < time) return false;
  return (tryLstat(join(root, '.git/HEAD'))?.ctimeMs ?? 0) >= time || isTracked(path, root);
}
