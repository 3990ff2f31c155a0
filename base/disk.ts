import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { errorMessage, Failure, hasCode, unlessMissing } from './errors.ts';
import { formatBytes, LIMITS } from './limits.ts';
import { decodeName, hasRawBytes, rawPath } from './names.ts';
import { withFile, withFolder } from './pin.ts';

/** How far a file's time can lag behind the clock. */
export const CLOCK_TICK_MS = 10;

/** `cp` clones files where the disk can, which Node's own copying does not on APFS. */
export const CP_FLAGS = ['-RPp', process.platform === 'darwin' ? '-c' : '--reflink=auto'];

/** The bytes of a file, or null where there is no file. */
export type Content = Buffer | null;

export function sameContent(a: Content, b: Content): boolean {
  return a === null || b === null ? a === b : a.equals(b);
}

export function tryStat(path: string): fs.Stats | undefined {
  return unlessMissingOrLoop(() => fs.statSync(rawPath(path), { throwIfNoEntry: false }));
}

export function tryLstat(path: string): fs.Stats | undefined {
  return unlessMissingOrLoop(() => fs.lstatSync(rawPath(path), { throwIfNoEntry: false }));
}

/** As `unlessMissing`, but a loop of links counts as missing too. */
function unlessMissingOrLoop<T>(look: () => T): T | undefined {
  try {
    return unlessMissing(look);
  } catch (error) {
    if (hasCode(error, 'ELOOP')) return undefined;
    throw error;
  }
}

/** A value that changes whenever the file does. */
export function makeStamp(stat: fs.Stats | undefined): string {
  return stat ? `${stat.ino}:${stat.size}:${stat.mtimeMs}:${stat.ctimeMs}` : '';
}

/** What to set of a file's mode: all its bits, or only whether it may be run, or both in turn. */
export interface Permissions {
  mode?: number;
  executable?: boolean;
}

export function setsPermissions({ mode, executable }: Permissions): boolean {
  return mode !== undefined || executable !== undefined;
}

/** The permission bits of the file at `path`, if there is one. */
export function readMode(path: string): number | undefined {
  const stat = tryStat(path);
  return stat?.isFile() ? stat.mode & 0o7777 : undefined;
}

export function applyPermissions(old: number, { mode = old, executable }: Permissions): number {
  if (executable === undefined || executable === isExecutable(mode)) return mode;
  return executable ? mode | ((mode & 0o444) >> 2) : mode & ~0o111;
}

export function isExecutable(mode: number = 0): boolean {
  return (mode & 0o100) !== 0;
}

/** The names in `folder`, sorted; none if it does not exist. */
export function listNames(folder: string): string[] {
  // Asking first is much cheaper than an exception, and most folders that we try are missing.
  if (!tryStat(folder)?.isDirectory()) return [];
  return unlessMissing(() => readEntries(folder).map(({ name }) => name))?.toSorted() ?? [];
}

function readEntries(folder: string): Pick<fs.Dirent, 'name' | 'isDirectory'>[] {
  const entries = fs.readdirSync(rawPath(folder), { withFileTypes: true });
  if (!entries.some(({ name }) => name.includes('\ufffd') || hasRawBytes(name))) return entries;
  return fs.readdirSync(rawPath(folder), 'buffer').map((bytes) => {
    const name = decodeName(bytes);
    return { name, isDirectory: () => isFolder(`${folder}/${name}`) };
  });
}

/** Whether a folder is at `path`, and not a link to one. */
export function isFolder(path: string): boolean {
  return tryLstat(path)?.isDirectory() ?? false;
}

/** Every path below `folder` that is not a folder. `enter` may rule folders out. */
export function* walk(
  folder: string,
  enter: (folder: string) => boolean = () => true,
): Generator<string> {
  for (const entry of tryReadEntries(folder)) {
    const path = `${folder}/${entry.name}`;
    if (!entry.isDirectory()) yield path;
    else if (enter(path)) yield* walk(path, enter);
  }
}

/** Every path below `folder`, with each folder before what it holds. */
export function* walkAll(folder: string): Generator<string> {
  for (const entry of tryReadEntries(folder)) {
    const path = `${folder}/${entry.name}`;
    yield path;
    if (entry.isDirectory()) yield* walkAll(path);
  }
}

function tryReadEntries(folder: string): ReturnType<typeof readEntries> {
  try {
    return readEntries(folder);
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ENOTDIR', 'EACCES')) return [];
    throw error;
  }
}

/** Whether `folder` is missing, or has nothing but folders in it. */
export function holdsNoFile(folder: string): boolean {
  return walk(folder).next().done === true;
}

export function readContent(path: string, limit: number = LIMITS.fileBytes): Content {
  const stat = tryStat(path);
  if (!stat) return null;
  if (!stat.isFile()) {
    throw new Failure(`${path}: is ${stat.isDirectory() ? 'a folder' : 'a special file'}.`);
  }
  checkSize(path, stat.size, limit);
  return unlessMissing(() => fs.readFileSync(rawPath(path))) ?? null;
}

