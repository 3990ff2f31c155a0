import { isUtf8 } from 'node:buffer';
import { execFile } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, isAbsolute, join, relative } from 'node:path';
import { promisify } from 'node:util';
import { CP_FLAGS, listNames, makePrivateFolder, tryLstat } from '../../base/disk.ts';
import { LIMITS } from '../../base/limits.ts';
import { tryLock, unlock } from '../../base/lock.ts';
import { decodeName, encodeName, hasRawBytes } from '../../base/names.ts';
import { isInside } from '../../base/paths.ts';
import { copyReal, type Mirror, updateMirror } from './mirror.ts';
import { type Difference, Tracker } from './tracker.ts';
import type { PathChange, View, ViewContent } from './view.ts';

/** How many files are worth starting `cp` for. */
const CLONED_FILES = 500;

export interface CopyOptions {
  /** Where copies are kept from one session to the next. */
  folder: string;
  trees: string[];
  /** Whether a sandbox will show the copy at the project's own path. */
  isMounted: () => boolean;
  /** Called with the share of the first copy that is made. */
  onProgress: (share: number) => void;
  signal: AbortSignal;
}

/** A view that works everywhere: a copy of the project, which follows its changes. */
export class CopyView implements View {
  readonly kind = 'copy';
  readonly prefix: string;
  readonly #lock: string;
  readonly #real: Tracker[];
  readonly #copied: Tracker[];
  /** The paths to bring up to date. */
  readonly #stale = new Set<string>();
  /** The copied files that hold the project's path, which is rewritten unless `isMounted`. */
  readonly #pathHolders = new Set<string>();
  #isMounted = false;
  #isFirst = true;

