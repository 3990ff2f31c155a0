import { accessSync, chmodSync, constants } from 'node:fs';
import { dirname } from 'node:path';
import { applyPermissions, type Content, type Permissions, walk } from '../../base/disk.ts';
import { readEntryMode, statEntry } from '../../base/entry.ts';
import { Failure } from '../../base/errors.ts';
import { rawPath } from '../../base/names.ts';
import { ancestors, isInside } from '../../base/paths.ts';
import { findOtherSpelling } from '../../base/spelling.ts';
import type { Workspace } from '../workspace.ts';

/**
 * Throws if `content` should not, or could not, take the place of what is at `path`. A file that
 * the same step removes is not in the way.
 */
export function checkWritable(
  workspace: Workspace,
  path: string,
  content: Content,
  isRemoved: (path: string) => boolean = (other) => workspace.spool.removesFile(other),
): void {
  const refuse = (why: string): never => {
    throw new Failure(`${workspace.name(path)}: ${why}, and was not written.`);
  };
  const [found, other] = [statEntry(path), findOtherSpelling(path)];
  if (!content && !found) return;
  const above = ancestors(dirname(path)).find(statEntry) ?? '/';
  if (statEntry(above)?.isDirectory()) accessSync(rawPath(above), constants.W_OK);
  else if (!isRemoved(above)) {
    const isLink = statEntry(above)?.isSymbolicLink();
    refuse(isLink ? 'now leads elsewhere through a link' : `is below the file ${above}`);
  }
  if (other && !isRemoved(other)) refuse(`differs only in case from ${other}`);
  const staying = content && found?.isDirectory() && [...walk(path)].find((one) => !isRemoved(one));
  if (staying) refuse(`is a folder that holds ${workspace.name(staying)}`);
  // A rename would replace a read-only file without complaint.
  if (content && found?.isFile()) accessSync(rawPath(path), constants.W_OK);
}

/** The one place where the program changes a file of the project. It does so as the step ends. */
export function writeUserFile(
  { project, spool }: Workspace,
  path: string,
  content: Content,
  permissions: Permissions = {},
): void {
  // The working folder stays even if this empties it.
  const within = ancestors(path).find((folder) => isInside(folder, project.cwd)) ?? '/';
  spool.writeFile({ path, content, within, ...permissions });
}

/** Sets the mode of a file that an editor has written, if it has saved it. */
export function setPermissions(path: string, permissions: Permissions): void {
  const old = readEntryMode(path);
  if (old === undefined) return;
  const mode = applyPermissions(old, permissions);
  if (mode !== old) chmodSync(rawPath(path), mode);
}
