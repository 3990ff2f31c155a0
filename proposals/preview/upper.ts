import { closeSync, openSync } from 'node:fs';
import { isFolder, listNames, makeStamp, tryLstat, walkAll } from '../../base/disk.ts';
import { hasCode } from '../../base/errors.ts';
import type { Layers } from './layers.ts';
import type { PathChange } from './view.ts';

const FOLDER = 'folder';

/** One mounted tree, and its upper folder, which holds all that was written to it. */
export class Upper {
  /** The stamp that each path had when it was last reported. That of a deletion is empty. */
  readonly #known = new Map<string, string>();
  readonly #fd: number;

  /** The mount at `mounted` is held open, so that no write reaches the real tree after it ends. */
  constructor(
    readonly tree: string,
    mounted: string,
    private readonly folder: string,
  ) {
    this.#fd = openSync(mounted, 'r');
  }

  place(path: string): string {
    return `/proc/self/fd/${this.#fd}/.${path.slice(this.tree.length)}`;
  }

  /** Whether `path` has been written in the mount, which then hides changes to the real file. */
  has(path: string): boolean {
    return this.#known.has(path);
  }

  /** Whether a command has written `path` since the last `changes`. */
  hasUncollectedWrite(path: string): boolean {
    const isWritten = tryLstat(this.folder + path.slice(this.tree.length))?.isDirectory() === false;
    return isWritten && this.#known.get(path) !== stampChange(this.#read(path));
  }

  /** Records a write of our own at `path`, so that `changes` does not report it. */
  noteOwnWrite(path: string): void {
    this.#known.set(path, stampChange(this.#read(path)));
  }

  /** What has been written since the last call. */
  changes(layers: Layers): PathChange[] {
    const removed: PathChange[][] = [];
    const present: PathChange[] = [];
    for (const file of walkAll(this.folder)) {
      const change = this.#read(this.tree + file.slice(this.folder.length));
      const { path } = change;
      const replaces = !change.file || !!change.isFolder !== layers.isFolder(path);
      if (replaces) removed.push(layers.listRemovals(path));
      else if (change.isFolder) removed.push(this.#findHidden(path, layers));
      if (change.file) present.push(change);
    }
    const deletions = new Map(removed.flat().map((change) => [change.path, change]));
    const found = [...deletions.values(), ...present];
    // What only the upper folder had leaves no trace when it is removed.
    const written = new Set(found.map(({ path }) => path));
    for (const [path, stamp] of this.#known) {
      const isLost = stamp && !written.has(path) && !tryLstat(this.place(path));
      if (isLost) found.push({ path, isFolder: stamp === FOLDER });
    }
    const latest = new Map(found.map((change) => [change.path, stampChange(change)]));
    const fresh = found.filter(({ path }) => this.#known.get(path) !== latest.get(path));
    for (const [path, stamp] of latest) this.#known.set(path, stamp);
    return fresh;
  }

  close(): void {
    closeSync(this.#fd);
  }

  #read(path: string): PathChange {
    const file = this.folder + path.slice(this.tree.length);
    const isWhiteout = tryLstat(file)?.isCharacterDevice() ?? true;
    return isWhiteout ? { path } : { path, file, top: this.folder, isFolder: isFolder(file) };
  }

  /** A folder that was removed and made again hides its old files, which only the mount shows. */
  #findHidden(folder: string, layers: Layers): PathChange[] {
    try {
      const shown = new Set(listNames(this.place(folder)).map((name) => `${folder}/${name}`));
      // A listing fails, and so is empty, where the user has removed a real folder from under a job.
      const hidden = layers
        .listChildren(folder)
        .filter((path) => !shown.has(path) && !tryLstat(this.place(path)));
      return hidden.flatMap((path) => layers.listRemovals(path));
    } catch (error) {
      if (hasCode(error, 'EACCES')) return [];
      throw error;
    }
  }
}

function stampChange(change: PathChange): string {
  if (!change.file) return '';
  return change.isFolder ? FOLDER : makeStamp(tryLstat(change.file));
}