  constructor(private readonly options: CopyOptions) {
    const { signal } = options;
    const folder = claimCopy(options.folder);
    this.#lock = join(folder, 'lock');
    this.prefix = join(folder, 'tree');
    for (const tree of options.trees) makePrivateFolder(this.place(tree));
    this.#real = options.trees.map(
      (tree) => new Tracker(tree, { limit: LIMITS.copiedFiles, signal }),
    );
    this.#copied = options.trees.map((tree) => new Tracker(this.place(tree), { signal }));
  }

  async update(wanted: ViewContent, stale: Set<string>, isInUse: boolean): Promise<void> {
    const { trees, signal } = this.options;
    for (const path of stale) this.#stale.add(path);
    const isMounted = this.options.isMounted();
    if (isMounted !== this.#isMounted) for (const path of this.#pathHolders) this.#stale.add(path);
    this.#isMounted = isMounted;
    await this.#findRealChanges();
    if (this.#isFirst) {
      await this.#clone();
      // An earlier session's copy is compared with the project, and mended where it differs.
      for (const { path } of await this.#findChanges()) this.#stale.add(path);
    }
    const mirror: Mirror = {
      trees,
      signal,
      place: (path) => this.place(path),
      hasReal: (path, stat) =>
        this.#isFirst && !holdsPaths(path) && isCopyOf(stat, this.place(path)),
      copyReal: (path, place, stat) => this.#copy(path, place, stat),
      retarget: (path, target) => encodeName(this.#retarget(path, decodeName(target))),
      onWrite: (path) => this.#copied.forEach((tracker) => tracker.noteOwnWrite(this.place(path))),
    };
    // A job's uncollected write must not be overwritten: the model is to hear that it clashed.
    const hasUncollectedWrite = (path: string): boolean =>
      isInUse && !stale.has(path) && this.#copied.some((one) => one.hasMissed(this.place(path)));
    const due = new Set([...this.#stale].filter((path) => !hasUncollectedWrite(path)));
    await updateMirror(mirror, wanted, due);
    for (const path of due) this.#stale.delete(path);
    this.#isFirst = false;
  }

  async enter(): Promise<string[]> {
    return [];
  }

  place(path: string): string {
    return this.prefix + path;
  }

  async changes(): ReturnType<View['changes']> {
    const [changedRealFiles, changes] = await Promise.all([
      this.#findRealChanges(),
      this.#findChanges(),
    ]);
    // The watcher may have missed a user's edit, which a proposal from the copy would revert.
    for (const { path } of changes)
      if (this.#real.some((one) => one.hasMissed(path))) changedRealFiles.push(path);
    return { changes, changedRealFiles, canWriteRealFiles: !this.options.isMounted() };
  }

  async leave(): Promise<void> {}

  close(): void {
    for (const tracker of [...this.#real, ...this.#copied]) tracker.close();
    unlock(this.#lock);
  }

  /** Copies the large parts that the copy lacks with `cp`, which is quicker, and clones where it can. */
  async #clone(): Promise<void> {
    const { trees, onProgress, signal } = this.options;
    const [root = ''] = trees;
    const sizes = new Map<string, number>();
    for (const path of this.#stale) {
      const top = isInside(root, path) && path.slice(root.length + 1).split('/', 1)[0];
      if (top) sizes.set(top, (sizes.get(top) ?? 0) + 1);
    }
    const present = new Set(listNames(this.place(root)));
    const missing = [...sizes].filter(([name]) => !present.has(name) && !hasRawBytes(name));
    const total = missing.reduce((sum, [, size]) => sum + size, 0);
    if (total < CLONED_FILES) return;
    const batch: string[] = [];
    let [listed, done] = [0, 0];
    for (const [name, size] of missing.toReversed()) {
      batch.push(join(root, name));
      listed += size;
      if (listed < Math.min(done + CLONED_FILES, total)) continue;
      const args = [...CP_FLAGS, ...batch.splice(0), this.place(root)];
      // Whatever this leaves out or gets wrong is mended afterwards.
      await promisify(execFile)('cp', args, { signal }).catch(() => signal.throwIfAborted());
      done = listed;
      onProgress(done / total);
    }
  }

  /** Notes what has changed in the project, and gives the files among it. */
  async #findRealChanges(): Promise<string[]> {
    const found = await findDifferences(this.#real);
    for (const { path } of found) this.#stale.add(path);
    return found.filter(({ was, is }) => was === 'file' || is === 'file').map(({ path }) => path);
  }

  async #findChanges(): Promise<PathChange[]> {
    return (await findDifferences(this.#copied)).flatMap(({ path: file, was, is }) => {
      const path = file.slice(this.prefix.length);
      const gone = was && was !== is ? [{ path, isFolder: was === 'folder' }] : [];
      return is ? [...gone, { path, file, top: this.prefix, isFolder: is === 'folder' }] : gone;
    });
  }

  /** What points into the project must point into the copy. */
  #retarget(path: string, target: string): string {
    const isInner = isAbsolute(target) && this.options.trees.some((tree) => isInside(tree, target));
    return isInner ? relative(dirname(path), target) || '.' : target;
  }

  #copy(path: string, place: string, stat: fs.Stats): void {
    const { trees } = this.options;
    const retarget = (target: string): string => this.#retarget(path, target);
    if (hasRawBytes(path)) return copyReal(path, place, stat);
    if (stat.isSymbolicLink()) return fs.symlinkSync(retarget(fs.readlinkSync(path)), place);
    if (stat.isFile() && path.endsWith('/.git'))
      return fs.writeFileSync(
        place,
        fs.readFileSync(path, 'utf8').replace(/(?<=^gitdir: ).*/, retarget),
        { flag: 'wx' },
      );
    copyReal(path, place, stat);
    if (!stat.isFile() || !holdsPaths(path)) return;
    this.#pathHolders.add(path);
    if (!this.#isMounted) repoint(place, trees[0] ?? '', this.prefix);
  }
}

/** The first of the copies in `folder` that no other session is using. */
function claimCopy(folder: string): string {
  for (let number = 0; ; number++) {
    const copy = makePrivateFolder(join(folder, `copy-${number}`));
    if (tryLock(join(copy, 'lock'))) return copy;
  }
}

async function findDifferences(trackers: Tracker[]): Promise<Difference[]> {
  return (await Promise.all(trackers.map((tracker) => tracker.changes()))).flat();
}

/** Whether `place` was copied from the real file, and neither has changed since. */
function isCopyOf(real: fs.Stats, place: string): boolean {
  const copy = tryLstat(place);
  if (!copy?.isFile() || place.endsWith('/.git')) return false;
  if (copy.mode !== real.mode || copy.size !== real.size || copy.nlink > 1) return false;
  return Math.abs(copy.mtimeMs - real.mtimeMs) < 1 && copy.ctimeMs > real.ctimeMs;
}

/** Files in which Python and CMake note where the project is. They would lead back to the real one. */
function holdsPaths(path: string): boolean {
  if (/\.(pth|egg-link)$|\/__editable__[^/]*\.py$|\/CMakeCache\.txt$/.test(path)) return true;
  return dirname(path).endsWith('/bin') && fs.existsSync(join(path, '../../pyvenv.cfg'));
}

function repoint(copy: string, root: string, prefix: string): void {
  const bytes = fs.readFileSync(copy);
  if (!bytes.includes(root) || !isUtf8(bytes)) return;
  fs.writeFileSync(
    copy,
    bytes.toString().replaceAll(root, () => prefix + root),
  );
}
