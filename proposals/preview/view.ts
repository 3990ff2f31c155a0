import { applyPermissions, sameContent } from '../../base/disk.ts';
import { readEntryMode } from '../../base/entry.ts';
import { withPinned } from '../../base/pin.ts';
import type { Kept } from '../kept.ts';
import type { Override } from '../workspace.ts';
import type { Namespace } from './namespace.ts';

/** What commands did to one path of the project. */
export interface PathChange {
  path: string;
  /** Where the new version is. A deletion has none. */
  file?: string;
  /** A folder above `file` that no command can swap for a link; see `withPinned`. */
  top?: string;
  isFolder?: boolean;
}

/** What a view shows in place of the real files. */
export interface ViewContent {
  overrides: Map<string, Override>;
  kept: Kept;
}

/** The project as commands see it. Those that run at the same time share it. */
export interface View {
  readonly kind: 'overlay' | 'copy';
  /** What comes before a real path to name it in a command. */
  readonly prefix: string;
  /** Brings the view in line with `wanted`. `stale` has the paths at which the two may differ. */
  update: (wanted: ViewContent, stale: Set<string>, isInUse: boolean) => Promise<void>;
  shareNamespace?: () => Promise<Namespace>;
  /** Readies the view for `command`, and gives a command that runs its arguments in it. */
  enter: (command: string, folder: string) => Promise<string[]>;
  /** Makes the folders that `command` may rename renamable. A guest needs this for each command. */
  prepareRenames?: (command: string, folder: string) => void;
  /** Where this process finds what the view has at `path`. */
  place: (path: string) => string;
  /**
   * What commands have changed since the last call, and the real files that are known to have
   * changed meanwhile. With `canWriteRealFiles`, a command may have changed those.
   */
  changes: () => Promise<{
    changes: PathChange[];
    changedRealFiles: string[];
    canWriteRealFiles?: boolean;
  }>;
  /** Called when no command uses the view any more. */
  leave: () => Promise<void>;
  close: () => void;
}

/** Calls `use` with a name for the file of `change` that no running command can redirect. */
export function withChange<T>({ file, top }: PathChange, use: (file?: string) => T): T {
  return file && top ? withPinned(top, file, use) : use(file);
}

export function modeInView(path: string, override: Override): number {
  return applyPermissions(readEntryMode(path) ?? 0o644, override);
}

export function sameOverride(a: Override | undefined, b: Override | undefined): boolean {
  if (!a || !b) return a === b;
  const sameText = a.content === b.content || sameContent(a.content, b.content);
  return sameText && a.executable === b.executable && a.mode === b.mode && a.time === b.time;
}
