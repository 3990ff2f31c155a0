import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import picomatch from 'picomatch/posix.js';
import { tryLstat, tryStat } from '../../base/disk.ts';
import { Failure } from '../../base/errors.ts';
import { isInside } from '../../base/paths.ts';
import { type IgnoreCache, type IgnoreTest, ignoreTest } from '../../proposals/ignore.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import { ripgrep } from './ripgrep.ts';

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

export function globTest(patterns: string[], nocase: boolean = false): (name: string) => boolean {
  const cleaned = patterns
    .map((pattern) => pattern.replace(/^\.\//, '').replace(/\/$/, '/**'))
    .filter(Boolean);
  return picomatch(cleaned, { dot: true, nocase });
}

/** Decides which files the model may see, and finds them. */
export class Finder {
  readonly #revealed = new Set<string>();
  readonly #ignoreFiles: IgnoreCache = new Map();

  /** `others` are folders outside the project that may be read. */
  constructor(
    readonly workspace: Workspace,
    private readonly others: string[],
    private readonly filtering: Filtering = {},
  ) {}

  /** The real path of a file or folder that the model may see. */
  resolve(path: string, respectGit: boolean = true): string {
    const real = this.workspace.resolve(path, this.others);
    const isFolder = tryStat(real)?.isDirectory();
    if (!this.hiddenIn(real, respectGit && !this.#revealed.has(real))(real, isFolder)) return real;
    const by = this.hiddenIn(real, false)(real, isFolder)
      ? ".geminiignore, or is git's own data"
      : '.gitignore';
    throw new Failure(`${path}: is hidden by ${by}.`, 'input');
  }

  /** The same for a file that the user points at, which git's ignoring then no longer hides. */
  reveal(path: string): string {
    const real = this.resolve(path, false);
    this.#revealed.add(real);
    return real;
  }

  /** The same for a file to delete, where following a link would delete the wrong thing. */
  resolveEntry(path: string): string {
    if (!tryLstat(resolve(this.workspace.project.cwd, path))?.isSymbolicLink())
      return this.resolve(path);
    throw new Failure(
      `${path}: is a symbolic link, which only a command with in_place can remove.`,
    );
  }

  /** Whether `path` is a folder, on disk or only in proposals. */
  isFolder(path: string): boolean {
    return (
      tryStat(path)?.isDirectory() ??
      this.overridesIn(path).some(([file, content]) => content && file !== path)
    );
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
    const {
      respectGitIgnore = true,
      respectGeminiIgnore = true,
      customIgnoreFilePaths = [],
    } = this.filtering;
    const { root, cwd } = this.workspace.project;
    const tree = this.#treeOf(path);
    const names = [...customIgnoreFilePaths, ...(respectGeminiIgnore ? ['.geminiignore'] : [])];
    const folders = tree === root ? [...new Set([cwd, root])] : [tree];
    const stronger = folders.flatMap((folder) =>
      names.map((name) => ({ file: join(folder, name), folder })),
    );
    return ignoreTest(tree, {
      git: respectGit && respectGitIgnore,
      stronger,
      cache: this.#ignoreFiles,
    });
  }

  /** Arguments that make ripgrep skip ignored folders. Its results still need `hiddenIn`. */
  ripgrepFilter(folder: string, respectGit: boolean = true): string[] {
    const isRepository = existsSync(join(this.#treeOf(folder), '.git'));
    const git = isRepository ? [] : ['--no-require-git', '--no-ignore-parent'];
    const respects = respectGit && this.filtering.respectGitIgnore !== false;
    return [
      '--hidden',
      '--glob=!.git',
      '--no-ignore-dot',
      '--no-ignore-global',
      ...(respects ? git : ['--no-ignore']),
    ];
  }

  /** The visible files below `folder` whose paths from it pass `wanted`, sorted. */
  async find(
    folder: string,
    wanted: (name: string) => boolean,
    { respectGit, signal }: Search = {},
  ): Promise<string[]> {
    const found = new Set<string>();
    if (existsSync(folder)) {
      for await (const names of ripgrep(
        ['--files', '--null', ...this.ripgrepFilter(folder, respectGit)],
        folder,
        '\0',
        signal,
      )) {
        for (const name of names) if (wanted(name)) found.add(`${folder}/${name}`);
      }
    }
    for (const [path, content] of this.overridesIn(folder)) {
      if (content && wanted(path.slice(folder.length + 1))) found.add(path);
      else found.delete(path);
    }
    const isHidden = this.hiddenIn(folder, respectGit);
    return [...found].filter((path) => !isHidden(path)).toSorted();
  }

  #treeOf(path: string): string {
    const { root } = this.workspace.project;
    return [root, ...this.others].find((folder) => isInside(folder, path)) ?? root;
  }
}
