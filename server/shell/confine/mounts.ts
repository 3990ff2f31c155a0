// The file system of a Linux jail, as arguments for bubblewrap.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { isFolder, listNames, makePrivateFolder, tryLstat, tryStat } from '../../../base/disk.ts';
import { tryTo } from '../../../base/errors.ts';
import { ancestors, digest, isInside, realPath } from '../../../base/paths.ts';
import { listMounts } from '../../../proposals/preview/namespace.ts';
import { listSocketPaths } from '../proc.ts';
import type { JailPlan } from './jail.ts';
import { layOut, type LayoutOptions, type LayoutEntry } from './layout.ts';
import { fillPrivateFolder } from './private-folder.ts';

export const SCRIPTS = '/run/gemini-emacs';
/** The jail has these for itself. The real ones hold the sockets of Emacs, D-Bus and Docker. */
const PRIVATE = ['/proc', '/dev', '/sys', '/run', '/tmp', '/var/tmp'];
/** The file systems that are known to work under an overlay. One that fails would fail the jail. */
const OVERLAID = /^(ext[234]|xfs|btrfs|zfs|f2fs|bcachefs|tmpfs|overlay)$/;

export interface Mounts {
  args: string[];
  /** Each folder that takes writes, and the real one that it stands for. */
  written: { own: string; real: string }[];
  /** The real sockets that would be within reach now, and that `args` does not cover. */
  findNewSockets: () => string[];
}

/** With `layer`, an empty folder on a file system of its own, real folders are shown by overlays. */
export async function planMounts(plan: JailPlan, layer?: string): Promise<Mounts> {
  const { preview, outside } = plan;
  const isWithin = (folders: string[], path: string): boolean =>
    folders.some((one) => isInside(one, path));
  const outermost = (paths: string[], others: string[]): string[] =>
    [...new Set(paths)].filter(
      (path) =>
        isFolder(path) &&
        !isWithin([...others, ...paths.filter((one) => one !== path)], path) &&
        !['/', ...PRIVATE].includes(path),
    );
  const writable = outermost([plan.home, ...plan.writable], preview.trees);
  const programs = outermost(
    plan.programs.filter((path) => isWithin(PRIVATE, path)),
    [...writable, ...preview.trees, ...plan.secrets],
  );
  if (layer) fillLayer(layer, plan);
  const canOverlay = layer ? makeOverlayTest() : undefined;
  const written: Mounts['written'] = [];
  const bound: string[] = [];

  const toArgs = (entry: LayoutEntry, isWritable: boolean): string[] => {
    const { path } = entry;
    if (entry.is === 'readOnly') {
      if (entry.isFolder) bound.push(path);
      return ['--ro-bind-try', entry.source, path];
    }
    if (entry.is === 'overlay') {
      const top = makePrivateFolder(join(layer ?? '', 'tree', path));
      const sources = ['--overlay-src', path, '--overlay-src', top];
      if (!isWritable) return [...sources, '--ro-overlay', path];
      const [own = '', work = ''] = [outside, plan.folder].map((folder) =>
        makePrivateFolder(join(folder, digest(path).slice(0, 16))),
      );
      written.push({ own, real: path });
      return [...sources, '--overlay', own, work, path];
    }
    if (isWritable) return [];
    return entry.is === 'link' ? ['--symlink', entry.target, path] : ['--dir', path];
  };
  const show = async (top: string, options: LayoutOptions): Promise<string[]> => {
    const entries = layOut(top, plan, { ...options, canOverlay });
    const args = entries.flatMap((entry) => toArgs(entry, !!options.isWritable));
    if (entries[0]?.is !== 'folder') return args;
    if (!options.isWritable) return ['--tmpfs', top, ...args];
    const own = await fillPrivateFolder(top, entries, plan);
    written.push({ own, real: top });
    return ['--bind', own, top, ...args];
  };

  const covered = [...PRIVATE, ...writable, ...preview.trees];
  const root = await show('/', { except: covered });
  const inner = new Map<string, string[]>();
  for (const path of ['/tmp', '/var/tmp'].filter(isFolder))
    inner.set(path, ['--bind', makePrivateFolder(join(outside, path)), path]);
  for (const path of writable)
    inner.set(path, await show(path, { isWritable: true, except: preview.trees }));
  for (const path of programs) inner.set(path, await show(path, {}));
  for (const path of preview.trees) inner.set(path, ['--bind', preview.prefix + path, path]);
  for (const path of plan.shared) inner.set(path, ['--bind-try', path, path]);

  // The innermost mount decides what a path shows, so it is real only if that mount is a bind.
  const tops = [...bound, ...PRIVATE, ...inner.keys()].toSorted((a, b) => b.length - a.length);
  const isExposed = (path: string): boolean =>
    bound.includes(tops.find((top) => isInside(top, path)) ?? '');
  const sockets = findSockets(isExposed);
  const args = [
    root,
    listSystemMounts(),
    ['--bind', plan.scripts, SCRIPTS],
    ...[...inner].toSorted(([a], [b]) => a.length - b.length).map(([, some]) => some),
    ...[...sockets.values()].map((path) => ['--ro-bind', '/dev/null', path]),
  ].flat();
  const findNewSockets = (): string[] =>
    bound.length === 0
      ? []
      : [...findSockets(isExposed)].flatMap(([id, path]) => (sockets.has(id) ? [] : path));
  return { args, written, findNewSockets };
}

