// Writes many files, all or none. The intent is stored first, and every old file is kept beside its
// place until the last new one is in. So taking a step back only renames, and needs no free space.
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import {
  type Content,
  holdsNoFile,
  isFolder,
  listNames,
  makePrivateFolder,
  type Permissions,
  removeTree,
  syncFolder,
  tryLstat,
  walk,
  writeNewFile,
} from '../../base/disk.ts';
import { statEntry, tryReadEntry } from '../../base/entry.ts';
import { errorMessage, Failure } from '../../base/errors.ts';
import { linkTarget } from '../../base/link.ts';
import { rawPath } from '../../base/names.ts';
import { ancestors, digest, isInside, realPath } from '../../base/paths.ts';
import { readRecord, writeRecord } from '../../base/record-file.ts';

export interface Write extends Permissions {
  path: string;
  content: Content;
  /**
   * Set only for a file of the project, to a folder above it. If the file is removed, so are the
   * folders that it leaves empty, up to but not including this one.
   */
  within?: string;
}

/** What the intent says of one write. */
interface Item extends Pick<Write, 'path' | 'within'> {
  /** The names of the new file before it is in place, and of the old one afterwards. */
  fresh: string;
  old: string;
  /** A digest of the new content. A removal has none. */
  digest?: string;
  hadFile: boolean;
}

/** How a step that was cut off has been ended, and which files of the project it was about. */
export interface Recovery {
  ending: 'finished' | 'taken back';
  paths: string[];
}

/** Carries out all of `writes`, or throws and leaves no trace. `folder` is made to hold the intent. */
export function writeAll(folder: string, step: number, writes: Write[]): void {
  // What goes away comes first, since a folder may take the place of a file, or a file of a folder.
  const sorted = writes.toSorted((a, b) => Number(!!a.content) - Number(!!b.content));
  const plan = sorted.map((write, i) => ({ write, item: makeItem(write, folder, `${step}-${i}`) }));
  const items = plan.map(({ item }) => item);
  const backups = new Set(items.map(({ old }) => old));
  let path = folder;
  try {
    writeRecord(join(makePrivateFolder(folder), 'intent'), { items });
    for (const { write, item } of plan) {
      ({ path } = item);
      stage(write, item);
    }
    for (const item of items) {
      ({ path } = item);
      place(item, backups);
    }
    for (path of new Set(items.map((item) => dirname(item.path))))
      if (isFolder(path)) syncFolder(path);
    fs.renameSync(join(folder, 'intent'), join(folder, 'done'));
  } catch (error) {
    recoverWrites(folder);
    const cause = errorMessage((error instanceof Failure && error.cause) || error);
    throw new Failure(`${path}: could not be written (${cause}). Nothing was changed.`);
  }
  try {
    finish(folder, items);
  } catch {
    // The step stands. The next process clears what is left of it.
  }
}

/** Ends the step that `folder` is left from, if it had begun to write. Call it with the lock held. */
export function recoverWrites(folder: string): Recovery | undefined {
  const read = (name: string): Item[] | undefined =>
    (readRecord(join(folder, name)) as { items: Item[] } | undefined)?.items;
  const [begun, done] = [read('intent'), read('done')];
  for (const item of begun?.toReversed() ?? []) takeBack(item);
  finish(folder, done ?? []);
  const paths = (begun ?? done)?.flatMap(({ path, within }) => (within ? path : []));
  return paths && { ending: done ? 'finished' : 'taken back', paths };
}

function makeItem({ path, content, within }: Write, folder: string, id: string): Item {
  // A rename stays on one file system, so a file of the project is staged in the project.
  const near = within && ancestors(dirname(path)).find(isRealFolder);
  const [fresh, old] = ['new', 'old'].map((end) =>
    join(near || folder, `.gemini-emacs-${id}-${end}.tmp`),
  ) as [string, string];
  const hadFile = statItem({ path, within })?.isDirectory() === false;
  return { path, within, fresh, old, digest: content ? digest(content) : undefined, hadFile };
}

function isRealFolder(path: string): boolean {
  return statEntry(path)?.isDirectory() ?? false;
}

/** A project's file behind a link counts as missing. The spool itself may be behind one. */
function statItem({ path, within }: Pick<Write, 'path' | 'within'>): fs.Stats | undefined {
  return within ? statEntry(path) : tryLstat(path);
}

function stage({ path, content, within, mode, executable }: Write, { fresh }: Item): void {
  if (!content) return;
  const target = linkTarget(content);
  if (target) return fs.symlinkSync(target, rawPath(fresh));
  const old = statItem({ path, within });
  const options = { mode, executable, newMode: within ? 0o666 : 0o600 };
  writeNewFile(fresh, content, old?.isFile() ? old : undefined, options);
}

function place(item: Item, backups: Set<string>): void {
  const { path, within, fresh, old, hadFile } = item;
  if (!item.digest) return hadFile ? rename(path, old) : undefined;
  if (!within) makePrivateFolder(dirname(path));
  else if (realPath(dirname(path)) === dirname(path))
    fs.mkdirSync(rawPath(dirname(path)), { recursive: true });
  else throw new Error('a link is on the way to it');
  const found = tryLstat(path);
  // A folder that becomes a file still holds the backups of its deleted files, but must hold no more.
  if (found?.isDirectory() && [...walk(path)].some((file) => !backups.has(file)))
    throw new Error('it is a folder');
  // With a second name for the old file, no reader ever finds its place empty.
  const isBackedUp = hadFile && found?.isFile() && tryLink(path, old);
  if (found && (hadFile || found.isDirectory()) && !isBackedUp) rename(path, old);
  rename(fresh, path);
}

/** Reverses one write, unless the user has changed the file since. It is safe to repeat. */
function takeBack({ path, within, fresh, old, digest: written, hadFile }: Item): void {
  const found = statItem({ path, within });
  const isPlaced = found && written && !tryLstat(fresh);
  const isOurs = isPlaced && (!within || hasDigest(path, written));
  if (isOurs && !hadFile) fs.unlinkSync(rawPath(path));
  if (statItem({ path: old, within }) && (isOurs || !found)) rename(old, path);
  for (const name of [fresh, old]) if (statItem({ path: name, within })) removeTree(name);
  if (within && written && !hadFile) removeEmptyFolders(path, dirname(fresh));
}

function hasDigest(path: string, written: string): boolean {
  const content = tryReadEntry(path);
  return !!content && digest(content) === written;
}

function finish(folder: string, items: Item[]): void {
  for (const { old, within } of items) if (statItem({ path: old, within })) removeTree(old);
  for (const { path, within, digest: isWritten } of items)
    if (within && !isWritten) removeEmptyFolders(path, within);
  removeTree(folder);
}

/** Removes the folders between `path` and `top` that hold no file, as git does. */
function removeEmptyFolders(path: string, top: string): void {
  const remove = (folder: string): void => {
    for (const name of listNames(folder)) remove(join(folder, name));
    fs.rmdirSync(rawPath(folder));
  };
  for (const folder of ancestors(dirname(path))) {
    if (isInside(folder, top)) return;
    if (!statEntry(folder)) continue;
    if (!isRealFolder(folder) || !holdsNoFile(folder)) return;
    try {
      remove(folder);
    } catch {
      // It is not ours to remove.
      return;
    }
  }
}

function rename(from: string, to: string): void {
  fs.renameSync(rawPath(from), rawPath(to));
}

function tryLink(from: string, to: string): boolean {
  try {
    fs.linkSync(rawPath(from), rawPath(to));
    return true;
  } catch {
    return false;
  }
}
