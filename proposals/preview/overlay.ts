import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { CLOCK_TICK_MS, removeTree, tryLstat, walkAll } from '../../base/disk.ts';
import { Failure, hasCode } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { isInside } from '../../base/paths.ts';
import { isVcsData } from '../../base/vcs.ts';
import { ignoreTest } from '../ignore.ts';
import type { Kept } from '../kept.ts';
import { Layers } from './layers.ts';
import { updateMirror } from './mirror.ts';
import { listMounts, Namespace } from './namespace.ts';
import { COPY_UP, findRenamed } from './renames.ts';
import { Tracker } from './tracker.ts';
import { Upper } from './upper.ts';
import type { View, ViewContent } from './view.ts';

const REMOUNT_MS = 1000;

/** A mount lasts for as long as any command uses it. */
interface Mount {
  folder: string;
  time: number;
  uppers: Upper[];
  /** Tracks changes to the real files. It is set once a job has kept the mount past its command. */
  real?: Tracker;
}

/**
 * A view for Linux: an overlay on the project's own path, in a mount namespace that only commands
 * are in. A new mount starts with an empty upper folder, which so lists what its commands changed.
 */
export class OverlayView implements View {
  readonly kind = 'overlay';
  readonly prefix = '';
  readonly #root: string;
  readonly #layers: Layers;
  #namespace?: Namespace;
  #mount?: Mount;
  #kept?: Kept;
  #count = 0;
  #remounted = 0;

  private constructor(
    private readonly folder: string,
    private readonly trees: string[],
  ) {
    this.#root = trees[0] ?? '';
    // Mount options name folders through links, so that no path needs escaping.
    for (const [i, tree] of trees.entries()) fs.symlinkSync(tree, join(folder, `real-${i}`));
    this.#layers = new Layers(folder, this.#root);
  }

