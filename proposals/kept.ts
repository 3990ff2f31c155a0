import * as fs from 'node:fs';
import { dirname, join, relative } from 'node:path';
import {
  holdsNoFile,
  isFolder,
  linkOrCopy,
  listNames,
  makeFolder,
  makeStamp,
  readMode,
  removeTree,
  tryLstat,
  walk,
  walkAll,
} from '../base/disk.ts';
import { unlessMissing } from '../base/errors.ts';
import { ancestors, digest, isInside } from '../base/paths.ts';
import type { Project } from '../base/project.ts';
import { isVcsData } from '../base/vcs.ts';
import { listIndex } from './git.ts';
import {
  type KeptEntry,
  type KeptMode,
  type KeptState,
  KeptStore,
  type Origin,
} from './spool/kept-store.ts';

/** A folder in the project's root for the model's experiments. Only the preview has it. */
export const SCRATCH = '.gemini-scratch';

const INDEX = /\.git\/(worktrees\/[^/]+\/)?index$/;

/**
 * What a conversation's commands have left in the preview, and never reaches the project: builds,
 * installs and git's index. It is stored for resuming. A file is dropped when the real one changes.
 */
export class Kept {
  readonly #store: KeptStore;
  readonly #changed = new Set<string>();
  readonly #emptied = new Set<string>();
  #loaded?: KeptState;
  #index?: { stamp: string; digest: string };

  constructor(
    private readonly project: Project,
    readonly conversation: string,
    mode: KeptMode = 'own',
  ) {
    this.#store = new KeptStore(project, conversation, mode);
  }

