import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { isFolder, listNames, tryLstat } from '../../../base/disk.ts';
import { LIMITS } from '../../../base/limits.ts';
import { ancestors, digest, isInside } from '../../../base/paths.ts';
import { listMounts, type Namespace } from '../../../proposals/preview/namespace.ts';
import { Tracker } from '../../../proposals/preview/tracker.ts';
import { quote } from '../quote.ts';

/** The folders that tools keep their own things in, whose changes are no news. */
const CACHE = /\/(\.(?!config$)[^/]*|go|cache|__pycache__|site-packages|node_modules)$/;

/**
 * Shows real folders through overlays. Unlike a plain mount, an overlay leads to no socket or pipe
 * of the real folder, can leave out a secret, and can take writes without passing them on.
 */
export class Overlays {
  readonly #mounts = listMounts();
  /** The lines of shell that mount each overlay, and those that refresh it. */
  readonly #mounting: string[] = [];
  readonly #refreshing: string[] = [];
  /** Each writable folder, with a tracker of the upper folder that takes its writes. */
  readonly #writable: { real: string; upper: string; tracker: Tracker }[] = [];
  #count = 0;

  private constructor(
    private readonly namespace: Namespace,
    private readonly folder: string,
    private readonly secrets: string[],
  ) {}

  /** `folder` must be empty, and `secrets` are left out of every overlay. */
  static async open(namespace: Namespace, folder: string, secrets: string[]): Promise<Overlays> {
    const overlays = new Overlays(namespace, folder, secrets);
    // A layer cannot lie inside another, so ours have a file system of their own.
    const memory = quote(overlays.#inMemory(''));
    await namespace.run(
      `mkdir ${memory} && mount -n -t tmpfs -o mode=700 tmpfs ${memory} && mknod ${memory}/whiteout c 0 0`,
    );
    const isInner = (path: string): boolean =>
      secrets.some((one) => one !== path && isInside(one, path));
    for (const path of secrets) if (!isInner(path)) overlays.#hide(path);
    return overlays;
  }

  /**
   * Plans an overlay of `real` without the paths in `except`, and gives where it will be. With
   * `uppers`, it can be written to, and what is written goes into that folder.
   */
  add(real: string, { except = [], uppers }: { except?: string[]; uppers?: string } = {}): string {
    const top = this.#inMemory(`top-${++this.#count}`);
    const show = (path: string): void => {
      const place = top + path.slice(real === '/' ? 0 : real.length);
      fs.mkdirSync(this.#reach(place), { recursive: true });
      if (except.includes(path)) return;
      // An overlay cannot show the mounts inside a folder, so each entry gets its own.
      const holdsMount = this.#mounts.some((mount) => mount !== path && isInside(path, mount));
      if (!holdsMount) return this.#overlay(path, place, uppers);
      for (const name of tryTo(() => listNames(path)) ?? []) {
        const child = join(path, name);
        if (this.secrets.includes(child)) continue;
        if (except.includes(child) || tryTo(() => isFolder(child))) show(child);
        else tryTo(() => copySmall(child, this.#reach(join(place, name))));
      }
    };
    show(real);
    return top;
  }

  async mount(): Promise<void> {
    await this.namespace.run(`(cd ${quote(this.#inMemory(''))} && ${this.#mounting.join(' && ')})`);
  }

  /** Makes the kernel forget what it remembers of the real folders. */
  async refresh(): Promise<void> {
    await this.namespace.run(this.#refreshing.join('; ')).catch(() => {});
  }

  /** The files that have been written since the last call, but for caches. */
  async takeWrites(): Promise<string[]> {
    const found = this.#writable.map(async ({ real, upper, tracker }) =>
      (await tracker.changes()).flatMap(({ path, is }) =>
        is === 'file' ? real + path.slice(upper.length) : [],
      ),
    );
    return (await Promise.all(found)).flat();
  }

  async close(): Promise<void> {
    for (const { tracker } of this.#writable) tracker.close();
    await this.namespace.run(`umount -nl ${quote(this.#inMemory(''))}`).catch(() => {});
  }

  #overlay(path: string, place: string, uppers?: string): void {
    const number = this.#mounting.length;
    // Mount options name folders through links, so that no path needs escaping.
    const link = (name: string, target: string, make: boolean): string => {
      if (make) fs.mkdirSync(this.#reach(target), { recursive: true });
      fs.symlinkSync(target, this.#reach(this.#inMemory(`${name}-${number}`)));
      return `${name}-${number}`;
    };
    const hidden = link('hidden', this.#inMemory(`hidden${path}`), true);
    const options = [`userxattr,lowerdir=${hidden}:${link('real', path, false)}`];
    if (uppers) {
      const folder = join(uppers, digest(path).slice(0, 16));
      const upper = link('upper', folder, true);
      const enter = (inner: string): boolean => !CACHE.test(path + inner.slice(folder.length));
      if (enter(folder))
        this.#writable.push({ real: path, upper: folder, tracker: new Tracker(folder, { enter }) });
      options.push(
        `upperdir=${upper},workdir=${link('work', join(this.folder, `work-${number}`), true)},volatile`,
      );
    }
    const line = `mount -n -t overlay -o ${options.join()} overlay ${quote(place)}`;
    // A file system that allows no overlay, such as FAT, is left out.
    this.#mounting.push(
      uppers && !this.#mounts.includes(path) ? line : `{ ${line} 2>/dev/null || :; }`,
    );
    this.#refreshing.push(`mount -n -o remount${uppers ? '' : ',ro'} overlay ${quote(place)}`);
  }

  #hide(path: string): void {
    const nearest = tryTo(() => ancestors(dirname(path)).find((folder) => tryLstat(folder)));
    if (!nearest || !isFolder(nearest)) return;
    const place = this.#reach(this.#inMemory(`hidden${path}`));
    fs.mkdirSync(dirname(place), { recursive: true });
    fs.linkSync(this.#reach(this.#inMemory('whiteout')), place);
  }

  #inMemory(name: string): string {
    return join(this.folder, 'memory', name);
  }

  /** The name by which this process reaches a path of the namespace. */
  #reach(path: string): string {
    return this.namespace.prefix + path;
  }
}

function copySmall(path: string, place: string): void {
  const stat = fs.lstatSync(path);
  if (stat.isSymbolicLink()) fs.symlinkSync(fs.readlinkSync(path), place);
  else if (stat.isFile() && stat.size <= LIMITS.configBytes) fs.copyFileSync(path, place);
}

/** What we may not look at, a command may not either. */
function tryTo<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}
