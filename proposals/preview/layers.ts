import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { listNames, makeStamp, removeTree, sameContent, tryLstat, walk } from '../../base/disk.ts';
import { hasCode } from '../../base/errors.ts';
import type { Override } from '../workspace.ts';
import { makeFolder, modeInView, sameOverride } from './view.ts';

/**
 * The folders that an overlay lays over the project, from the top: `gone` hides the folders that
 * commands removed, `staged` holds proposals and unsaved buffers, and `kept` holds the ignored
 * output of earlier commands.
 */
export class Layers {
  readonly #staged = new Map<string, Override>();
  /** The stamps of real files that are staged only to give them a new time. */
  readonly #restored = new Map<string, string>();
  /** The stamps of real files that kept output hides. It gives way when they change. */
  readonly #hidden = new Map<string, string>();
  /** The real folders that commands removed. Each is hidden for as long as it has no file. */
  readonly #removed = new Set<string>();

  constructor(
    readonly folder: string,
    readonly root: string,
  ) {
    for (const layer of ['gone', 'staged', 'kept']) fs.mkdirSync(join(folder, layer));
  }

  update(overrides: Map<string, Override>): void {
    for (const [path, stamp] of this.#restored) {
      if (stamp === makeStamp(tryLstat(path)) && !overrides.has(path)) continue;
      this.#restored.delete(path);
      this.#unstage(path);
    }
    for (const [path, { content }] of this.#staged) {
      if (overrides.has(path)) continue;
      this.#staged.delete(path);
      this.#unstage(path);
      const real = tryLstat(path);
      if (!real?.isFile()) continue;
      const onDisk = fs.readFileSync(path);
      if (sameContent(content, onDisk)) continue;
      // A rejected file must look newer than what was built from its proposal.
      this.#stage(path, { content: onDisk });
      this.#restored.set(path, makeStamp(real));
    }
    for (const [path, override] of overrides) {
      if (sameOverride(this.#staged.get(path), override)) continue;
      this.#stage(path, override);
      this.#staged.set(path, override);
    }
    this.#dropOutdated(this.root);
    for (const name of listNames(this.#in('gone', this.root)))
      removeTree(join(this.#in('gone', this.root), name));
    for (const path of this.#removed) if (this.filesAt(path).length > 0) this.#removed.delete(path);
    // The outer ones go last, since each takes the place of what is below it.
    for (const path of [...this.#removed].toSorted((a, b) => b.length - a.length))
      this.#whiteout(this.#clear('gone', path));
  }

  /** Notes whether a command left a folder at `path`. */
  noteFolder(path: string, exists: boolean): void {
    if (exists) this.#removed.delete(path);
    else if (tryLstat(path)?.isDirectory()) this.#removed.add(path);
  }

  isFolder(path: string): boolean {
    return this.#top(path)?.isDirectory() ?? false;
  }

  listChildren(path: string): string[] {
    const names = new Set(this.#versions(path).flatMap((version) => listNames(version)));
    return [...names].map((name) => join(path, name)).filter((child) => this.#top(child));
  }

  /** The files that a command sees at or below `path`. */
  filesAt(path: string): string[] {
    if (this.isFolder(path)) return this.listChildren(path).flatMap((child) => this.filesAt(child));
    return this.#top(path) ? [path] : [];
  }

  keptFile(path: string): string | undefined {
    const kept = this.#in('kept', path);
    return tryLstat(kept)?.isFile() ? kept : undefined;
  }

  keepFile(path: string, file: string, inUse: boolean): void {
    const [kept, stat] = [this.#clear('kept', path), tryLstat(file)];
    if (!inUse) fs.renameSync(file, kept);
    else if (stat?.isFile() || stat?.isSymbolicLink())
      fs.cpSync(file, kept, { verbatimSymlinks: true });
    this.#hidden.set(path, makeStamp(tryLstat(path)));
  }

  keepDeletion(path: string): void {
    const real = tryLstat(path);
    if (!real) return removeTree(this.#in('kept', path));
    this.#whiteout(this.#clear('kept', path));
    this.#hidden.set(path, makeStamp(real));
  }

  keepFolder(path: string): void {
    if (!this.isFolder(path)) fs.mkdirSync(this.#clear('kept', path));
  }

  /** Drops a folder that only commands knew of. */
  forgetFolder(path: string): void {
    if (!tryLstat(path)) removeTree(this.#in('kept', path));
  }

  /** Looks only where the project has the same folders, so a large cache costs nothing. */
  #dropOutdated(folder: string): void {
    for (const name of listNames(this.#in('kept', folder))) {
      const path = join(folder, name);
      const [real, kept] = [tryLstat(path), this.#in('kept', path)];
      if (!real) continue;
      if (real.isDirectory() && tryLstat(kept)?.isDirectory()) this.#dropOutdated(path);
      else if (this.#hidden.get(path) !== makeStamp(real)) removeTree(kept);
    }
  }

  #stage(path: string, override: Override): void {
    const file = this.#in('staged', path);
    if (override.content) {
      // Writing in place lets a background job that has the file's inode see the change.
      if (tryLstat(file)?.isFile()) fs.chmodSync(file, 0o600);
      else this.#clear('staged', path);
      fs.writeFileSync(file, override.content);
      fs.chmodSync(file, modeInView(path, override));
    } else if (!tryLstat(file)?.isDirectory()) {
      this.#whiteout(this.#clear('staged', path));
    }
  }

  #unstage(path: string): void {
    const file = this.#in('staged', path);
    if (tryLstat(file)?.isDirectory() === false) fs.unlinkSync(file);
    const top = this.#in('staged', this.root);
    for (
      let folder = dirname(file);
      folder !== top && walk(folder).next().done;
      folder = dirname(folder)
    ) {
      removeTree(folder);
    }
  }

  /** Makes way for something new at `path` in a layer, and gives its place. */
  #clear(layer: string, path: string): string {
    const place = this.#in(layer, path);
    makeFolder(dirname(place));
    removeTree(place);
    return place;
  }

  /** A deletion is a 0:0 character device. Node cannot make one, but can link to one. */
  #whiteout(place: string): void {
    const template = join(this.folder, 'whiteout');
    try {
      fs.linkSync(template, place);
    } catch (error) {
      if (!hasCode(error, 'ENOENT', 'EMLINK')) throw error;
      fs.rmSync(template, { force: true });
      execFileSync('mknod', [template, 'c', '0', '0']);
      fs.linkSync(template, place);
    }
  }

  #top(path: string): fs.Stats | undefined {
    const stat = this.#versions(path).map(tryLstat).find(Boolean);
    return stat?.isCharacterDevice() ? undefined : stat;
  }

  #versions(path: string): string[] {
    return [this.#in('staged', path), this.#in('kept', path), path];
  }

  #in(layer: string, path: string): string {
    return join(this.folder, layer, path.slice(this.root.length));
  }
}
