import { mkdtempSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { makePrivateFolder, removeTree } from '../../../base/disk.ts';
import { Failure } from '../../../base/errors.ts';
import { type Environment, isInside, realPath } from '../../../base/paths.ts';
import type { Kept } from '../../../proposals/kept.ts';
import type { Preview } from '../../../proposals/preview/preview.ts';
import { makeScratchFolder } from '../../../proposals/spool/scratch.ts';
import type { Config } from '../../config/config.ts';
import type { Finder } from '../../files/finder.ts';
import { openBubblewrap } from './bubblewrap.ts';
import { HiddenFiles } from './hidden-files.ts';
import type { Jail, JailPlan } from './jail.ts';
import { probe } from './probe.ts';
import { openSeatbelt } from './seatbelt.ts';
import { Secrets } from './secrets.ts';

/** Variables that move what a tool would keep in the home folder. */
const CACHE_VARIABLES = (
  'XDG_CACHE_HOME XDG_DATA_HOME CARGO_HOME CARGO_TARGET_DIR RUSTUP_HOME GOPATH GOCACHE GOMODCACHE ' +
  'npm_config_cache GRADLE_USER_HOME CCACHE_DIR VIRTUAL_ENV CONDA_PREFIX'
).split(' ');

export interface ConfinementOptions {
  config: Config;
  finder: Finder;
  preview: Preview;
  /** The variables of the user's shell. */
  env: Environment;
}

/** Keeps a jail, whose limits a probe has found in force, around a session's commands. */
export class Confinement {
  /** Where to write the scripts of confined commands. */
  readonly scripts: string;
  /** Whether commands see the preview at the project's own path. */
  isMounted = false;
  readonly #folder: string;
  readonly #secrets: Secrets;
  readonly #hiddenFiles: HiddenFiles;
  #hidden = new Set<string>();
  /** `generation` is the preview's, if the jail was opened while that was in use. */
  #present?: { jail: Jail; kept: Kept; generation?: number };
  #queue: Promise<unknown> = Promise.resolve();

  private constructor(private readonly options: ConfinementOptions) {
    this.#folder = makeScratchFolder(options.config.project);
    this.scripts = makePrivateFolder(join(this.#folder, 'scripts'));
    this.#secrets = new Secrets(options.config);
    this.#hiddenFiles = new HiddenFiles(options.finder, this.#secrets);
  }

  /** Throws, with the reason and what to install, if commands cannot be confined here. */
  static async open(options: ConfinementOptions): Promise<Confinement> {
    const { root, state } = options.config.project;
    if (isInside(root, state) || isInside(root, realPath(options.env.HOME ?? '/')))
      throw new Failure(
        "This project holds your home folder or our state. Start in a project's folder.",
      );
    const confinement = new Confinement(options);
    try {
      confinement.isMounted = (await confinement.enter()).isMounted;
      return confinement;
    } catch (error) {
      await confinement.close();
      throw error;
    }
  }

  /** The project's files that the preview must hide from confined commands. */
  async listHidden(): Promise<Set<string>> {
    return (this.#hidden = await this.#hiddenFiles.list());
  }

  /** The files that the last command could not see. */
  get hidden(): string[] {
    return [...this.#hidden, ...this.#secrets.list()];
  }

  /** The jail for the next command. Call it before the preview is opened for that. */
  enter(): Promise<Jail> {
    const entering = this.#queue.then(() => this.#keepOrRenew());
    this.#queue = entering.catch(() => {});
    return entering;
  }

  /** What commands have written to the home folder, in the view only, since the last call. */
  async takeWrites(): Promise<string[]> {
    return this.#present?.jail.takeWrites() ?? [];
  }

  /** Lets later commands see what has changed outside the project, such as a new program. */
  refresh(): void {
    this.#queue = this.#queue.then(() => this.#present?.jail.refresh());
  }

  async close(): Promise<void> {
    await this.#queue;
    await this.#closeJail();
    this.#hiddenFiles.close();
    removeTree(this.#folder);
  }

  async #keepOrRenew(): Promise<Jail> {
    const { preview, finder } = this.options;
    const [present, { kept }] = [this.#present, finder.workspace];
    // Each conversation has a jail of its own, once the jobs of the last one have ended.
    const isOwn = present?.kept === kept || preview.isInUse;
    // A jail that was opened on top of a job's overlay keeps that one, and never sees the next.
    const isCurrent = (present?.generation ?? preview.generation) === preview.generation;
    if (present?.jail.isAlive() && isOwn && isCurrent) return present.jail;
    const generation = preview.isInUse ? preview.generation : undefined;
    await this.#closeJail();
    const plan = this.#plan(kept);
    const jail = await (process.platform === 'darwin' ? openSeatbelt : openBubblewrap)(plan);
    await probe(jail, plan).catch(async (error: unknown) => {
      await jail.close();
      throw error;
    });
    await jail.takeWrites();
    this.#present = { jail, kept, generation };
    return jail;
  }

  async #closeJail(): Promise<void> {
    const present = this.#present;
    this.#present = undefined;
    await present?.jail.close();
    present?.kept.measureOutside();
  }

  #plan(kept: Kept): JailPlan {
    const { preview, env } = this.options;
    const listFolders = (value: string = ''): string[] =>
      value.split(':').filter((path) => isAbsolute(path));
    return {
      preview,
      kept,
      folder: mkdtempSync(join(this.#folder, 'jail-')),
      scripts: this.scripts,
      home: realPath(env.HOME ?? '/'),
      secrets: this.#secrets.list(),
      caches: CACHE_VARIABLES.flatMap((name) => listFolders(env[name])).map((path) =>
        realPath(path),
      ),
      programs: [...listFolders(env.PATH), dirname(process.execPath)],
    };
  }
}
