import * as fs from 'node:fs';
import { dirname } from 'node:path';
import { isFolder, linkOrCopy, listNames, removeTree } from '../../base/disk.ts';
import { hasCode } from '../../base/errors.ts';
import { linkTarget } from '../../base/link.ts';
import { memoize } from '../../base/memo.ts';
import { rawPath } from '../../base/names.ts';
import { makePacer } from '../../base/pace.ts';
import { isInside } from '../../base/paths.ts';
import { withFile, withPinned } from '../../base/pin.ts';
import { lstatAsSpelt } from '../../base/spelling.ts';
import type { Override } from '../workspace.ts';
import { modeInView, type ViewContent } from './view.ts';

/** A view that is updated by writing to it: a copy, or an overlay that a job keeps mounted. */
export interface Mirror {
  /** The real folders that it shows. */
  trees: string[];
  place: (path: string) => string;
  /** Whether it has the real file at `path` already. */
  hasReal?: (path: string, stat: fs.Stats) => boolean;
  copyReal?: typeof copyReal;
  /** Where a link at `path` must lead in the view, to stand for one to `target`. */
  retarget?: (path: string, target: Buffer) => Buffer;
  /** Called for each path that is written or removed, folders before what they hold. */
  onWrite: (path: string) => void;
  signal?: AbortSignal;
}

/** Makes `mirror` show at each of `paths` what is wanted there, and else what the project has. */
export async function updateMirror(
  mirror: Mirror,
  wanted: ViewContent,
  paths: Set<string>,
): Promise<void> {
  const update = new MirrorUpdate(mirror, wanted);
  const pace = makePacer(mirror.signal);
  const all = [...paths].toSorted();
  for (const path of all) {
    await pace();
    try {
      update.show(path);
    } catch (error) {
      // A file that has just gone, or that the user cannot read, is not a command's to see.
      if (!hasCode(error, 'ENOENT', 'EACCES', 'ENOTDIR')) throw error;
    }
  }
  for (const path of all.toReversed()) update.prune(path);
}

/** The copy keeps its time, so that nothing is built again that need not be. */
export function copyReal(path: string, place: string, stat: fs.Stats): void {
  const [from, to] = [rawPath(path), rawPath(place)];
  if (stat.isSymbolicLink()) fs.symlinkSync(fs.readlinkSync(from, 'buffer'), to);
  if (!stat.isFile()) return;
  fs.copyFileSync(from, to, fs.constants.COPYFILE_FICLONE | fs.constants.COPYFILE_EXCL);
  fs.lutimesSync(to, stat.atimeMs / 1000, stat.mtimeMs / 1000);
}

class MirrorUpdate {
  /** The folders that are known to be there, and not to be links that lead elsewhere. */
  readonly #folders: Set<string>;
  readonly #emptied = new Set<string>();

  constructor(
    private readonly mirror: Mirror,
    private readonly wanted: ViewContent,
  ) {
    this.#folders = new Set(mirror.trees);
  }

  show(path: string): void {
    const { mirror, wanted } = this;
    const [place, override] = [mirror.place(path), wanted.overrides.get(path)];
    const keptFile = override ? undefined : wanted.kept.file(path);
    const real = override || keptFile ? undefined : lstatAsSpelt(path);
    const target = linkTarget(override?.content ?? null);
    if (target) {
      this.#replace(path, (to) =>
        fs.symlinkSync(mirror.retarget?.(path, target) ?? target, rawPath(to)),
      );
    } else if (override?.content) {
      this.#writeOverride(path, override);
    } else if (keptFile) {
      if (this.#hasParent(path) && wanted.kept.isCurrent(path, place)) return;
      // Through a link, a command would change a borrowed file for its owner too.
      const isBorrowed = wanted.kept.entry(path)?.isBorrowed;
      this.#replace(path, (to) =>
        isBorrowed
          ? copyReal(keptFile, to, fs.lstatSync(rawPath(keptFile)))
          : linkOrCopy(keptFile, to),
      );
    } else if (real && !real.isDirectory() && this.#isRealFolder(dirname(path))) {
      if (this.#hasParent(path) && mirror.hasReal?.(path, real)) return;
      this.#replace(path, (to) => (mirror.copyReal ?? copyReal)(path, to, real));
    } else if (this.#wantsFolder(path)) {
      this.#makeFolder(path);
    } else if (this.#hasParent(path)) {
      this.#emptied.add(path);
      if (lstatAsSpelt(place)?.isDirectory() === false) this.#change(path, removeTree);
      else mirror.onWrite(path);
    }
  }

