import * as fs from 'node:fs';
import { dirname } from 'node:path';
import { isFolder, linkOrCopy, listNames, removeTree, tryLstat } from '../../base/disk.ts';
import { hasCode } from '../../base/errors.ts';
import { rawPath } from '../../base/names.ts';
import { makePacer } from '../../base/pace.ts';
import type { Override } from '../workspace.ts';
import { modeInView, type Wanted } from './view.ts';

/** A view that we can write to. */
export interface Mirror {
  /** The real folders that it shows. */
  trees: string[];
  place: (path: string) => string;
  /** Whether it has the real file at `path` already. */
  hasReal?: (path: string, stat: fs.Stats) => boolean;
  copyReal?: typeof copyReal;
  /** Called for each path that is written or removed, folders before what they hold. */
  onWrite: (path: string) => void;
  onProgress?: (done: number, total: number) => void;
}

/** Makes `mirror` show at each of `paths` what is wanted there, and else what the project has. */
export async function reflect(mirror: Mirror, wanted: Wanted, paths: Set<string>): Promise<void> {
  const pass = new Pass(mirror, wanted);
  const pace = makePacer();
  const all = [...paths].toSorted();
  for (const [done, path] of all.entries()) {
    await pace();
    mirror.onProgress?.(done, all.length);
    try {
      pass.show(path);
    } catch (error) {
      // A file that has just gone, or that the user cannot read, is not a command's to see.
      if (!hasCode(error, 'ENOENT', 'EACCES')) throw error;
    }
  }
  for (const path of all.toReversed()) pass.prune(path);
}

/** The copy keeps its time, so that nothing is built again that need not be. */
export function copyReal(path: string, place: string, stat: fs.Stats): void {
  const [from, to] = [rawPath(path), rawPath(place)];
  if (stat.isSymbolicLink()) fs.symlinkSync(fs.readlinkSync(from, 'buffer'), to);
  if (!stat.isFile()) return;
  fs.copyFileSync(from, to, fs.constants.COPYFILE_FICLONE);
  fs.utimesSync(to, stat.atimeMs / 1000, stat.mtimeMs / 1000);
}

class Pass {
  /** The folders that are known to be there, and not to be links that lead elsewhere. */
  readonly #folders: Set<string>;
  readonly #emptied = new Set<string>();

  constructor(
    private readonly mirror: Mirror,
    private readonly wanted: Wanted,
  ) {
    this.#folders = new Set(mirror.trees);
  }

  show(path: string): void {
    const { mirror, wanted } = this;
    const [place, override] = [mirror.place(path), wanted.overrides.get(path)];
    const keptFile = override ? undefined : wanted.kept.file(path);
    const real = override || keptFile ? undefined : tryLstat(path);
    if (override?.content) {
      this.#writeOverride(path, override);
    } else if (keptFile) {
      if (this.#reaches(path) && wanted.kept.isCurrent(path, place)) return;
      this.#replace(path, () => linkOrCopy(keptFile, place));
    } else if (real && !real.isDirectory() && this.#isReal(dirname(path))) {
      if (this.#reaches(path) && mirror.hasReal?.(path, real)) return;
      this.#replace(path, () => (mirror.copyReal ?? copyReal)(path, place, real));
    } else if (this.#wantsFolder(path)) {
      this.#makeFolder(path);
    } else if (this.#reaches(path)) {
      this.#emptied.add(path);
      if (tryLstat(place)?.isDirectory() !== false) return;
      fs.unlinkSync(rawPath(place));
      mirror.onWrite(path);
    }
  }

  /** Removes the empty folders at and above a path that has lost its file, unless they are wanted. */
  prune(path: string): void {
    if (!this.#emptied.has(path)) return;
    for (let folder = path; !this.#wantsFolder(folder); folder = dirname(folder)) {
      const place = this.mirror.place(folder);
      if (!tryLstat(place)) continue;
      if (!isFolder(place) || listNames(place).length > 0) return;
      fs.rmdirSync(rawPath(place));
      this.mirror.onWrite(folder);
    }
  }

  #wantsFolder(path: string): boolean {
    const { kept } = this.wanted;
    return this.mirror.trees.includes(path) || kept.hasFolder(path) || this.#isReal(path);
  }

  /** Whether the project has a folder at `path`, not by way of a link, that the view should show. */
  #isReal(path: string): boolean {
    if (this.mirror.trees.includes(path)) return true;
    const isWanted = !this.wanted.kept.state.removedFolders.has(path) && isFolder(path);
    return isWanted && this.#isReal(dirname(path));
  }

  /** Whether the view has folders all the way to `path`. */
  #reaches(path: string): boolean {
    const folder = dirname(path);
    if (this.#folders.has(folder)) return true;
    if (!this.#reaches(folder) || !isFolder(this.mirror.place(folder))) return false;
    this.#folders.add(folder);
    return true;
  }

  #makeFolder(path: string): void {
    if (this.#folders.has(path)) return;
    const place = this.mirror.place(path);
    if (!this.#reaches(path) || !isFolder(place))
      this.#replace(path, () => fs.mkdirSync(rawPath(place)));
    this.#folders.add(path);
  }

  #replace(path: string, make: () => void): void {
    const place = this.mirror.place(path);
    this.#makeFolder(dirname(path));
    if (tryLstat(place)) removeTree(place);
    try {
      make();
    } finally {
      this.mirror.onWrite(path);
    }
  }

  #writeOverride(path: string, override: Override): void {
    const place = this.mirror.place(path);
    const write = (): void => {
      fs.writeFileSync(place, override.content ?? '', { mode: 0o600 });
      fs.chmodSync(place, modeInView(path, override));
      // The kernel's clock is coarse: with its time, a write just after this one could go unseen.
      fs.utimesSync(place, new Date(), new Date());
    };
    const old = this.#reaches(path) ? tryLstat(place) : undefined;
    // In place, it reaches a job that has the file open. A program that may be running is replaced.
    if (!old?.isFile() || old.nlink > 1 || (old.mode & 0o700) !== 0o600)
      return this.#replace(path, write);
    write();
    this.mirror.onWrite(path);
  }
}
