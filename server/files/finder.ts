import { existsSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import picomatch from 'picomatch/posix.js';
import { tryLstat, tryStat } from '../../base/disk.ts';
import { Failure } from '../../base/errors.ts';
import { isLink } from '../../base/link.ts';
import { isInside, realPath } from '../../base/paths.ts';
import { VCS_FOLDERS } from '../../base/vcs.ts';
import { isTracked } from '../../proposals/git.ts';
import { type IgnoreCache, type IgnoreTest, ignoreTest } from '../../proposals/ignore.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import { withLookAlikes } from './look-alike.ts';

export interface Filtering {
  respectGitIgnore?: boolean;
  respectGeminiIgnore?: boolean;
  customIgnoreFilePaths?: string[];
}

export interface Search {
  /** False to see what git ignores. What .geminiignore hides is not the model's to ask for. */
  respectGit?: boolean;
  signal?: AbortSignal;
}

/** A glob, and the same with its brackets taken for a part of a name, as in `app/[lang]/(shop)`. */
export function withLiteralBrackets(pattern: string): string[] {
  return [...new Set([pattern, pattern.replaceAll(/(?<!\\)[[\]()]/g, '\\$&')])];
}

export function globTest(patterns: string[], nocase: boolean = false): (name: string) => boolean {
  const cleaned = patterns
    .map((pattern) => pattern.replace(/^\.\//, '').replace(/\/$/, '/**'))
    .filter(Boolean)
    .flatMap((pattern) => (pattern.startsWith('!') ? pattern : withLiteralBrackets(pattern)));
  return picomatch(cleaned, { dot: true, nocase });
}

/** Decides which files the model may see. */
export class Finder {
  readonly #revealed = new Set<string>();
  readonly #revealedFolders = new Set<string>();
  readonly #ignoreFiles: IgnoreCache = new Map();

  /** `others` are folders outside the project that may be read. */
  constructor(
    readonly workspace: Workspace,
    private readonly others: string[],
    private readonly filtering: Filtering = {},
  ) {}

  /** The real path of a file or folder that the model may see. */
  resolve(path: string, respectGit: boolean = true): string {
    const { workspace } = this;
    const resolved = workspace.resolve(path, this.others);
    const given = isInside(workspace.project.root, resolved)
      ? this.#followKeptLinks(resolved)
      : resolved;
    const alike = workspace.spool.get(given) ? given : withLookAlikes(given);
    const real = alike === given ? given : workspace.resolve(alike, this.others);
    const isFolder = tryStat(real)?.isDirectory() ?? workspace.kept.hasFolder(real);
    if (!this.hiddenIn(real, respectGit)(real, isFolder)) return real;
    if (this.hiddenIn(real, false)(real, isFolder)) {
      throw new Failure(
        `${path}: is hidden by .geminiignore, or is version control's own data.`,
        'input',
      );
    }
    const isOwn = workspace.spool.get(real) ?? workspace.isKept(real);
    if (isOwn || this.#revealed.has(real) || isTracked(real)) return real;
    throw new Failure(`${path}: is hidden by .gitignore.`, 'input');
  }

  /** The same for what the user points at, which git's ignoring then no longer hides. */
  reveal(path: string): string {
    const real = this.resolve(path, false);
    const isFolder = tryStat(real)?.isDirectory();
    if (this.hiddenIn(real)(real, isFolder))
      (isFolder ? this.#revealedFolders : this.#revealed).add(real);
    return real;
  }

  /** The same for a file to delete, where following a link would delete the wrong thing. */
  resolveEntry(path: string): string {
    const { workspace } = this;
    const written = resolve(workspace.project.cwd, path);
    const entry = join(workspace.follow('/', dirname(written)), basename(written));
    const isOwnLink =
      isInside(workspace.project.root, entry) &&
      workspace.follow('/', entry) !== entry &&
      isLink(workspace.read(entry));
    if (!isOwnLink) return this.resolve(path);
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

  overridesIn(folder: string): [string, Buffer | null][] {
    return [...this.workspace.overrides()]
      .filter(([path]) => isInside(folder, path))
      .map(([path, { content }]) => [path, content]);
  }

  /** The test for paths in the tree that holds `path`. */
  hiddenIn(path: string, respectGit: boolean = true): IgnoreTest {
    const { respectGitIgnore = true } = this.filtering;
    const { root } = this.workspace.project;
    const tree = this.#findTree(path);
    const sources = { stronger: this.listIgnoreFiles(tree), cache: this.#ignoreFiles };
    const isHidden = ignoreTest(tree, { ...sources, git: respectGit && respectGitIgnore });
    if (tree === root || !isInside(root, tree)) return isHidden;
    const isHiddenFromAbove = ignoreTest(root, { ...sources, git: false });
    return (file, isFolder) => isHiddenFromAbove(file, isFolder) || isHidden(file, isFolder);
  }

  /** Arguments that make ripgrep skip ignored folders. Its results still need `hiddenIn`. */
  ripgrepFilter(folder: string, respectGit: boolean = true): string[] {
    const isRepository = existsSync(join(this.#findTree(folder), '.git'));
    const git = isRepository ? [] : ['--no-require-git', '--no-ignore-parent'];
    const respects = respectGit && this.filtering.respectGitIgnore !== false;
    return [
      '--hidden',
      ...VCS_FOLDERS.map((name) => `--glob=!${name}`),
      '--no-ignore-dot',
      '--no-ignore-global',
      ...(respects ? git : ['--no-ignore']),
    ];
  }

  /** The ignore files that outrank git's in `tree`, each with the folder that it speaks of. */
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
    return kept.hasFolder(folder) && (kept.isOutput(folder) || this.#isIgnored(folder));
  }

  /** Where a path leads through the links that an install has made, if it stays in the project. */
  #followKeptLinks(path: string): string {
    const { kept, project } = this.workspace;
    if (!kept.hasFolder(project.root) || tryLstat(path)) return path;
    const [target, top] = [realPath(kept.place(path)), kept.place('')];
    return this.workspace.resolve(isInside(top, target) ? target.slice(top.length) : target);
  }

  /** Where git's rules for `path` begin. Those from above a folder that was let in do not count. */
  #findTree(path: string): string {
    const { root } = this.workspace.project;
    const output = isInside(root, path) && this.isOutput(path) ? [path] : [];
    const holders = [root, ...this.others, ...this.#revealedFolders, ...output].filter((one) =>
      isInside(one, path),
    );
    const isInRoot = holders[0] === root;
    const inner = holders.filter(
      (folder) =>
        !isInRoot || (folder !== root && isInside(root, folder) && this.#isIgnored(folder)),
    );
    return inner.toSorted((a, b) => b.length - a.length)[0] ?? root;
  }

  #isIgnored(folder: string): boolean {
    return ignoreTest(this.workspace.project.root, { git: true, cache: this.#ignoreFiles })(
      folder,
      true,
    );
  }
}
