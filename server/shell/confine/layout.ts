// How a jail shows a real folder. An overlay can leave out a secret and take writes, and leads to no
// socket. Without one, a folder that holds something special is shown entry by entry.
import { accessSync, constants, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { listNames, tryLstat } from '../../../base/disk.ts';
import { tryTo } from '../../../base/errors.ts';
import { ancestors, isInside } from '../../../base/paths.ts';
import type { CacheUse, JailPlan } from './jail.ts';

/** What the jail shows at a path. A `folder` is a new, empty one, which later entries fill. */
export type LayoutEntry = { path: string } & (
  | { is: 'folder' | 'overlay' | 'copied' }
  | { is: 'link'; target: string }
  | { is: 'readOnly'; source: string; isFolder: boolean }
);

export interface LayoutOptions {
  isWritable?: boolean;
  /** Folders to leave empty, since something else is mounted on them. */
  except?: string[];
  /** Whether an overlay could show this folder: wholly, but for the mounts in it, or not at all. */
  canOverlay?: (folder: string) => 'whole' | 'in parts' | undefined;
}

/** The entries that show `top`, each folder before what it holds. */
export function layOut(
  top: string,
  { secrets, copies, caches, shared }: Pick<JailPlan, 'secrets' | 'copies' | 'caches' | 'shared'>,
  { isWritable = false, except = [], canOverlay }: LayoutOptions,
): LayoutEntry[] {
  const own = isWritable ? [...caches.keys(), ...shared, top] : [];
  // Elsewhere than in the user's own folders, a secret that is unreadable now will stay so.
  const special = [...secrets, ...copies.keys(), ...own]
    .filter((path) => isWritable || isReadable(path))
    .filter((path) => !except.some((one) => isInside(one, path)));
  const holders = new Set(special.flatMap((path) => ancestors(path).slice(path === top ? 0 : 1)));
  const hidden = new Set(secrets);

  const show = (path: string, inherited: CacheUse): LayoutEntry[] => {
    // A path that we cannot stat is left out, since a command could not reach it either.
    const stat = hidden.has(path) ? undefined : tryTo(() => tryLstat(path));
    if (!stat) return [];
    if (except.includes(path)) return [{ path, is: 'folder' }];
    if (stat.isSymbolicLink()) return [{ path, is: 'link', target: readlinkSync(path) }];
    const [isFolder, source] = [stat.isDirectory(), copies.get(path)];
    if (source) return [{ path, is: 'readOnly', source, isFolder }];
    if (!isFolder && !stat.isFile()) return [];
    const overlay = isFolder && isReadable(path) && canOverlay?.(path);
    if (overlay === 'whole') return [{ path, is: 'overlay' }];
    const use = shared.includes(path) ? 'real' : (isWritable && caches.get(path)) || inherited;
    if (overlay || (isFolder && holders.has(path))) {
      const children = (tryTo(() => listNames(path)) ?? []).map((name) => join(path, name));
      return [{ path, is: 'folder' }, ...children.flatMap((child) => show(child, use))];
    }
    if (use === 'real') return [{ path, is: 'readOnly', source: path, isFolder }];
    if (use === 'copied') return [{ path, is: 'copied' }];
    return isFolder ? [{ path, is: 'folder' }] : [];
  };
  return show(top, 'real');
}

function isReadable(path: string): boolean {
  return tryTo(() => (accessSync(path, constants.R_OK), true)) ?? false;
}
