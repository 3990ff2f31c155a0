import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import type { Socket } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { isFolder, listNames, makePrivateFolder, tryLstat, tryStat } from '../../../base/disk.ts';
import { Failure } from '../../../base/errors.ts';
import { isInside, realPath } from '../../../base/paths.ts';
import { Namespace } from '../../../proposals/preview/namespace.ts';
import { Overlays } from './overlays.ts';
import type { Jail, JailPlan } from './jail.ts';

const SCRIPTS = '/run/gemini-emacs';
/** The jail has these for itself. The real ones hold the sockets of Emacs, D-Bus and Docker. */
const PRIVATE = ['/proc', '/dev', '/sys', '/run', '/tmp', '/var/tmp'];
/** Root keeps its way with files, all of which are the jail's own, and can do nothing else. */
const AS_ROOT = [
  '--no-new-privs',
  '--inh-caps=-all',
  '--bounding-set=-all,+chown,+dac_override,+fowner',
];
/** The jail's first process clears away those that end, and ends them all when we do. */
const INIT = 'trap "" CHLD; echo; exec cat >/dev/null';
const NAMESPACES_HINT =
  'It needs Linux 5.11, util-linux 2.38 and user namespaces. Ubuntu allows those with: sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0';

/** One bubblewrap for the whole conversation, which each command enters. */
export async function openBubblewrap(plan: JailPlan): Promise<Jail> {
  const { preview, folder } = plan;
  const find = (name: string, source: string): string => findProgram(name, source, plan);
  const [uid, gid] = [process.getuid?.(), process.getgid?.()];
  const bwrap = find('bwrap', 'bubblewrap');
  const dropRights =
    uid === 0
      ? [find('setpriv', 'util-linux'), ...AS_ROOT]
      : [find('unshare', 'util-linux'), `--map-user=${uid}`, `--map-group=${gid}`];
  const shared = await preview.shareNamespace();
  const namespace = shared ?? (await Namespace.open(folder));
  if (!namespace) throw new Failure(`This system gives no namespace. ${NAMESPACES_HINT}`);
  let overlays: Overlays | undefined;
  const release = async (): Promise<void> => {
    await overlays?.close();
    if (!shared) namespace.close();
  };
  try {
    overlays = await Overlays.open(namespace, folder, plan.secrets);
    const mounts = planMounts(plan, overlays);
    await overlays.mount();
    const flags = '--unshare-net --unshare-pid --unshare-ipc --as-pid-1 --cap-drop ALL --info-fd 3';
    const init = await startInit(join(folder, 'init.json'), [
      ...namespace.launcher,
      bwrap,
      ...flags.split(' '),
      ...mounts,
      find('bash', 'bash'),
      '-c',
      INIT,
    ]);
    const enter = [...namespace.enter(init.pid), '-p', '-i'];
    if (uid === 0) protectDevices(enter);
    return {
      isMounted: true,
      scripts: SCRIPTS,
      env: { TMPDIR: '/tmp', XDG_RUNTIME_DIR: '/run/user' },
      isAlive: () => init.isAlive() && namespace.isAlive,
      launcher: (network) => [...enter, ...(network ? [] : ['-n']), ...dropRights],
      refresh: async () => overlays?.refresh(),
      takeWrites: async () => overlays?.takeWrites() ?? [],
      close: () => init.end().then(release),
    };
  } catch (error) {
    await release();
    throw error;
  }
}

/** A program that no command can replace, since it runs with the right to undo the jail. */
function findProgram(
  name: string,
  source: string,
  { preview, home, caches, programs }: JailPlan,
): string {
  const changeable = [home, ...caches, ...preview.trees];
  const found = programs
    .map((folder) => join(folder, name))
    .filter((path) => fs.existsSync(path))
    .map((path) => realPath(path))
    .find((path) => !changeable.some((folder) => isInside(folder, path)));
  if (!found) throw new Failure(`${name} is not installed. Install the package ${source}.`);
  return found;
}

