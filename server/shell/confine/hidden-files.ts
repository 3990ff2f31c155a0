import { relative } from 'node:path';
import { type Content, isFolder, makeStamp, tryLstat, tryStat, walk } from '../../../base/disk.ts';
import { isInside } from '../../../base/paths.ts';
import { isTracked } from '../../../proposals/git.ts';
import { Tracker } from '../../../proposals/preview/tracker.ts';
import { isVcsData } from '../../../base/vcs.ts';
import type { Finder } from '../../files/finder.ts';
import type { Secrets } from './secrets.ts';
import { cleanSettings, holdsLogin } from './tool-settings.ts';

/** The project's own files that confined commands must not see: secrets, and what .geminiignore hides. */
export class HiddenFiles {
  readonly #root: string;
  /** The secrets named from outside the project. A link may lead into it, as with dotfiles. */
  readonly #linked: string[];
  /** The tools' settings that are in the project, each with its usual place. */
  readonly #settings: [string, string][];
  readonly #ignored = new Set<string>();
  #tracker?: Tracker;
  /** The stamps of the ignore files that the tracker was started for. */
  #rules = '';

  constructor(
    private readonly finder: Finder,
    private readonly secrets: Secrets,
  ) {
    this.#root = finder.workspace.project.root;
    const own = secrets.listRelative();
    this.#linked = secrets.list().filter((path) => !own.includes(path));
    this.#settings = [...secrets.listToolSettings()].filter(([path]) => isInside(this.#root, path));
  }

  /** Each file, with what commands see in its place. */
  async list(): Promise<Map<string, Content>> {
    await this.#updateIgnored();
    const named = [
      ...this.#linked,
      ...this.secrets.listRelative().filter((path) => !isSharedEnv(path)),
    ]
      .filter((path) => path !== this.#root && isInside(this.#root, path) && tryLstat(path))
      .flatMap((path) => (isFolder(path) ? [...walk(path)] : path));
    const hidden = new Map<string, Content>();
    // A login that git tracks is in git's data anyway.
    for (const [path, usual] of this.#settings)
      if (holdsLogin(path) && !isTracked(path)) hidden.set(path, await cleanSettings(path, usual));
    for (const path of [...named, ...this.#ignored]) hidden.set(path, null);
    return hidden;
  }

  close(): void {
    this.#tracker?.close();
  }

  /** Brings `#ignored` up to date. It starts afresh when an ignore file has changed. */
  async #updateIgnored(): Promise<void> {
    const { finder, secrets } = this;
    const files = finder.listIgnoreFiles(this.#root);
    const rules =
      files.map(({ file }) => makeStamp(tryStat(file))).join('') +
      (secrets.isDeeplyHidden ? '**' : '');
    if (rules !== this.#rules) {
      this.close();
      this.#ignored.clear();
      const enter = (folder: string): boolean => !isVcsData(folder) && !secrets.isReadable(folder);
      this.#tracker = rules ? new Tracker(this.#root, { enter }) : undefined;
      this.#rules = rules;
    }
    const changes = (await this.#tracker?.changes()) ?? [];
    if (changes.length === 0) return;
    const isIgnored = finder.hiddenIn(this.#root, false);
    const isHidden = (path: string): boolean =>
      isIgnored(path) || !!secrets.isDeeplyHidden?.(relative(this.#root, path));
    for (const { path, is } of changes) {
      if (is === 'file' && !isVcsData(path) && isHidden(path) && !secrets.isReadable(path))
        this.#ignored.add(path);
      else this.#ignored.delete(path);
    }
  }
}

/** A `.env` that git tracks holds defaults, and is in git's data anyway. */
function isSharedEnv(path: string): boolean {
  return /\/\.env[^/]*$/.test(path) && isTracked(path);
}
