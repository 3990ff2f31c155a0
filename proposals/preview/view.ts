import { mkdirSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { applyPermissions, readMode, tryLstat } from '../../base/disk.ts';
import { ancestors } from '../../base/paths.ts';
import type { Override } from '../workspace.ts';

/** What a command did to one path of the project. */
export interface Change {
  path: string;
  /** Where the new version is. A deletion has none. */
  file?: string;
  /** Leaves the change in the view for later commands. Otherwise it is dropped. */
  keep?: () => void;
}

/** The project as one command sees it. */
export interface View {
  /** A command that runs its arguments in the view. */
  launcher: string[];
  /** What comes before a real path to name it in the view. */
  prefix: string;
  /** What has changed since the last call. `live` says that processes still use the view. */
  changes: (live: boolean) => Change[];
  /** Where the view has a file that an earlier command left in it. */
  keptFile: (path: string) => string | undefined;
  /** The real files that have changed meanwhile, in a view that cannot keep a command from them. */
  escapes?: () => string[];
  close: () => void;
}

export interface Backend {
  open: (overrides: Map<string, Override>) => View;
}

/** Makes a folder, in place of any file that is in the way. */
export function makeFolder(path: string): void {
  const nearest = ancestors(path).find((folder) => tryLstat(folder));
  if (nearest && !tryLstat(nearest)?.isDirectory()) unlinkSync(nearest);
  mkdirSync(path, { recursive: true });
}

export function modeInView(path: string, override: Override): number {
  return applyPermissions(readMode(path) ?? 0o644, override);
}

export function sameOverride(a: Override | undefined, b: Override): boolean {
  return a?.content === b.content && a.executable === b.executable && a.mode === b.mode;
}

export function isGitData(path: string): boolean {
  return join(path, '/').includes('/.git/');
}
