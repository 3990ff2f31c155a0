import { existsSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import picomatch from 'picomatch/posix.js';
import { tryLstat, tryStat } from '../../base/disk.ts';
import { Failure } from '../../base/errors.ts';
import { isLink } from '../../base/link.ts';
import { isInside, realPath } from '../../base/paths.ts';
import { VCS_FOLDERS } from '../../base/vcs.ts';
import { isTracked } from '../../proposals/git.ts';
import { type IgnoreTest, ignoreTest } from '../../proposals/ignore.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import type { FileFiltering } from '../config/schema.ts';
import { withLookAlikes } from './look-alike.ts';

export interface SearchOptions {
  /** False to see what git ignores. What .geminiignore hides stays hidden. */
  respectGit?: boolean;
  signal?: AbortSignal;
}

/** A glob as it is, and with its brackets escaped, for paths such as `app/[lang]/(shop)`. */
export function withLiteralBrackets(pattern: string): string[] {
  return [...new Set([pattern, pattern.replaceAll(/(?<!\\)[[\]()]/g, '\\$&')])];
}

/** Makes a test for whether a relative path matches any of `patterns`. */
export function globTest(patterns: string[], nocase: boolean = false): (name: string) => boolean {
  const cleaned = patterns
    .map((pattern) => pattern.replace(/^\.\//, '').replace(/\/$/, '/**'))
    .filter(Boolean)
    .flatMap((pattern) => (pattern.startsWith('!') ? pattern : withLiteralBrackets(pattern)));
  return picomatch(cleaned, { dot: true, nocase });
}

/** Decides which files the model may see. */
export class Finder {
  /** What git ignores, but the user has named. */
  readonly #revealedFiles = new Set<string>();
  readonly #revealedFolders = new Set<string>();

  /** `extraFolders` are folders outside the project that may be read. */
  constructor(
    readonly workspace: Workspace,
    private readonly extraFolders: string[],
    private readonly filtering: FileFiltering = {},
  ) {}

  /** The real path of a file or folder that the model may see. */
  resolve(path: string, respectGit: boolean = true): string {
    const { workspace } = this;
    const resolved = workspace.resolve(path, this.extraFolders);
    const given = isInside(workspace.project.root, resolved)
      ? this.#followKeptLinks(resolved)
      : resolved;
    const alike = workspace.spool.get(given) ? given : withLookAlikes(given);
    const real = alike === given ? given : workspace.resolve(alike, this.extraFolders);
    const isFolder = tryStat(real)?.isDirectory() ?? workspace.kept.hasFolder(real);
    if (!this.hiddenIn(real, respectGit)(real, isFolder)) return real;
    if (this.hiddenIn(real, false)(real, isFolder)) {
      throw new Failure(
        `${path}: is hidden by .geminiignore, or is version control's own data.`,
        'input',
      );
    }
    const isAgentsOwn = workspace.spool.get(real) ?? workspace.isKept(real);
    if (isAgentsOwn || this.#revealedFiles.has(real) || isTracked(real)) return real;
    throw new Failure(`${path}: is hidden by .gitignore.`, 'input');
  }

  /** Whether the model may see the file at the real `path`, leaving git's ignore rules aside. */
  isVisible(path: string): boolean {
    return !this.hiddenIn(path, false)(path, false);
  }

  /** `resolve` for a path that the user names. From then on, .gitignore does not hide it. */
  reveal(path: string): string {
    const real = this.resolve(path, false);
    const isFolder = tryStat(real)?.isDirectory();
    if (this.hiddenIn(real)(real, isFolder))
      (isFolder ? this.#revealedFolders : this.#revealedFiles).add(real);
    return real;
  }

  /** `resolve` for a file to delete. A link is not followed, so that its target is not deleted. */
  resolveEntry(path: string): string {
    const { workspace } = this;
    const written = resolve(workspace.project.cwd, path);
    const entry = join(workspace.follow('/', dirname(written)), basename(written));
    const isProjectLink =
      isInside(workspace.project.root, entry) &&
      workspace.follow('/', entry) !== entry &&
      isLink(workspace.read(entry));
    if (!isProjectLink) return this.resolve(path);
    if (workspace.spool.get(entry) ?? !this.hiddenIn(entry)(entry)) return entry;
    throw new Failure(`${path}: is hidden by an ignore file.`, 'input');
  }

  /** Whether `path` is a folder, on disk or only in the preview. */
  isFolder(path: string): boolean {
    const { kept } = this.workspace;
    if (kept.hasFolder(path) || (tryStat(path)?.isDirectory() && !kept.hides(path))) return true;
    return this.overridesIn(path).some(([file, content]) => content && file !== path);
  }

  resolveFolder(path: string = '.', respectGit?: boolean): string {
    const folder = this.resolve(path, respectGit);
    if (!this.isFolder(folder)) throw new Failure(`${path}: is not a folder.`);
    return folder;
  }

  /** The proposals and unsaved buffers in `folder`. Null stands for a deletion. */
  overridesIn(folder: string): [string, Buffer | null][] {
    return [...this.workspace.overrides()]
      .filter(([path]) => isInside(folder, path))
      .map(([path, { content }]) => [path, content]);
  }

  /** Makes a test for whether `path`, or anything below it, is hidden by an ignore file. */
  hiddenIn(path: string, respectGit: boolean = true): IgnoreTest {
    const { respectGitIgnore = true } = this.filtering;
    const { root } = this.workspace.project;
    const tree = this.#findIgnoreRoot(path);
    const stronger = this.listIgnoreFiles(tree);
    const isHidden = ignoreTest(tree, { stronger, git: respectGit && respectGitIgnore });
    if (tree === root || !isInside(root, tree)) return isHidden;
    const isHiddenFromAbove = ignoreTest(root, { stronger, git: false });
    return (file, isFolder) => isHiddenFromAbove(file, isFolder) || isHidden(file, isFolder);
  }

  /** Arguments that make ripgrep skip ignored folders. Its results still need `hiddenIn`. */
  ripgrepFilter(folder: string, respectGit: boolean = true): string[] {
    const isRepository = existsSync(join(this.#findIgnoreRoot(folder), '.git'));
    const git = isRepository ? [] : ['--no-require-git', '--no-ignore-parent'];
    const respects = respectGit && this.filtering.respectGitIgnore !== false;
    return [
      '--hidden',
      ...VCS_FOLDERS.map((name) => `--glob=!${name}`),
      // Emacs's auto-save files.
      '--glob=!#*#',
      '--no-ignore-dot',
      '--no-ignore-global',
      ...(respects ? git : ['--no-ignore']),
    ];
  }

  /** The ignore files that outrank git's in `tree`, each with the folder that it applies to. */
  listIgnoreFiles(tree: string): { file: string; folder: string }[] {
    const { respectGeminiIgnore = true, customIgnoreFilePaths = [] } = this.filtering;
    const { root, cwd } = this.workspace.project;
    const names = [...customIgnoreFilePaths, ...(respectGeminiIgnore ? ['.geminiignore'] : [])];
    const folders = isInside(root, tree) ? [...new Set([cwd, root, tree])] : [tree];
    return folders.flatMap((folder) => names.map((name) => ({ file: join(folder, name), folder })));
  }

  /** Whether `folder` is one that commands have built or installed into. */
  isOutput(folder: string): boolean {
    const { kept } = this.workspace;
    return kept.hasFolder(folder) && (kept.isOutput(folder) || this.#isGitIgnored(folder));
  }

  /** Follows links that exist only in the preview, such as those of pnpm in node_modules. */
  #followKeptLinks(path: string): string {
    const { kept, project } = this.workspace;
    if (!kept.hasFolder(project.root) || tryLstat(path)) return path;
    const [target, top] = [realPath(kept.place(path)), kept.place('')];
    return this.workspace.resolve(isInside(top, target) ? target.slice(top.length) : target);
  }

  /**
   * The top folder whose .gitignore files apply to `path`. For an ignored folder that may be read
   * all the same, it is that folder, since the rules above it would hide all that it holds.
   */
  #findIgnoreRoot(path: string): string {
    const { root } = this.workspace.project;
    const output = isInside(root, path) && this.isOutput(path) ? [path] : [];
    const holders = [root, ...this.extraFolders, ...this.#revealedFolders, ...output].filter(
      (one) => isInside(one, path),
    );
    const isInRoot = holders[0] === root;
    const inner = holders.filter(
      (folder) =>
        !isInRoot || (folder !== root && isInside(root, folder) && this.#isGitIgnored(folder)),
    );
    return inner.toSorted((a, b) => b.length - a.length)[0] ?? root;
  }

  #isGitIgnored(folder: string): boolean {
    return ignoreTest(this.workspace.project.root, { git: true })(folder, true);
  }
}
