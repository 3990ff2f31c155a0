import { execFileSync, spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { listNames, makeStamp, removeTree, tryLstat, walk } from '../../base/disk.ts';
import type { Override } from '../workspace.ts';
import { Layers } from './layers.ts';
import { type Backend, type Change, isGitData, type View } from './view.ts';

/**
 * A view for Linux: an overlay mounted on the project's own path, in a mount namespace that
 * only the command is in. Each command writes to an upper folder of its own.
 * Gives undefined where the system does not allow it.
 */
export function overlayBackend(
  folder: string,
  root: string,
  gitFolder?: string,
): Backend | undefined {
  if (process.platform !== 'linux') return undefined;
  // Mount options name folders through these links, so that no path needs escaping.
  fs.symlinkSync(root, join(folder, 'project'));
  if (gitFolder) fs.symlinkSync(gitFolder, join(folder, 'git'));
  const [uid, gid] = [process.getuid?.(), process.getgid?.()];
  const asSelf = uid === 0 ? [] : ['unshare', `--map-user=${uid}`, `--map-group=${gid}`];
  const layers = new Layers(folder, root);
  let count = 0;

  const open = (flags: string, overrides: Map<string, Override>): View => {
    layers.update(overrides);
    const run = String(++count);
    const mount = (lower: string, name: string, target: string): string => {
      fs.mkdirSync(join(folder, run, `${name}-work`), { recursive: true });
      fs.mkdirSync(join(folder, run, name));
      // Without `volatile`, unmounting would wait for the whole disk to be synced.
      const upper = `upperdir=${run}/${name},workdir=${run}/${name}-work,volatile`;
      return `mount -n -t overlay -o userxattr,lowerdir=${lower},${upper} overlay ${target} && `;
    };
    const script =
      (gitFolder ? mount('git', 'git', 'git') : '') +
      mount('gone:staged:kept:project', 'upper', 'project');
    const inNamespace = (commands: string): string[] => [
      'unshare',
      flags,
      'sh',
      '-c',
      `cd "$0" && ${commands}`,
      folder,
    ];
    const list = (folders: string[]): Set<string> => {
      const mounted = `mount -n -t overlay -o userxattr,lowerdir=${run}/upper:gone:staged:kept:project overlay project`;
      const [program = '', ...args] = inNamespace(
        `${mounted} && xargs -0 sh -c 'find "$@" -maxdepth 1 -print0' sh`,
      );
      const input = folders.join('\0');
      return new Set(
        execFileSync(program, args, { input, encoding: 'utf8', maxBuffer: Infinity }).split('\0'),
      );
    };
    const seen = new Map<string, string>();
    return {
      launcher: [...inNamespace(`${script}exec "$@"`), ...asSelf],
      prefix: '',
      changes(live) {
        const found = findChanges(join(folder, run, 'upper'), root, layers, list, live);
        const git = join(folder, run, 'git');
        for (const file of walk(git))
          found.push({ path: join(root, '.git', file.slice(git.length)), file });
        return found.filter(({ path, file }) => {
          const stamp = file ? makeStamp(tryLstat(file)) : '';
          if (seen.get(path) === stamp) return false;
          seen.set(path, stamp);
          return true;
        });
      },
      keptFile: (path) => layers.keptFile(path),
      close: () => removeTree(join(folder, run)),
    };
  };

  const works = (flags: string): boolean => {
    const view = open(flags, new Map());
    const [program = '', ...args] = view.launcher;
    const { status } = spawnSync(program, [...args, 'true'], { stdio: 'ignore' });
    view.close();
    return status === 0;
  };
  // Root needs no user namespace, and in one would lose its access to other users' files.
  const flags = (uid === 0 ? ['-m', '-rm'] : ['-rm']).find(works);
  return flags === undefined ? undefined : { open: (overrides) => open(flags, overrides) };
}

function findChanges(
  upper: string,
  root: string,
  layers: Layers,
  list: (folders: string[]) => Set<string>,
  live: boolean,
): Change[] {
  const pathOf = (file: string): string => root + file.slice(upper.length);
  const changes: Change[] = [];
  const remove = (path: string): void => {
    for (const file of layers.filesAt(path))
      changes.push({ path: file, keep: () => layers.keepDeletion(file) });
    layers.forgetFolder(path);
    layers.noteFolder(path, false);
  };
  const merged: string[] = [];
  const enter = (file: string): boolean => {
    const path = pathOf(file);
    if (isGitData(path)) return true;
    layers.noteFolder(path, true);
    if (layers.isFolder(path)) merged.push(path);
    else remove(path);
    if (listNames(file).length === 0) layers.keepFolder(path);
    return true;
  };
  for (const file of walk(upper, enter)) {
    const path = pathOf(file);
    const isWhiteout = tryLstat(file)?.isCharacterDevice();
    if (isWhiteout || layers.isFolder(path)) remove(path);
    if (!isWhiteout) changes.push({ path, file, keep: () => layers.keepFile(path, file, live) });
  }
  // A folder that was removed and made again hides its old files by an extended attribute,
  // which Node cannot read. A second mount shows which are gone.
  const untouched = merged
    .flatMap((path) => layers.listChildren(path))
    .filter((path) => !tryLstat(upper + path.slice(root.length)));
  if (untouched.length > 0) {
    const visible = list([...new Set(untouched.map((path) => dirname(path)))]);
    for (const path of untouched) if (!visible.has(path)) remove(path);
  }
  return changes;
}
