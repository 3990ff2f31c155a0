import { basename, dirname, join, sep } from 'node:path';
import ignore, { type Ignore } from 'ignore';
import { type Content, readContent, tryLstat, tryStat } from '../base/disk.ts';
import { memoize } from '../base/memo.ts';
import { isVcsData, VCS_FOLDERS } from '../base/vcs.ts';
import { decode } from '../base/encoding.ts';

/** Whether a path inside the root is ignored. */
export type IgnoreTest = (path: string, isFolder?: boolean) => boolean;

export interface IgnoreSources {
  /** Whether git's own ignore files count. */
  git: boolean;
  /** The exclude files that git reads last. By default, the repository's own. */
  excludeFiles?: string[];
  /** Reads an ignore file. By default, from the disk. */
  read?: (file: string) => Content;
  /** Files whose rules win over git's, each with the folder that its patterns start from. */
  stronger?: { file: string; folder: string }[];
}

/** Makes a test that reads each ignore file once; make another to see later changes. */
export function ignoreTest(root: string, sources: IgnoreSources): IgnoreTest {
  type Layer = { folder: string; rules: Ignore };
  const load = (file: string, folder: string): Layer[] => {
    const stat = tryStat(file);
    if (stat ? !stat.isFile() : !sources.read) return [];
    const bytes = (sources.read ?? readContent)(file);
    const text = bytes && decode(bytes)?.text;
    if (!text) return [];
    return [{ folder, rules: ignore({ ignorecase: false, allowRelativePaths: true }).add(text) }];
  };
  const stronger = (sources.stronger ?? []).flatMap(({ file, folder }) => load(file, folder));
  const gitLayers: (folder: string) => Layer[] = memoize((folder) => {
    if (!sources.git) return [];
    const own = load(join(folder, '.gitignore'), folder);
    // A submodule or a nested repository has rules of its own.
    if (folder !== root && !tryLstat(join(folder, '.git'))) {
      return [...own, ...gitLayers(dirname(folder))];
    }
    const excludes = sources.excludeFiles ?? [join(folder, '.git/info/exclude')];
    return [...own, ...excludes.flatMap((file) => load(file, folder))];
  });
  const ask = (layers: Layer[], path: string, suffix: string): boolean | undefined => {
    for (const { folder, rules } of layers) {
      if (!path.startsWith(folder + sep)) continue;
      const { ignored, unignored } = rules.test(path.slice(folder.length + 1) + suffix);
      if (ignored || unignored) return ignored;
    }
    return undefined;
  };
  /** A `!` line of a stronger file lets in all that is below a folder, whatever git says. */
  const isUnignoredFolder: (folder: string) => boolean = memoize(
    (folder) =>
      folder.length > root.length &&
      (ask(stronger, folder, '/') === false || isUnignoredFolder(dirname(folder))),
  );
  const matches = (path: string, parent: string, suffix: string): boolean => {
    if (VCS_FOLDERS.includes(basename(path))) return true;
    const git = isUnignoredFolder(parent) ? [] : gitLayers(parent);
    return ask(stronger, path, suffix) ?? ask(git, path, suffix) ?? false;
  };
  const isUnignored = (path: string): boolean =>
    ask(stronger, path, '') === false && !isVcsData(path);
  const isHidden = (path: string, suffix: string): boolean => {
    const parent = dirname(path);
    return hidesFolder(parent) || matches(path, parent, suffix);
  };
  const hidesFolder: (folder: string) => boolean = memoize(
    (folder) => folder.length > root.length && isHidden(folder, '/'),
  );
  return (path, isFolder = false) =>
    isFolder ? hidesFolder(path) : !isUnignored(path) && isHidden(path, '');
}