  /** Removes the empty folders at and above a path that has lost its file, unless they are wanted. */
  prune(path: string): void {
    if (!this.#emptied.has(path)) return;
    for (let folder = path; !this.#wantsFolder(folder); folder = dirname(folder)) {
      const place = this.mirror.place(folder);
      if (!lstatAsSpelt(place)) continue;
      if (!isFolder(place) || listNames(place).length > 0) return;
      this.#change(folder, (pinned) => fs.rmdirSync(rawPath(pinned)));
    }
  }

  #wantsFolder(path: string): boolean {
    const { kept } = this.wanted;
    return this.mirror.trees.includes(path) || kept.hasFolder(path) || this.#isRealFolder(path);
  }

  /** Whether the project has a folder at `path`, not by way of a link, that the view should show. */
  readonly #isRealFolder: (path: string) => boolean = memoize((path) => {
    if (this.mirror.trees.includes(path)) return true;
    const isWanted =
      !this.wanted.kept.state.removedFolders.has(path) && !!lstatAsSpelt(path)?.isDirectory();
    return (
      isWanted && !this.wanted.overrides.get(path)?.content && this.#isRealFolder(dirname(path))
    );
  });

  /** Whether the view has folders all the way to `path`. */
  #hasParent(path: string): boolean {
    const folder = dirname(path);
    if (this.#folders.has(folder)) return true;
    if (!this.#hasParent(folder) || !lstatAsSpelt(this.mirror.place(folder))?.isDirectory())
      return false;
    this.#folders.add(folder);
    return true;
  }

  #makeFolder(path: string): void {
    if (this.#folders.has(path)) return;
    const place = this.mirror.place(path);
    if (!this.#hasParent(path) || !lstatAsSpelt(place)?.isDirectory())
      this.#replace(path, (to) => fs.mkdirSync(rawPath(to)));
    this.#folders.add(path);
  }

  #replace(path: string, make: (place: string) => void): void {
    this.#makeFolder(dirname(path));
    this.#change(path, (place) => {
      removeTree(place);
      make(place);
    });
  }

  #change(path: string, change: (place: string) => void): void {
    const { trees, place, onWrite } = this.mirror;
    const tree = trees.find((one) => isInside(one, path)) ?? path;
    try {
      withPinned(place(tree), place(path), change);
    } finally {
      onWrite(path);
    }
  }

  #writeOverride(path: string, override: Override): void {
    const { O_WRONLY, O_CREAT, O_TRUNC } = fs.constants;
    const write = (place: string): void =>
      withFile(place, O_WRONLY | O_CREAT | O_TRUNC, (fd) => {
        fs.writeFileSync(fd, override.content ?? '');
        fs.fchmodSync(fd, modeInView(path, override));
        // The kernel's clock is coarse: with its time, a write just after this one could go unseen.
        fs.futimesSync(fd, new Date(), new Date());
      });
    const old = this.#hasParent(path) ? lstatAsSpelt(this.mirror.place(path)) : undefined;
    // In place, it reaches a job that has the file open. A program that may be running is replaced.
    const isPlain = old?.isFile() && old.nlink === 1 && (old.mode & 0o700) === 0o600;
    if (isPlain) this.#change(path, write);
    else this.#replace(path, write);
  }
}