/** Bubblewrap's arguments for the jail's file system. */
function planMounts(plan: JailPlan, overlays: Overlays): string[] {
  const { preview, home, kept, folder, secrets } = plan;
  const uppers = kept.claimOutside() ?? folder;
  const isOutside = (path: string, folders: string[]): boolean =>
    !folders.some((one) => one !== path && isInside(one, path));
  const writable = [...new Set([home, ...plan.caches])].filter(
    (path, _, all) =>
      isFolder(path) && !PRIVATE.includes(path) && isOutside(path, [...all, ...preview.trees]),
  );
  const programs = [
    ...new Set(plan.programs.filter((path) => fs.existsSync(path)).map((path) => realPath(path))),
  ].filter(
    (path) =>
      !isOutside(path, PRIVATE) &&
      isOutside(path, [...writable, ...preview.trees, ...secrets]) &&
      !preview.trees.includes(path),
  );
  const temporary = ['/tmp', '/var/tmp'].filter(isFolder);
  const mounts = [
    ...temporary.map((path) => ['--bind', makePrivateFolder(join(uppers, path)), path]),
    ...writable.map((path) => [
      '--bind',
      overlays.add(path, { except: preview.trees, uppers }),
      path,
    ]),
    ...programs.map((path) => ['--ro-bind', overlays.add(path), path]),
    ...preview.trees.map((path) => ['--bind', preview.prefix + path, path]),
  ];
  // NixOS and Guix reach their programs through links in /run, and systemd its list of name servers.
  const links = listNames('/run')
    .map((name) => `/run/${name}`)
    .filter((path) => tryLstat(path)?.isSymbolicLink());
  const nameServers = realPath('/etc/resolv.conf');
  return [
    ['--ro-bind', overlays.add('/', { except: [...PRIVATE, ...writable, ...preview.trees] }), '/'],
    '--dev /dev --proc /proc --ro-bind /sys /sys --tmpfs /run --dir /run/user'.split(' '),
    ...links.map((path) => ['--symlink', fs.readlinkSync(path), path]),
    isInside('/run', nameServers) && tryStat(nameServers)
      ? ['--ro-bind', nameServers, nameServers]
      : [],
    ['--bind', plan.scripts, SCRIPTS],
    ...mounts.toSorted(([, , a = ''], [, , b = '']) => a.length - b.length),
  ].flat();
}

async function startInit(
  infoFile: string,
  [program = '', ...args]: string[],
): Promise<{
  pid: number;
  isAlive: () => boolean;
  end: () => Promise<void>;
}> {
  const env = { PATH: process.env.PATH };
  // Not a pipe: if we died just now, bubblewrap would die writing to it, and its child wait forever.
  const info = fs.openSync(infoFile, 'w');
  const child = spawn(program, args, {
    env,
    detached: true,
    stdio: ['pipe', 'pipe', 'pipe', info],
  });
  fs.closeSync(info);
  const [input, output, errors] = child.stdio as unknown as [Socket, Socket, Socket];
  const ended = once(child, 'exit').then(
    () => false,
    () => false,
  );
  const complaint = text(errors);
  input.on('error', () => {});
  if (!(await Promise.race([once(output, 'data'), ended])))
    throw new Failure(
      `bubblewrap does not work here (${(await complaint).trim()}). ${NAMESPACES_HINT}`,
    );
  const { 'child-pid': pid } = JSON.parse(fs.readFileSync(infoFile, 'utf8')) as {
    'child-pid': number;
  };
  for (const handle of [child, input, output, errors]) handle.unref();
  return {
    pid,
    isAlive: () => child.exitCode === null && child.signalCode === null,
    async end() {
      child.ref();
      input.end();
      await ended;
    },
  };
}

/** The jail's devices are the real ones, whose owner could change their modes. */
function protectDevices([program = '', ...args]: string[]): void {
  const script =
    'for d in null zero full random urandom tty; do mount -n -o remount,bind,ro /dev/$d; done';
  execFileSync(program, [...args, '/bin/sh', '-ec', script], {
    env: { PATH: '/usr/bin:/bin:/run/wrappers/bin' },
    stdio: 'pipe',
  });
}
