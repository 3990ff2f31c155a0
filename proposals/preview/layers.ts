import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import {
  holdsNoFile,
  isFolder,
  listNames,
  makeFolder,
  removeTree,
  tryLstat,
} from '../../base/disk.ts';
import { statEntry } from '../../base/entry.ts';
import { hasCode } from '../../base/errors.ts';
import { linkTarget } from '../../base/link.ts';
import { rawPath } from '../../base/names.ts';
import { ancestors, isInside } from '../../base/paths.ts';
import type { Kept } from '../kept.ts';
import type { Override } from '../workspace.ts';
import { modeInView, type PathChange, sameOverride, type ViewContent } from './view.ts';

/**
 * The folders that an overlay lays over the project, from the top: `gone` hides the folders that
 * commands removed, and `staged` holds proposals and unsaved buffers. What is kept lies below.
 */
export class Layers {
  readonly #staged = new Map<string, Override>();
  #removed = new Set<string>();
  #kept?: Kept;

  constructor(
    private readonly folder: string,
    private readonly root: string,
  ) {
    for (const layer of ['gone', 'staged']) fs.mkdirSync(join(folder, layer));
  }

  update({ overrides, kept }: ViewContent): void {
    this.#kept = kept;
    const changed = [...new Set([...this.#staged.keys(), ...overrides.keys()])].filter(
      (path) => !sameOverride(this.#staged.get(path), overrides.get(path)),
    );
    // A file and a folder of one name share a place in the layer, so both are staged again.
    const [own, above] = [new Set(changed), new Set(changed.flatMap((path) => ancestors(path)))];
    const isTouched = (path: string): boolean =>
      above.has(path) || ancestors(path).some((one) => own.has(one));
    for (const path of [...this.#staged.keys()].filter(isTouched)) this.#unstage(path);
    for (const [path, override] of [...overrides].toSorted(([a], [b]) => a.length - b.length))
      if (!this.#staged.has(path)) this.#stage(path, override);
    const removedFolders = new Set(
      [...kept.state.removedFolders].filter((path) => !this.#isBelowFile(path)),
    );
    if ([...removedFolders].join('\0') === [...this.#removed].join('\0')) return;
    const gone = [...removedFolders].filter((path) => !removedFolders.has(dirname(path)));
    const top = this.#in('gone', this.root);
    for (const name of listNames(top)) removeTree(join(top, name));
    for (const path of gone)
      if (isInside(this.root, path)) this.#whiteout(this.#clear('gone', path));
    this.#removed = removedFolders;
  }

  isFolder(path: string): boolean {
    return this.#top(path)?.isDirectory() ?? false;
  }

  listChildren(path: string): string[] {
    const folders = this.#versions(path).filter((one) => statEntry(one)?.isDirectory());
    const names = new Set(folders.flatMap((folder) => listNames(folder)));
    return [...names].map((name) => join(path, name)).filter((child) => this.#top(child));
  }

  /** The deletion of all that the layers show at or below `path`. */
  listRemovals(path: string): PathChange[] {
    if (!this.isFolder(path)) return this.#top(path) ? [{ path }] : [];
    const inside = this.listChildren(path).flatMap((child) => this.listRemovals(child));
    return [{ path, isFolder: true }, ...inside];
  }

  #stage(path: string, override: Override): void {
    this.#staged.set(path, override);
    if (override.content) {
      const file = rawPath(this.#clear('staged', path));
      const target = linkTarget(override.content);
      if (target) return fs.symlinkSync(target, file);
      fs.writeFileSync(file, override.content);
      fs.chmodSync(file, modeInView(path, override));
    } else if (!isFolder(this.#in('staged', path)) && !this.#isBelowFile(path)) {
      this.#whiteout(this.#clear('staged', path));
    }
  }

  /** What takes the place of a folder hides its files already. */
  #isBelowFile(path: string): boolean {
    return ancestors(dirname(path)).some((folder) => this.#staged.get(folder)?.content);
  }

  #unstage(path: string): void {
    this.#staged.delete(path);
    const [file, top] = [this.#in('staged', path), this.#in('staged', this.root)];
    if (statEntry(dirname(file))?.isDirectory() !== true) return;
    if (tryLstat(file)?.isDirectory() === false) fs.unlinkSync(rawPath(file));
    for (let folder = dirname(file); folder !== top; folder = dirname(folder)) {
      if (!holdsNoFile(folder)) return;
      removeTree(folder);
    }
  }

  /** Makes way for something new at `path` in a layer, and gives its place. */
  #clear(layer: string, path: string): string {
    const place = this.#in(layer, path);
    makeFolder(this.#in(layer, this.root), dirname(place));
    removeTree(place);
    return place;
  }

  /** A deletion is a 0:0 character device. Node cannot make one, but can link to one. */
  #whiteout(place: string): void {
    const template = join(this.folder, 'whiteout');
    try {
      fs.linkSync(template, rawPath(place));
    } catch (error) {
      if (!hasCode(error, 'ENOENT', 'EMLINK')) throw error;
      fs.rmSync(template, { force: true });
      execFileSync('mknod', [template, 'c', '0', '0']);
      fs.linkSync(template, rawPath(place));
    }
  }

  #top(path: string): fs.Stats | undefined {
    if (this.#removed.has(path)) return undefined;
    const stat = this.#versions(path).map(statEntry).find(Boolean);
    return stat?.isCharacterDevice() ? undefined : stat;
  }

  #versions(path: string): string[] {
    const staged = isInside(this.root, path);
    return [...(staged ? [this.#in('staged', path)] : []), this.#kept?.place(path) ?? path, path];
  }

  #in(layer: string, path: string): string {
    return join(this.folder, layer, path.slice(this.root.length));
  }
}
