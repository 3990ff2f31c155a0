import { accessSync, chmodSync, constants, rmdirSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import {
  applyPermissions,
  type Content,
  isFolder,
  listNames,
  type Permissions,
  readMode,
  tryStat,
  walk,
  writeAtomically,
} from '../../base/disk.ts';
import { Failure, unlessMissing } from '../../base/errors.ts';
import { rawPath } from '../../base/names.ts';
import { ancestors, isInside, type Project, realPath } from '../../base/paths.ts';
import { findOtherSpelling, leadsElsewhere } from '../../base/spelling.ts';

/** Throws if `content` should not, or could not, take the place of the file at `path`. */
export function checkWritable(path: string, content: Content): void {
  if (leadsElsewhere(path)) throw new Failure(`${path}: now leads elsewhere through a link.`);
  // A rename would replace a read-only file without complaint.
  if (content) unlessMissing(() => accessSync(rawPath(path), constants.W_OK));
}

/** The one place where the program changes a file of the project. */
export function writeUserFile(path: string, content: Content, permissions: Permissions): void {
  checkWritable(path, content);
  const other = findOtherSpelling(path);
  if (other) throw new Failure(`${path}: differs only in case from ${other}, and was not written.`);
  // An accept may have made a folder in the place of a file that it deleted.
  if (content && tryStat(path)?.isDirectory()) rmdirSync(rawPath(path));
  if (content) writeAtomically(path, content, permissions);
  else rmSync(rawPath(path), { force: true });
}

/** Removes the folders that deleting `path` has emptied, as git does, but not the working folder. */
export function removeEmptyFolders({ root, cwd }: Project, path: string): void {
  for (const folder of ancestors(dirname(path))) {
    if (!isInside(root, folder) || isInside(folder, cwd) || isInside(folder, root)) return;
    try {
      removeIfEmpty(folder);
    } catch {
      // It holds something, or is not ours to remove.
      return;
    }
  }
}

/** Removes a folder with the empty ones in it, and throws if any holds something. */
function removeIfEmpty(folder: string): void {
  const inside = listNames(folder).map((name) => join(folder, name));
  if (inside.every(isFolder) && walk(folder).next().done) inside.forEach(removeIfEmpty);
  rmdirSync(rawPath(folder));
}

/** Sets the mode of a file that an editor has written, if it has saved it. */
export function setPermissions(path: string, permissions: Permissions): void {
  const old = readMode(path);
  if (old === undefined || realPath(path) !== path) return;
  const mode = applyPermissions(old, permissions);
  if (mode !== old) chmodSync(rawPath(path), mode);
}