/** A read-only bind still leads to the sockets in it. The key changes if a socket is made anew. */
function findSockets(isExposed: (path: string) => boolean): Map<string, string> {
  const found = listSocketPaths().flatMap((written) => {
    const path = tryTo(() => fs.realpathSync.native(written));
    const stat = path && isExposed(path) ? tryLstat(path) : undefined;
    return path && stat?.isSocket()
      ? [[`${stat.ino}:${stat.birthtimeMs}:${path}`, path] as const]
      : [];
  });
  return new Map(found);
}

function listSystemMounts(): string[] {
  // NixOS and Guix reach their programs through links in /run, and systemd its list of name servers.
  const links = listNames('/run')
    .map((name) => `/run/${name}`)
    .filter((path) => tryLstat(path)?.isSymbolicLink());
  const nameServers = realPath('/etc/resolv.conf');
  return [
    '--dev /dev --proc /proc --ro-bind /sys /sys --tmpfs /run --dir /run/user'.split(' '),
    ...links.map((path) => ['--symlink', fs.readlinkSync(path), path]),
    isInside('/run', nameServers) && tryStat(nameServers)
      ? ['--ro-bind', nameServers, nameServers]
      : [],
  ].flat();
}

/** An overlay cannot show the mounts inside a folder, so each child of such a folder gets its own. */
function makeOverlayTest(): LayoutOptions['canOverlay'] {
  const mounts = listMounts();
  return (folder) => {
    const type = mounts.get(ancestors(folder).find((path) => mounts.has(path)) ?? '/');
    if (!OVERLAID.test(type ?? '')) return undefined;
    const holdsMount = [...mounts.keys()].some((path) => path !== folder && isInside(folder, path));
    return holdsMount ? 'in parts' : 'whole';
  };
}

/** Makes the layer that lies over the real folders: it deletes each secret, and holds the copies. */
function fillLayer(layer: string, { secrets, copies }: JailPlan): void {
  const whiteout = join(layer, 'whiteout');
  execFileSync('mknod', [whiteout, 'c', '0', '0'], { stdio: 'pipe' });
  const put = (path: string, make: (place: string) => void): void => {
    const isHidden = secrets.some((one) => one !== path && isInside(one, path));
    const nearest = tryTo(() => ancestors(dirname(path)).find((folder) => tryLstat(folder)));
    if (isHidden || !nearest || !isFolder(nearest)) return;
    fs.mkdirSync(dirname(join(layer, 'tree', path)), { recursive: true });
    make(join(layer, 'tree', path));
  };
  for (const path of secrets) put(path, (place) => fs.linkSync(whiteout, place));
  for (const [path, copy] of copies) put(path, (place) => fs.copyFileSync(copy, place));
}
