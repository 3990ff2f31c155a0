import { isUtf8 } from 'node:buffer';
import * as fs from 'node:fs';
import { dirname, isAbsolute, join, relative } from 'node:path';
import { makeStamp, removeTree, tryLstat, walk } from '../../base/disk.ts';
import { Failure, hasCode } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { isInside } from '../../base/paths.ts';
import type { Override } from '../workspace.ts';
import { type Backend, type Change, makeFolder, modeInView, sameOverride } from './view.ts';

/** What a file of the copy was made from: an override, or a real file's stamp. */
type Source = Override | string;

/** The source of what a command made. */
const NONE = '';
/** The source of a change that was dropped, so that the next command starts afresh. */
const DROPPED = 'dropped';

/**
 * A view that works everywhere: a copy of the project, brought up to date before each command.
 * `isMounted` says that a sandbox will show it at the project's own path.
 */
export function copyBackend(
  folder: string,
  root: string,
  gitFolder: string | undefined,
  isMounted: boolean,
): Backend {
  const prefix = join(folder, 'copy');
  const trees = gitFolder ? [root, gitFolder] : [root];
  const files = new Map<string, { source: Source; stamp: string }>();
  const folders = new Set<string>();

  let real = new Map<string, string>();

  const realStamps = (): Map<string, string> => {
    const sources = new Map<string, string>();
    const enter = (path: string): boolean => {
      if (!folders.has(path)) makeFolder(prefix + path);
      folders.add(path);
      return true;
    };
    for (const tree of trees) {
      makeFolder(prefix + tree);
      for (const path of walk(tree, enter)) {
        if (sources.set(path, makeStamp(tryLstat(path))).size <= LIMITS.copiedFiles) continue;
        throw new Failure(
          `${root}: has over ${LIMITS.copiedFiles} files, too many to copy for a preview.`,
        );
      }
    }
    return sources;
  };

  const update = (overrides: Map<string, Override>): void => {
    real = realStamps();
    const sources = new Map<string, Source>(real);
    for (const [path, override] of overrides) {
      if (override.content) sources.set(path, override);
      else sources.delete(path);
    }
    for (const [path, { source }] of files) {
      if (sources.has(path) || source === NONE) continue;
      files.delete(path);
      if (!tryLstat(prefix + path)?.isDirectory()) removeTree(prefix + path);
    }
    for (const [path, source] of sources) {
      const old = files.get(path)?.source;
      const bothOverrides = typeof old === 'object' && typeof source === 'object';
      if (old === source || (bothOverrides && sameOverride(old, source))) continue;
      const copy = prefix + path;
      makeFolder(dirname(copy));
      removeTree(copy);
      if (typeof source === 'string') copyEntry(path, copy, trees, old === undefined);
      else writeOverride(path, copy, source);
      if (!isMounted && holdsPaths(path)) repoint(copy, root, prefix);
      files.set(path, { source, stamp: makeStamp(tryLstat(copy)) });
    }
  };

  const changes = (): Change[] => {
    const stamps = new Map([...files.keys()].map((path) => [path, '']));
    for (const tree of trees) {
      for (const copy of walk(prefix + tree))
        stamps.set(copy.slice(prefix.length), makeStamp(tryLstat(copy)));
    }
    return [...stamps].flatMap(([path, stamp]) => {
      const { source = NONE, stamp: known = '' } = files.get(path) ?? {};
      if (stamp === known) return [];
      files.set(path, { source: DROPPED, stamp });
      const named = isInside(root, path)
        ? path
        : join(root, '.git', relative(gitFolder ?? root, path));
      return {
        path: named,
        file: stamp ? prefix + path : undefined,
        keep: () => void files.set(path, { source, stamp }),
      };
    });
  };

  const escapes = (): string[] => {
    const before = real;
    real = realStamps();
    return [...new Set([...before.keys(), ...real.keys()])].filter(
      (path) => before.get(path) !== real.get(path),
    );
  };

  const keptFile = (path: string): string | undefined =>
    files.get(path)?.source === NONE && tryLstat(prefix + path)?.isFile()
      ? prefix + path
      : undefined;

  return {
    open(overrides) {
      update(overrides);
      return {
        launcher: [],
        prefix,
        changes,
        keptFile,
        escapes: isMounted ? undefined : escapes,
        close: () => {},
      };
    },
  };
}

/**
 * Files in which Python and CMake note where the project is. They would lead back to the real one.
 */
function holdsPaths(path: string): boolean {
  if (/\.(pth|egg-link)$|\/__editable__[^/]*\.py$|\/CMakeCache\.txt$/.test(path)) return true;
  return dirname(path).endsWith('/bin') && fs.existsSync(join(path, '../../pyvenv.cfg'));
}

function repoint(copy: string, root: string, prefix: string): void {
  const bytes = tryLstat(copy)?.isFile() ? fs.readFileSync(copy) : undefined;
  if (bytes?.includes(root) && isUtf8(bytes))
    fs.writeFileSync(
      copy,
      bytes.toString().replaceAll(root, () => prefix + root),
    );
}

function writeOverride(path: string, copy: string, override: Override): void {
  fs.writeFileSync(copy, override.content ?? '', { mode: 0o600 });
  fs.chmodSync(copy, modeInView(path, override));
  // The kernel's clock is coarse: with its time, a write just after this one could go unseen.
  fs.utimesSync(copy, new Date(), new Date());
}

/** A first copy keeps its time, so that builds are not redone. A later one must look new. */
function copyEntry(path: string, copy: string, trees: string[], keepTime: boolean): void {
  const stat = tryLstat(path);
  // What points into the project must point into the copy.
  const within = (target: string): string =>
    isAbsolute(target) && trees.some((tree) => isInside(tree, target))
      ? relative(dirname(path), target) || '.'
      : target;
  try {
    if (stat?.isSymbolicLink()) {
      fs.symlinkSync(within(fs.readlinkSync(path)), copy);
    } else if (stat?.isFile() && path.endsWith('/.git')) {
      fs.writeFileSync(copy, fs.readFileSync(path, 'utf8').replace(/(?<=^gitdir: ).*/, within));
    } else if (stat?.isFile()) {
      fs.copyFileSync(path, copy, fs.constants.COPYFILE_FICLONE);
      fs.utimesSync(copy, stat.atime, keepTime ? stat.mtime : new Date());
    }
  } catch (error) {
    // A file that has just gone, or that the user cannot read, is not the command's to see.
    if (!hasCode(error, 'ENOENT', 'EACCES')) throw error;
  }
}