/** Whether something is at `path` that `readContent` would refuse. */
export function isUnreadable(path: string): boolean {
  const stat = tryStat(path);
  return stat !== undefined && (!stat.isFile() || stat.size > LIMITS.fileBytes);
}

export function checkSize(path: string, size: number, limit: number = LIMITS.fileBytes): void {
  if (size <= limit) return;
  throw new Failure(`${path}: ${formatBytes(size)} is over the limit of ${formatBytes(limit)}.`);
}

export function makePrivateFolder(path: string): string {
  fs.mkdirSync(path, { recursive: true, mode: 0o700 });
  return path;
}

/** Makes the folder `path` below `top`, in place of any file or link that is in the way. */
export function makeFolder(top: string, path: string): void {
  if (path.length <= top.length) return;
  makeFolder(top, dirname(path));
  const stat = tryLstat(path);
  if (stat?.isDirectory()) return;
  if (stat) fs.unlinkSync(rawPath(path));
  fs.mkdirSync(rawPath(path));
}

/** Puts the file or link `source` at `place` too: as the same file if it can, else as a copy. */
export function linkOrCopy(source: string, place: string): void {
  const [from, to, stat] = [rawPath(source), rawPath(place), tryLstat(source)];
  if (stat?.isSymbolicLink()) return fs.symlinkSync(fs.readlinkSync(from, 'buffer'), to);
  try {
    fs.linkSync(from, to);
  } catch {
    if (stat?.isFile()) fs.copyFileSync(from, to, fs.constants.COPYFILE_EXCL);
  }
}

/** The bytes of a plain file that a command made, or null if it is anything else, or too large. */
export function readPlainFile(path: string): Content {
  try {
    return withFile(path, fs.constants.O_RDONLY, (fd) => {
      const stat = fs.fstatSync(fd);
      return stat.isFile() && stat.size <= LIMITS.fileBytes ? fs.readFileSync(fd) : null;
    });
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ELOOP', 'ENXIO')) return null;
    throw error;
  }
}

/** Removes a tree, also one with read-only folders such as Go's module cache. */
export function removeTree(path: string): void {
  const stat = tryLstat(path);
  if (!stat) return;
  if (!stat.isDirectory()) return unlessMissing(() => fs.unlinkSync(rawPath(path)));
  unlessMissing(() => {
    if ((stat.mode & 0o700) !== 0o700) fs.chmodSync(rawPath(path), 0o700);
    withFolder(path, (folder) => {
      for (const name of listNames(folder)) removeTree(`${folder}/${name}`);
    });
    fs.rmdirSync(rawPath(path));
  });
}

/**
 * Replaces `path` all at once and durably, keeping its owner, and its mode but for
 * `permissions`. `newMode` is for a new file. The temporary name is fixed, so that the next write
 * clears what a crash left; callers that may race hold a lock.
 */
export function writeAtomically(
  path: string,
  data: Buffer | string,
  options: NewFileOptions = {},
): void {
  const folder = dirname(path);
  const temporary = join(folder, '.gemini-emacs.tmp');
  try {
    fs.mkdirSync(rawPath(folder), { recursive: true });
    removeTree(temporary);
    writeNewFile(temporary, data, tryStat(path), options);
    fs.renameSync(rawPath(temporary), rawPath(path));
  } catch (error) {
    removeTree(temporary);
    const message = `${path}: could not be written (${errorMessage(error)}). It is unchanged.`;
    throw Object.assign(new Failure(message), { cause: error });
  }
  syncFolder(folder);
}

type NewFileOptions = Permissions & { newMode?: number };

/** Makes a file, durably, that is to take the place of `old` and so has its owner and mode. */
export function writeNewFile(
  path: string,
  data: Buffer | string,
  old: fs.Stats | undefined,
  { newMode = 0o666, ...permissions }: NewFileOptions,
): void {
  const isPrivate = old || permissions.mode !== undefined;
  const fd = fs.openSync(rawPath(path), 'wx', isPrivate ? 0o600 : newMode);
  try {
    fs.writeFileSync(fd, data);
    if (old) keepOwner(fd, old);
    fs.fchmodSync(fd, applyPermissions((old ?? fs.fstatSync(fd)).mode, permissions));
    fs.fsyncSync(fd);
  } finally {
    fs.closeSync(fd);
  }
}

export function syncFolder(path: string): void {
  const fd = fs.openSync(rawPath(path), 'r');
  try {
    fs.fsyncSync(fd);
  } finally {
    fs.closeSync(fd);
  }
}

function keepOwner(fd: number, { uid, gid }: fs.Stats): void {
  try {
    fs.fchownSync(fd, uid, gid);
  } catch (error) {
    // Only root may give a file away.
    if (!hasCode(error, 'EPERM', 'EINVAL')) throw error;
  }
}
