import { closeSync, fstatSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { type Content, makeStamp, removeTree, sameContent, tryStat } from '../../base/disk.ts';
import { isUnreadableEntry, readEntry, statEntry, tryReadEntry } from '../../base/entry.ts';
import { Failure } from '../../base/errors.ts';
import { type Environment, isInside } from '../../base/paths.ts';
import { Queue } from '../../base/queue.ts';
import { outsideGitFolder } from '../git.ts';
import { type Kept, SCRATCH } from '../kept.ts';
import { makeScratchFolder } from '../spool/scratch.ts';
import type { Override, Workspace } from '../workspace.ts';
import type { Baseline } from './baseline.ts';
import { CopyView } from './copy.ts';
import { harvest } from './harvest.ts';
import { dropRejectedInstalls } from './installs.ts';
import type { Namespace } from './namespace.ts';
import { OverlayView } from './overlay.ts';
import { sameOverride, type View } from './view.ts';
import type { CommandContext, Harvest, Writer } from './command.ts';

/** The least time between two updates of the view for a background job. */
const FOLLOW_MS = 100;
const PROGRESS_MS = 2000;

export interface PreviewOptions {
  env: Environment;
  /** What `tools.sandbox` runs commands in, if it is set. That is not our own jail. */
  sandbox?: 'namespace' | 'container';
}

export interface PreviewRequest {
  command: string;
  /** Where it starts. */
  folder: string;
  /** Files and folders to propose even if they are ignored, or look like a build's output. */
  propose?: string[];
  writer?: Writer;
  /** Throws away whatever it changes. */
  discards?: boolean;
  /** Called every few seconds with why the command has not started yet. */
  onWait?: (text: string) => void;
  /** Set for a guest, whose view changes only at `refresh`, as the base to merge from. */
  baseline?: Baseline;
}

/** What the preview must know of the jail that confined commands run in. */
export interface Confined {
  /** Whether the jail mounts the `copy` view at the project's own path. */
  isMounted: () => boolean;
  /** The real files that commands must not see, each with what they see in its place. */
  listHidden: () => Promise<Map<string, Content>>;
}

/** One command's use of the preview. */
export interface PreviewUse extends Pick<CommandContext, 'time' | 'overrides' | 'kept'> {
  /** A command that runs its arguments in the view. */
  launcher: string[];
  prefix: string;
  /** Collects what has been changed so far. Unless `live`, this ends the use. */
  harvest: (live: boolean) => Promise<Harvest>;
  /** Brings the view up to date with the workspace. Call `harvest` first. */
  refresh: () => Promise<void>;
  /** For a guest's next `command`, does what `open` does for ours: see renames.ts. */
  prepareRenames: (command: string) => Promise<void>;
}

/** A copy-on-write view of the workspace, in which commands run. */
export class Preview {
  /** Grows each time the view falls idle and is unmounted. A jail on the old mount is then renewed. */
  generation = 0;
  /** The commands that use the view, each with whether it has gone on in the background. */
  readonly #uses = new Map<PreviewRequest, boolean>();
  /** The paths at which the view must be brought up to date. */
  readonly #stale = new Set<string>();
  /** The project's folder. While it is open, no other can have its inode. */
  readonly #root: number;
  #view!: View;
  #kept?: Kept;
  /** The proposals and unsaved buffers that the view shows. */
  #overrides = new Map<string, Override>();
  /** All that it shows in place of real files, but for those: see `findStandIns`. */
  #standIns = new Map<string, Override>();
  /** Whether a .gitignore has changed since the last harvest. */
  #hasNewRules = false;
  #confined?: Confined;
  /** The secret files that confined commands must not see. */
  #hidden = new Map<string, Content>();
  /** How much of the first copy is made. */
  #progress = 0;
  readonly #closing = new AbortController();
  readonly #queue = new Queue();
  #timer?: NodeJS.Timeout;

  private constructor(
    private readonly workspace: Workspace,
    private readonly env: Environment,
    private readonly folder: string,
    private readonly gitFolder?: string,
  ) {
    this.#root = openSync(workspace.project.root, 'r');
  }

  static async create(workspace: Workspace, { env, sandbox }: PreviewOptions): Promise<Preview> {
    const { root, state } = workspace.project;
    // A container is started by a daemon, which is not in our mount namespace.
    const wanted = sandbox === 'container' ? 'copy' : env.GEMINI_EMACS_PREVIEW;
    if (wanted && wanted !== 'overlay' && wanted !== 'copy') {
      throw new Failure('GEMINI_EMACS_PREVIEW must be overlay or copy.', 'config');
    }
    const [gitFolder, folder] = [outsideGitFolder(root, env), makeScratchFolder(workspace.project)];
    const refuse = (failure: Failure): never => {
      removeTree(folder);
      throw failure;
    };
    if (isInside(root, folder)) {
      const why = "holds the temporary folder, so it has no preview. Start in a project's folder.";
      refuse(new Failure(`${root}: ${why}`));
    }
    const trees = gitFolder ? [root, gitFolder] : [root];
    const overlay =
      wanted === 'copy' ? undefined : await OverlayView.open(folder, trees, workspace.kept);
    if (wanted === 'overlay' && !overlay) {
      const why = 'This system allows no overlay, or the project holds a mount.';
      refuse(new Failure(`${why} Unset GEMINI_EMACS_PREVIEW.`, 'config'));
    }
    const preview = new Preview(workspace, env, folder, gitFolder);
    preview.#view =
      overlay ??
      new CopyView({
        folder: isInside(root, state) ? folder : join(state, 'previews'),
        trees,
        isMounted: () => sandbox !== undefined || !!preview.#confined?.isMounted(),
        onProgress: (share) => (preview.#progress = share),
        signal: preview.#closing.signal,
      });
    return preview;
  }

  get kind(): View['kind'] {
    return this.#view.kind;
  }

  /** What comes before a real path to name it in the view. */
  get prefix(): string {
    return this.#view.prefix;
  }

  /** The real folders that it shows. */
  get trees(): string[] {
    return [this.workspace.project.root, this.gitFolder ?? []].flat();
  }

  get isInUse(): boolean {
    return this.#uses.size > 0;
  }

  /** Whether another folder has taken the place of the one that it shows, as a new clone does. */
  get isOrphaned(): boolean {
    return fstatSync(this.#root).ino !== tryStat(this.workspace.project.root)?.ino;
  }

  /** The mount namespace that an overlay is in. */
  async shareNamespace(): Promise<Namespace | undefined> {
    return this.#view.shareNamespace?.();
  }

  /** Says that commands may be confined. Call it before the first that is. */
  confine(confined: Confined): void {
    this.#confined = confined;
  }

  /** Makes the first copy now, since that takes seconds in a large project. */
  async prepare(): Promise<void> {
    if (this.kind === 'copy') await this.#queue.add(() => this.#update());
  }

  open(request: PreviewRequest): Promise<PreviewUse> {
    const { workspace, env, gitFolder } = this;
    const view = this.#view;
    const { command, folder, propose: toPropose = [], writer = 'program', baseline } = request;
    if (this.isOrphaned) {
      const why =
        'has been replaced by another folder, so commands run again after the next prompt.';
      return Promise.reject(new Failure(`${workspace.project.root}: ${why}`));
    }
    const tell = (): void =>
      request.onWait?.(`Copying the project for the preview: ${Math.floor(this.#progress * 99)}%`);
    const waiting = this.kind === 'copy' ? setInterval(tell, PROGRESS_MS) : undefined;
    return this.#queue.add(async () => {
      if (command.includes(SCRATCH)) workspace.kept.makeScratch();
      let time = Date.now();
      const kept = await this.#update().finally(() => clearInterval(waiting));
      const launcher = await view.enter(command, folder);
      this.#uses.set(request, false);
      const collect = async (live: boolean): Promise<Harvest> => {
        try {
          if (request.discards) return await this.#discard();
          return await harvest({
            command,
            toPropose,
            writer,
            baseline,
            time,
            view,
            workspace,
            kept,
            gitFolder,
            env,
            overrides: this.#overrides,
            stale: this.#stale,
            hidden: this.#hidden,
            hasNewRules: this.#hasNewRules,
          });
        } finally {
          this.#hasNewRules = false;
          await this.#noteUse(request, live);
        }
      };
      return {
        time,
        kept,
        launcher,
        overrides: new Map(this.#overrides),
        prefix: view.prefix,
        harvest: (live) => this.#queue.add(() => collect(live)),
        prepareRenames: (next) => this.#queue.add(async () => view.prepareRenames?.(next, folder)),
        refresh: () =>
          this.#queue.add(async () => {
            time = Date.now();
            await this.#update();
          }),
      };
    });
  }

  async close(): Promise<void> {
    this.#closing.abort();
    this.#uses.clear();
    clearTimeout(this.#timer);
    await this.#queue.drained();
    this.#view.close();
    this.#kept?.close();
    closeSync(this.#root);
    removeTree(this.folder);
  }

  /** The next update puts each stale path back as it was. */
  async #discard(): Promise<Harvest> {
    for (const { path } of (await this.#view.changes()).changes) this.#stale.add(path);
    return { proposed: [], notes: [] };
  }

  async #noteUse(request: PreviewRequest, isLive: boolean): Promise<void> {
    // A guest is no background job: the view must not change under it.
    if (isLive) this.#uses.set(request, !request.baseline);
    else this.#uses.delete(request);
    if (this.#uses.size > 0) return this.#follow(FOLLOW_MS);
    this.generation++;
    await this.#view.leave();
  }

  /** Keeps the view up to date for background jobs, unless a command runs in the foreground. */
  #follow(delay: number): void {
    const step = async (): Promise<void> => {
      this.#timer = undefined;
      if (this.#uses.size === 0 || [...this.#uses.values()].includes(false)) return;
      const started = performance.now();
      await this.#update();
      // In a large project, wait longer, so that this takes a twentieth of the time at most.
      this.#follow(Math.max(FOLLOW_MS, 20 * (performance.now() - started)));
    };
    // The next command meets the same failure, and reports it.
    this.#timer ??= setTimeout(() => void this.#queue.add(step).catch(() => {}), delay).unref();
  }

  async #update(): Promise<Kept> {
    const kept = this.#chooseKept();
    const hidden = (await this.#confined?.listHidden()) ?? this.#hidden;
    this.#hidden = hidden;
    const overrides = new Map(
      [...this.workspace.overrides()].filter(([path]) => !hidden.has(path)),
    );
    // The kept index may have the rejected text staged.
    if (this.#wasAnyRejected(overrides)) kept.dropIndex();
    dropRejectedInstalls(this.workspace, kept);
    kept.refresh(overrides);
    if (!this.isInUse) kept.prune();
    kept.noteOverridden(overrides.keys());
    const standIns = findStandIns(kept, overrides, hidden);
    const before = new Map([...this.#standIns, ...this.#overrides]);
    const now = new Map([...standIns, ...overrides]);
    for (const path of [...before.keys(), ...now.keys()])
      if (!sameOverride(before.get(path), now.get(path))) this.#stale.add(path);
    for (const path of kept.takeChanged()) this.#stale.add(path);
    this.#hasNewRules ||= [...this.#stale].some((path) => path.endsWith('/.gitignore'));
    await this.#view.update({ overrides: now, kept }, this.#stale, this.isInUse);
    [this.#overrides, this.#standIns] = [overrides, standIns];
    this.#stale.clear();
    return kept;
  }

  /** Whether the view shows a version that is no longer proposed, and is not the user's either. */
  #wasAnyRejected(overrides: Map<string, Override>): boolean {
    return [...this.#overrides].some(
      ([path, { content }]) =>
        !overrides.has(path) &&
        !this.#hidden.has(path) &&
        !isUnreadableEntry(path) &&
        !sameContent(content, readEntry(path)),
    );
  }

  /** After a change of conversation, the old one's builds stay in the view until its jobs end. */
  #chooseKept(): Kept {
    const [old, now] = [this.#kept, this.workspace.kept];
    if (old && (old === now || this.#uses.size > 0)) return old;
    if (this.kind === 'copy')
      for (const path of [...(old?.listPaths() ?? []), ...now.listPaths()]) this.#stale.add(path);
    old?.close();
    return (this.#kept = now);
  }
}

/** What the view must show in place of real files, beside the proposals and unsaved buffers. */
function findStandIns(
  kept: Kept,
  overrides: Map<string, Override>,
  hidden: Map<string, Content>,
): Map<string, Override> {
  const { entries, overridden } = kept.state;
  const standIns = new Map<string, Override>();
  for (const [path, { isDeletion }] of entries)
    if (isDeletion) standIns.set(path, { content: null });
  // A file whose proposal was rejected is written anew, to be newer than what was built from it.
  for (const [path, stamp] of overridden) {
    if (overrides.has(path)) continue;
    const real = statEntry(path);
    const isUnchanged = real?.isFile() && stamp === makeStamp(real) && !entries.has(path);
    const content = isUnchanged && tryReadEntry(path);
    if (content) standIns.set(path, { content });
    else overridden.delete(path);
  }
  for (const [path, content] of hidden) if (!entries.has(path)) standIns.set(path, { content });
  return standIns;
}
