// A folder of the conversation's own that stands in for a real one, such as the home folder. Earlier
// commands could write to it, so no link in it is followed.
import { execFile } from 'node:child_process';
import { renameSync, symlinkSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import {
  CP_FLAGS,
  listNames,
  makeFolder,
  makePrivateFolder,
  removeTree,
  tryLstat,
  walk,
} from '../../../base/disk.ts';
import { LIMITS } from '../../../base/limits.ts';
import { digest } from '../../../base/paths.ts';
import type { JailPlan } from './jail.ts';
import type { LayoutEntry } from './layout.ts';

/** Bubblewrap makes an empty file of this mode to mount on. */
const MOUNT_POINT = 0o100444;

/**
 * Gives the private folder for the real `top`, with the folders, links and copies of `entries` in it.
 * The caller mounts or links the read-only ones. What commands have written stays.
 */
export async function fillPrivateFolder(
  top: string,
  entries: LayoutEntry[],
  plan: JailPlan,
): Promise<string> {
  const name = top === plan.home ? 'home' : `private-${digest(top).slice(0, 16)}`;
  const own = makePrivateFolder(join(plan.outside, name));
  const shown = new Set(entries.map(({ path }) => path));
  for (const entry of entries) {
    const place = own + entry.path.slice(top.length);
    if (tryLstat(place)?.isSymbolicLink()) unlinkSync(place);
    const old = tryLstat(place);
    if (entry.is === 'link') {
      if (!old) symlinkSync(entry.target, place);
    } else if (entry.is === 'copied') {
      if (!old) await copyCache(entry.path, place, plan.folder);
    } else if (entry.is === 'readOnly') {
      if (old && old.isDirectory() !== entry.isFolder) removeTree(place);
    } else {
      makeFolder(own, place);
      const unused = listNames(place).filter((child) => !shown.has(join(entry.path, child)));
      if (entry.is === 'folder') removeMountPoints(unused.map((child) => join(place, child)));
    }
  }
  return own;
}

function removeMountPoints(paths: string[]): void {
  for (const path of paths) {
    const stat = tryLstat(path);
    if (stat?.mode === MOUNT_POINT && stat.size === 0) unlinkSync(path);
  }
}

/** A cache that is too large, or that cannot be copied whole, starts empty. */
async function copyCache(real: string, place: string, scratch: string): Promise<void> {
  const draft = join(scratch, 'cache');
  if (isSmallEnough(real)) {
    await promisify(execFile)('cp', [...CP_FLAGS, real, draft])
      .then(() => renameSync(draft, place))
      .catch(() => removeTree(draft));
  }
  // With the folder there, the next jail need not measure the real one again.
  if (!tryLstat(place) && tryLstat(real)?.isDirectory()) makePrivateFolder(place);
}

function isSmallEnough(folder: string): boolean {
  let [files, bytes] = [0, 0];
  for (const path of walk(folder)) {
    // macOS clones a file, whatever its size.
    if (process.platform !== 'darwin') bytes += tryLstat(path)?.size ?? 0;
    if (++files > LIMITS.cacheFiles || bytes > LIMITS.cacheBytes) return false;
  }
  return true;
}