  /** Gives undefined where the system allows no overlay, or it would hide a mount in the project. */
  static async open(folder: string, trees: string[], kept: Kept): Promise<OverlayView | undefined> {
    if (process.platform !== 'linux') return undefined;
    if ([...listMounts().keys()].some((path) => trees.some((tree) => path.startsWith(`${tree}/`))))
      return undefined;
    const view = new OverlayView(folder, trees);
    if (await view.#works(kept)) return view;
    view.close();
    return undefined;
  }

  async update(wanted: ViewContent, stale: Set<string>): Promise<void> {
    // Without its namespace, no further command can join a mount.
    if (!this.#namespace?.isAlive) await this.leave();
    if (this.#mount) return this.#updateMounted(this.#mount, wanted, stale);
    this.#layers.update(wanted);
    this.#mount = await this.#makeMount(wanted.kept);
  }

  /** Its namespace. The project is a shared mount there, so a jail sees each new overlay. */
  async shareNamespace(): Promise<Namespace> {
    if (this.#namespace?.isAlive) return this.#namespace;
    this.#namespace = await Namespace.open(this.folder);
    if (!this.#namespace) throw new Failure('The system gives the preview no namespace.');
    // Between commands, a daemon that one has left behind finds the project read-only.
    await this.#inEachTree(
      (i) =>
        `mount -n --bind real-${i} real-${i} && mount -n -o remount,bind,ro real-${i} && mount -n --make-shared real-${i}`,
    );
    return this.#namespace;
  }

  async enter(command: string, start: string): Promise<string[]> {
    const namespace = await this.shareNamespace();
    if (this.#mount?.real) await this.#remount();
    this.prepareRenames(command, start);
    const [uid, gid] = [process.getuid?.(), process.getgid?.()];
    const asSelf = uid === 0 ? [] : ['unshare', `--map-user=${uid}`, `--map-group=${gid}`];
    return [...namespace.launcher, ...asSelf];
  }

  prepareRenames(command: string, start: string): void {
    const place = (path: string): string => this.place(path);
    const hasJob = !!this.#mount?.real;
    try {
      const renamed = findRenamed(command, { root: this.#root, start, place, hasJob });
      if (renamed.length > 0 && this.#namespace) this.#copyUp(this.#namespace, renamed);
    } catch (error) {
      // If the command needs that folder, it fails by itself, with a better message.
      if (!hasCode(error, 'EACCES', 'ELOOP', 'ENAMETOOLONG')) throw error;
    }
  }

  place(path: string): string {
    return this.#findUpper(path).place(path);
  }

  async changes(): ReturnType<View['changes']> {
    const changes = this.#mount?.uppers.flatMap((upper) => upper.changes(this.#layers)) ?? [];
    return { changes, changedRealFiles: [] };
  }

  async leave(): Promise<void> {
    const mount = this.#mount;
    if (!mount) return;
    this.#mount = undefined;
    mount.real?.close();
    for (const upper of mount.uppers) upper.close();
    // There is no need to wait, since the namespace's shell runs its lines in order.
    this.#inEachTree((i) => `umount -nl real-${i}`).catch(() => this.#namespace?.close());
    removeTree(mount.folder);
  }

  close(): void {
    this.#mount?.real?.close();
    this.#namespace?.close();
  }

  async #works(kept: Kept): Promise<boolean> {
    try {
      this.#mount = await this.#makeMount(kept);
      const [program = '', ...args] = await this.enter('', this.#root);
      return spawnSync(program, [...args, 'true'], { stdio: 'ignore' }).status === 0;
    } catch {
      return false;
    } finally {
      await this.leave();
    }
  }

  async #makeMount(kept: Kept): Promise<Mount> {
    const { prefix } = await this.shareNamespace();
    const name = String(++this.#count);
    const [folder, time] = [join(this.folder, name), Date.now()];
    for (const [i, tree] of this.trees.entries()) {
      for (const part of ['upper', 'work'])
        fs.mkdirSync(join(folder, `${part}-${i}`), { recursive: true });
      if (kept === this.#kept) continue;
      fs.rmSync(join(this.folder, `kept-${i}`), { force: true });
      fs.symlinkSync(kept.makeLayer(tree), join(this.folder, `kept-${i}`));
    }
    this.#kept = kept;
    await this.#inEachTree((i) => {
      const lower = `lowerdir=${i === 0 ? 'gone:staged:' : ''}kept-${i}:real-${i}`;
      // Without `volatile`, unmounting would wait for the whole disk to be synced.
      const upper = `upperdir=${name}/upper-${i},workdir=${name}/work-${i},volatile`;
      return `mount -n -t overlay -o userxattr,${lower},${upper} overlay real-${i}`;
    });
    const uppers = this.trees.map(
      (tree, i) => new Upper(tree, prefix + tree, join(folder, `upper-${i}`)),
    );
    return { folder, time, uppers };
  }

  /**
   * Writes through a mount that is in use, so that its jobs see the change, and their watchers. The
   * layers are left alone, because overlayfs cannot list a folder that is removed from one of them.
   */
  async #updateMounted(mount: Mount, wanted: ViewContent, stale: Set<string>): Promise<void> {
    const isFirst = !mount.real;
    const isIgnored = ignoreTest(this.#root, { git: true });
    const enter = (folder: string): boolean =>
      !isIgnored(folder, true) || this.#findUpper(folder).has(folder);
    mount.real ??= new Tracker(this.#root, { enter });
    const changed = (await mount.real.changes())
      .map(({ path }) => path)
      .filter((path) => !isFirst || (tryLstat(path)?.ctimeMs ?? 0) >= mount.time - CLOCK_TICK_MS)
      .filter((path) => !isVcsData(path) && (tryLstat(path)?.size ?? 0) <= LIMITS.fileBytes);
    const mirror = {
      trees: this.trees,
      place: (path: string) => this.place(path),
      onWrite: (path: string) => this.#findUpper(path).noteOwnWrite(path),
    };
    // What has changed in ignored folders is not known, so now and then all is looked up anew.
    if (changed.length > 0 || Date.now() > this.#remounted + REMOUNT_MS) await this.#remount();
    // A job's uncollected write must not be overwritten: the model is to hear that it clashed.
    const due = changed.filter((path) => !this.#findUpper(path).hasUncollectedWrite(path));
    await updateMirror(mirror, wanted, new Set([...stale, ...due]));
  }

  /** Has the kernel drop what it has cached of the real files. Not every kernel allows that. */
  #remount(): Promise<void> {
    this.#remounted = Date.now();
    return this.#inEachTree((i) => `mount -n -o remount overlay real-${i}`).catch(() => {});
  }

  #copyUp({ launcher: [program = '', ...args] }: Namespace, folders: string[]): void {
    spawnSync(program, [...args, 'sh', '-c', COPY_UP, 'sh', ...folders], { stdio: 'ignore' });
    for (const folder of folders) {
      const [upper, place] = [this.#findUpper(folder), this.place(folder)];
      for (const file of [place, ...walkAll(place)])
        upper.noteOwnWrite(folder + file.slice(place.length));
    }
  }

  #findUpper(path: string): Upper {
    const upper = this.#mount?.uppers.find(({ tree }) => isInside(tree, path));
    if (!upper) throw new Error(`${path}: is not mounted.`);
    return upper;
  }

  async #inEachTree(makeLine: (index: number) => string): Promise<void> {
    await this.#namespace?.run(this.trees.map((_, i) => makeLine(i)).join(' && '));
  }
}