  get state(): KeptState {
    return (this.#loaded ??= this.#store.load());
  }

  /** Where `path` is kept, or would be. */
  place(path: string): string {
    return this.#store.tree + path;
  }

  /** The entry of a file that is kept or deleted, unless the real file has changed since. */
  entry(path: string): KeptEntry | undefined {
    const entry = this.state.entries.get(path);
    return entry && entry.real === this.#stampReal(path) ? entry : undefined;
  }

  /** Where the file at `path` is kept, if it is. */
  file(path: string): string | undefined {
    const isKept = this.entry(path)?.isDeletion === false && this.hasFolder(dirname(path));
    return isKept ? this.place(path) : undefined;
  }

  /** Whether a folder is kept at `path`, and not reached through a link that could lead anywhere. */
  hasFolder(path: string): boolean {
    if (!this.#store.exists || !isFolder(this.place(path))) return false;
    return path === this.project.root || path === '/' || this.hasFolder(dirname(path));
  }

  /** Whether a command has removed the real file or folder at `path` from the preview. */
  hides(path: string): boolean {
    return this.state.removedFolders.has(path) || (this.entry(path)?.isDeletion ?? false);
  }

  isScratch(path: string): boolean {
    return isInside(join(this.project.root, SCRATCH), path);
  }

  /** Makes the scratch folder, which git is to ignore. */
  makeScratch(): void {
    const path = join(this.project.root, SCRATCH, '.gitignore');
    if (!this.file(path)) this.write(path, Buffer.from('*\n'));
  }

  /** Whether `path` is scratch, or was taken for build output although git does not ignore it. */
  isOutput(path: string): boolean {
    const { outputs } = this.state;
    return this.isScratch(path) || ancestors(path).some((one) => outputs.has(one));
  }

  /** Whether `file` is the one that is kept for `path`, and has not been written since. */
  isCurrent(path: string, file: string): boolean {
    return this.state.entries.get(path)?.version === describeVersion(tryLstat(file));
  }

  /** Keeps the bytes at `file` as the project's `path`. Without a `file`, keeps its deletion. */
  keep(path: string, file: string | undefined, origin: Origin = {}): void {
    const place = this.place(path);
    const real = this.#stampReal(path);
    if (file) makeFolder(this.#store.open(), dirname(place));
    if (this.state.entries.delete(path) || file) this.#remove(path);
    if (file) linkOrCopy(file, place);
    const stat = file ? tryLstat(place) : undefined;
    const [version, size] = [describeVersion(stat), stat?.size ?? 0];
    // There is nothing to note if the file has gone again, or there is no real one to hide.
    if (file ? stat : real)
      this.state.entries.set(path, { ...origin, isDeletion: !file, real, version, size });
    this.#store.markUnsaved();
  }

  /** Keeps what the model wrote with `write_file` or `replace`, or with null, a deletion. */
  write(path: string, content: Buffer | null, origin?: Origin): void {
    const draft = join(this.#store.open(), 'draft');
    if (content) fs.writeFileSync(draft, content, { mode: readMode(this.file(path) ?? draft) });
    this.keep(path, content ? draft : undefined, origin);
    removeTree(draft);
    this.#changed.add(path);
    this.save();
  }

  /**
   * Links to the files that `other` keeps, where those are newer. A top-level folder or file is
   * taken whole, since half a build is of no use, unless only `isLeftOut` commands have written it.
   */
  borrow(other: Kept, isLeftOut: (command: string) => boolean): void {
    const { entries, removedFolders, outputs, overridden, installs } = other.state;
    const findTop = (path: string): string => relative(this.project.root, path).split('/')[0] ?? '';
    const wanted = new Set<string>();
    for (const [path, { command, isSetting }] of entries)
      if (!command || isSetting || !isLeftOut(command)) wanted.add(findTop(path));
    const readTime = (place: string): number => tryLstat(place)?.mtimeMs ?? 0;
    for (const [path, { command, isSetting }] of entries) {
      if (!wanted.has(findTop(path)) || !other.entry(path) || isVcsData(path)) continue;
      const file = other.file(path);
      if (this.entry(path) && readTime(this.place(path)) >= readTime(other.place(path))) continue;
      // Its agent may be at work, and have removed the file.
      unlessMissing(() => this.keep(path, file, { command, isSetting, isBorrowed: true }));
    }
    for (const path of removedFolders) this.state.removedFolders.add(path);
    for (const path of outputs) this.state.outputs.add(path);
    for (const [path, stamp] of overridden) this.state.overridden.set(path, stamp);
    for (const [command, install] of installs) this.state.installs.set(command, install);
  }

  /** Notes that a command left a folder at `path`. An empty one must be kept, as no proposal has it. */
  keepFolder(path: string, isEmpty: boolean): void {
    if (this.state.removedFolders.delete(path)) this.#store.markUnsaved();
    if (isEmpty && !isFolder(path)) makeFolder(this.#store.open(), this.place(path));
  }

  removeFolder(path: string): void {
    if (this.hasFolder(path)) removeTree(this.place(path));
    if (isFolder(path)) this.state.removedFolders.add(path);
    this.#store.markUnsaved();
  }

  /** Lets the real file, or a proposal, show at `path` again. */
  drop(path: string): void {
    const hadEntry = this.state.entries.delete(path);
    if (!this.#remove(path) && !hadEntry) return;
    this.#emptied.add(dirname(path));
    this.#changed.add(path);
    this.#store.markUnsaved();
  }

  /** Removes the folders that `drop` has emptied. Call it only while no overlay is mounted. */
  prune(): void {
    for (const folder of [...this.#emptied].flatMap((path) => ancestors(path))) {
      const isInner = folder !== this.project.root && isInside(this.project.root, folder);
      if (!isInner || !this.hasFolder(folder) || listNames(this.place(folder)).length > 0) continue;
      this.#remove(folder);
      this.#changed.add(folder);
    }
    this.#emptied.clear();
  }

  /** Forgets what commands have staged in git. */
  dropIndex(): void {
    for (const [path, { real }] of this.state.entries)
      if (real && INDEX.test(path)) this.drop(path);
  }

  /**
   * Notes that builds may have used other versions of the real files at `paths`. When a real one
   * shows again, the preview gives it a new time, so that `make` builds again.
   */
  noteOverridden(paths: Iterable<string>): void {
    const { overridden, entries } = this.state;
    for (const path of paths) {
      const stamp = makeStamp(tryLstat(path));
      if (!stamp || overridden.get(path) === stamp) continue;
      overridden.set(path, stamp);
      // With nothing built, this is not worth a folder on disk.
      if (entries.size > 0) this.#store.markUnsaved();
    }
  }

  /** Drops each kept file whose real file has changed, or which a proposal or a buffer replaces. */
  refresh(overrides: Map<string, { content: Buffer | null }>): void {
    const { entries } = this.state;
    for (const [path, { content }] of overrides)
      if (entries.has(path) || (content && this.hasFolder(path) && holdsNoFile(this.place(path))))
        this.drop(path);
    for (const [path, { real }] of entries) if (real && !this.entry(path)) this.drop(path);
    if (this.#store.exists) this.#dropShadowed(this.project.root);
    this.#restoreFolders(overrides);
  }

  /** The paths that `write`, `drop` and `prune` have changed, which the view does not show yet. */
  takeChanged(): string[] {
    const changed = [...this.#changed];
    this.#changed.clear();
    return changed;
  }

  /** Every path at which the preview differs from the project because of what is kept. */
  listPaths(): string[] {
    const places = [...walkAll(this.place(this.project.root))];
    const paths = places.map((place) => place.slice(this.place('').length));
    return [...paths, ...this.state.entries.keys(), ...this.state.removedFolders];
  }

  /** Makes the kept folder for `path`, to be a layer of an overlay. */
  makeLayer(path: string): string {
    makeFolder(this.#store.open(), this.place(path));
    return this.place(path);
  }

  /** The folder for writes to the home folder and /tmp, unless another process has it until `close`. */
  claimOutside(): string | undefined {
    return this.#store.claimOutside();
  }

  /** Measures the folder of `claimOutside` in the background, for the limit on kept output. */
  measureOutside(): void {
    this.#store.measureOutside();
  }

  save(): void {
    if (this.#loaded) this.#store.save(this.#loaded);
  }

  close(): void {
    this.save();
    this.#store.close();
  }

  #remove(path: string): boolean {
    if (!tryLstat(this.place(path)) || !this.hasFolder(dirname(path))) return false;
    removeTree(this.place(path));
    return true;
  }

  /** Drops each kept file where the user has since made a real one, which must win. */
  #dropShadowed(folder: string): void {
    for (const name of listNames(this.place(folder))) {
      const path = join(folder, name);
      const found = this.state.entries.get(path)?.real ? undefined : tryLstat(path);
      if (found?.isDirectory() && this.hasFolder(path)) this.#dropShadowed(path);
      else if (found) this.drop(path);
    }
  }

  /**
   * Stops hiding each removed folder that now has something to show. If that is a real file, as
   * after its deletion was rejected, the folder's ignored files come back too.
   */
  #restoreFolders(overrides: Map<string, { content: Buffer | null }>): void {
    const { removedFolders, entries } = this.state;
    const isReplaced = (file: string): boolean => overrides.has(file) || entries.has(file);
    // A folder comes before those in it, which stay removed for as long as it does.
    for (const folder of [...removedFolders].toSorted()) {
      if (removedFolders.has(dirname(folder))) continue;
      const hasRealFile = !Array.from(walk(folder)).every(isReplaced);
      const hasProposal = [...overrides].some(
        ([path, { content }]) => content && isInside(folder, path),
      );
      const staysHidden =
        !hasRealFile && !hasProposal && !this.hasFolder(folder) && isFolder(folder);
      if (staysHidden) continue;
      if (hasRealFile) for (const file of walk(folder)) if (this.hides(file)) this.drop(file);
      const empty = [...removedFolders].filter(
        (one) => hasRealFile && isInside(folder, one) && holdsNoFile(one),
      );
      for (const one of [folder, ...empty]) {
        removedFolders.delete(one);
        this.#changed.add(one);
      }
      this.#store.markUnsaved();
    }
  }

  /** Git's index is stamped by a digest of what it lists, since even `git status` rewrites it. */
  #stampReal(path: string): string {
    const stat = tryLstat(path);
    const stamp = stat?.isDirectory() ? '' : makeStamp(stat);
    if (!stamp || !INDEX.test(path)) return stamp;
    if (this.#index?.stamp !== stamp)
      this.#index = { stamp, digest: digest(listIndex(this.project.root, path) ?? stamp) };
    return this.#index.digest;
  }
}

/** Like `makeStamp`, but without the ctime, which a hard link changes. */
function describeVersion(stat: fs.Stats | undefined): string {
  return stat ? `${stat.ino}:${stat.size}:${stat.mtimeMs}:${stat.mode}` : '';
}
