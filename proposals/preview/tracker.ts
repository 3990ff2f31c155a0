import type { Stats } from 'node:fs';
import { basename, dirname } from 'node:path';
import { listNames, makeStamp, tryLstat } from '../../base/disk.ts';
import { Failure, hasCode } from '../../base/errors.ts';
import { makePacer } from '../../base/pace.ts';
import { lstatAsSpelt } from '../../base/spelling.ts';
import { FsEventsWatcher } from './fsevents.ts';
import { InotifyWatcher } from './inotify.ts';
import type { Watcher } from './watcher.ts';

const FOLDER = 'folder';

/** What is at a path, and what was there before. */
export interface Difference {
  path: string;
  was?: 'file' | 'folder';
  is?: 'file' | 'folder';
}

export interface TrackerOptions {
  /** May rule folders out. */
  enter?: (folder: string) => boolean;
  /** The most files and folders that the tree may have. */
  limit?: number;
  signal?: AbortSignal;
  watcher?: Watcher;
}

/** Says what has changed in a tree. It looks where a watcher heard something, or else everywhere. */
export class Tracker {
  /** For each folder, the stamp of each entry. */
  readonly #folders = new Map<string, Map<string, string>>();
  readonly #watcher: Watcher;
  readonly #pace: () => Promise<void>;
  #count = 0;
  /** Unset if the next `changes` must scan the whole tree, whatever the watcher says. */
  #isComplete = false;

  constructor(
    private readonly top: string,
    private readonly options: TrackerOptions = {},
  ) {
    this.#pace = makePacer(options.signal);
    this.#watcher =
      options.watcher ??
      (process.platform === 'darwin' ? new FsEventsWatcher(top) : new InotifyWatcher());
  }

  /** What has changed since the last call. The first time, that is everything. */
  async changes(): Promise<Difference[]> {
    const heard = await this.#watcher.take();
    const found: Difference[] = [];
    const paths = this.#isComplete && heard ? heard.toSorted() : [this.top];
    this.#isComplete = false;
    for (const path of paths) {
      if (path === this.top) await this.#scanFolder(path, tryLstat(path), found);
      else if (this.#folders.has(dirname(path))) await this.#scan(path, lstatAsSpelt(path), found);
    }
    this.#isComplete = true;
    return found;
  }

  /** Whether the file at `path` has changed unreported. If so, the next `changes` scans the whole tree. */
  hasMissed(path: string): boolean {
    const [known, stat] = [this.#folders.get(dirname(path)), lstatAsSpelt(path)];
    if (!known || stat?.isDirectory() || (known.get(basename(path)) ?? '') === makeStamp(stat))
      return false;
    this.#isComplete = false;
    return true;
  }

  /** Records a write of our own at `path`, so that `changes` does not report it. */
  noteOwnWrite(path: string): void {
    const stat = lstatAsSpelt(path);
    if (!this.#folders.has(dirname(path))) return;
    this.#note(path, stat);
    if (!stat?.isDirectory()) return this.#forget(path);
    if (!this.#folders.has(path)) this.#folders.set(path, new Map());
    this.#watcher.add(path, stat.dev);
  }

  close(): void {
    this.#watcher.close();
  }

  async #scan(path: string, stat: Stats | undefined, found: Difference[]): Promise<void> {
    const difference = this.#note(path, stat);
    if (difference) found.push(difference);
    const isFolder = stat?.isDirectory() && (this.options.enter?.(path) ?? true);
    if (isFolder || this.#folders.has(path))
      await this.#scanFolder(path, isFolder ? stat : undefined, found);
  }

  async #scanFolder(folder: string, stat: Stats | undefined, found: Difference[]): Promise<void> {
    await this.#pace();
    const known = this.#folders.get(folder) ?? new Map<string, string>();
    this.#folders.set(folder, known);
    // Watch first, so that nothing falls between listing and watching.
    if (stat) this.#watcher.add(folder, stat.dev);
    try {
      const names = new Set(stat && listNames(folder));
      for (const name of new Set([...known.keys(), ...names])) {
        const path = `${folder}/${name}`;
        await this.#scan(path, names.has(name) ? tryLstat(path) : undefined, found);
      }
    } catch (error) {
      // What cannot be looked at is not known to have changed.
      if (!hasCode(error, 'EACCES')) throw error;
    }
    if (!stat) this.#forget(folder);
  }

  #note(path: string, stat: Stats | undefined): Difference | undefined {
    const [siblings, name] = [this.#folders.get(dirname(path)), basename(path)];
    const [old, now] = [
      siblings?.get(name),
      stat?.isDirectory() ? FOLDER : stat && makeStamp(stat),
    ];
    if (old === now) return undefined;
    if (now) siblings?.set(name, now);
    else siblings?.delete(name);
    this.#count += Number(!old) - Number(!now);
    const { limit = Infinity } = this.options;
    if (this.#count > limit)
      throw new Failure(`${this.top}: has over ${limit} files, too many for a preview.`);
    return { path, was: describe(old), is: describe(now) };
  }

  #forget(folder: string): void {
    const entries = this.#folders.get(folder);
    if (!entries) return;
    for (const name of entries.keys()) this.#forget(`${folder}/${name}`);
    this.#count -= entries.size;
    this.#folders.delete(folder);
    this.#watcher.remove(folder);
  }
}

function describe(stamp: string | undefined): Difference['is'] {
  return stamp === FOLDER ? 'folder' : stamp ? 'file' : undefined;
}
