// A path of the project as git sees it: a link is never followed, and a folder is no file.
import { readlinkSync, type Stats } from 'node:fs';
import { dirname } from 'node:path';
import { type Content, readContent } from './disk.ts';
import { LIMITS } from './limits.ts';
import { asLink } from './link.ts';
import { rawPath } from './names.ts';
import { realPath } from './paths.ts';
import { lstatAsSpelt } from './spelling.ts';

/** What is at exactly `path`: not by way of a link, nor under a name in another letter case. */
export function statEntry(path: string): Stats | undefined {
  const stat = lstatAsSpelt(path);
  return stat && realPath(dirname(path)) === dirname(path) ? stat : undefined;
}

/** The file or link at `path`. It throws if that `isUnreadableEntry`. */
export function readEntry(path: string): Content {
  const stat = statEntry(path);
  if (stat?.isSymbolicLink()) return asLink(readlinkSync(rawPath(path), 'buffer'));
  return stat && !stat.isDirectory() ? readContent(path) : null;
}

/** Whether a special file is at `path`, or one over the limit. */
export function isUnreadableEntry(path: string): boolean {
  const stat = statEntry(path);
  if (!stat || stat.isDirectory() || stat.isSymbolicLink()) return false;
  return !stat.isFile() || stat.size > LIMITS.fileBytes;
}

/** As `readEntry`, but undefined where that would refuse the file. */
export function tryReadEntry(path: string): Content | undefined {
  return isUnreadableEntry(path) ? undefined : readEntry(path);
}

/** The permission bits of the plain file at `path`, if there is one. */
export function readEntryMode(path: string): number | undefined {
  const stat = statEntry(path);
  return stat?.isFile() ? stat.mode & 0o7777 : undefined;
}
