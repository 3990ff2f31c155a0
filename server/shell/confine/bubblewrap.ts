import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { createRequire } from 'node:module';
import type { AddressInfo, Server } from 'node:net';
import { join } from 'node:path';
import { listNames, makePrivateFolder, removeTree, tryLstat } from '../../../base/disk.ts';
import { Failure, tryTo } from '../../../base/errors.ts';
import { isRunning } from '../../../base/lock.ts';
import { isInside, realPath } from '../../../base/paths.ts';
import { Tracker } from '../../../proposals/preview/tracker.ts';
import type { Jail, JailPlan } from './jail.ts';
import { type Mounts, planMounts, SCRIPTS } from './mounts.ts';
import { NotStarted, Starter } from './starter.ts';

/** An overlay's layer cannot lie inside another, such as the home folder, so ours are in memory. */
const LAYERS = '/dev/shm';
const LAYER_PREFIX = 'gemini-emacs-';
/** Root keeps only its power over files. All that it can write to belongs to the jail. */
const ROOT_CAPABILITIES = ['CAP_CHOWN', 'CAP_DAC_OVERRIDE', 'CAP_FOWNER'];
/** The jail's pid 1, which reaps orphans. When it ends, the kernel ends all the others. */
const INIT = ['/bin/sh', '-c', '"$@"; exit', 'sh'];
/** The folders that tools keep their own data in. Writes there are not reported. */
const CACHE = /\/(\.(?!config$)[^/]*|go|cache|__pycache__|site-packages|node_modules)$/;

const APPARMOR_SIGN = /RTM_NEWADDR|setting up uid map/;
const APPARMOR_STEP =
  'On Ubuntu, AppArmor must allow bubblewrap, and only that, to make namespaces. Run: ' +
  'sudo apt install apparmor-profiles && ' +
  'sudo cp /usr/share/apparmor/extra-profiles/bwrap-userns-restrict /etc/apparmor.d/ && ' +
  'sudo apparmor_parser -r /etc/apparmor.d/bwrap-userns-restrict';

/** One call of bubblewrap, which is all that Ubuntu allows. A program inside starts each command. */
export async function openBubblewrap(plan: JailPlan): Promise<Jail> {
  const bwrap = findProgram('bwrap', 'bubblewrap', plan);
  // Overlays need bubblewrap 0.11, and a system that permits them. Only trying tells.
  return startJail(bwrap, plan, true)
    .catch(() => startJail(bwrap, plan, false))
    .catch((error: unknown) => {
      if (!(error instanceof NotStarted)) throw error;
      const advice = APPARMOR_SIGN.test(error.message) ? ` ${APPARMOR_STEP}` : '';
      throw new Failure(`bubblewrap does not work here (${error.message}).${advice}`);
    });
}

async function startJail(bwrap: string, plan: JailPlan, hasOverlays: boolean): Promise<Jail> {
  const layer = hasOverlays ? makeLayerFolder() : undefined;
  const removeLayer = (): void => (layer ? removeTree(layer) : undefined);
  let starter: Starter | undefined;
  try {
    const pty = tryTo(() => createRequire(import.meta.url).resolve('@lydell/node-pty'));
    const programs = [...plan.programs, ...(pty ? [pty.replace(/(?<=@lydell)\/.*/, '')] : [])];
    const mounts = await planMounts({ ...plan, programs }, layer);
    const argv = await buildCommand(bwrap, plan, mounts.args);
    starter = await Starter.open(argv, join(plan.folder, 'info.json'), pty);
    if (process.getuid?.() === 0) protectDevices(starter.pid);
    const jail = makeJail(starter, mounts, hasOverlays);
    return { ...jail, close: () => jail.close().finally(removeLayer) };
  } catch (error) {
    await starter?.close();
    removeLayer();
    throw error;
  }
}

async function buildCommand(bwrap: string, plan: JailPlan, mounts: string[]): Promise<string[]> {
  const [uid, gid] = [process.getuid?.(), process.getgid?.()];
  // The preview's overlay is in a namespace of its own, in which an ordinary user appears as root.
  const namespace = await plan.preview.shareNamespace();
  const isMapped = namespace && uid !== 0;
  const asSelf = isMapped
    ? [findProgram('unshare', 'util-linux', plan), `--map-user=${uid}`, `--map-group=${gid}`]
    : [];
  const capabilities = uid === 0 ? ROOT_CAPABILITIES : isMapped ? ['CAP_SETFCAP'] : [];
  const starter = [process.execPath, '/run/inside.cjs'];
  return [
    namespace?.launcher ?? [],
    bwrap,
    plan.isOnline ? [] : '--unshare-net',
    namespace || canMount() ? [] : '--unshare-user',
    '--unshare-pid --unshare-ipc --as-pid-1 --die-with-parent --info-fd 3'.split(' '),
    ['--cap-drop', 'ALL', ...capabilities.flatMap((one) => ['--cap-add', one])],
    mounts,
    ['--ro-bind', createRequire(import.meta.url).resolve('#inside'), '/run/inside.cjs'],
    ['--dir', '/run/pipes', '--remount-ro', '/', '--chdir', '/'],
    [...asSelf, ...INIT, ...starter],
  ].flat();
}

function makeJail(starter: Starter, mounts: Mounts, hasOverlays: boolean): Jail {
  const servers: Server[] = [];
  const opened = new Set<number>();
  const writes = mounts.written.flatMap(({ own, real }) => {
    const enter = (folder: string): boolean => !CACHE.test(real + folder.slice(own.length));
    return enter(own) ? { own, real, tracker: new Tracker(own, { enter }) } : [];
  });
  return {
    kind: `bubblewrap ${hasOverlays ? 'with' : 'without'} overlays`,
    isMounted: true,
    scripts: SCRIPTS,
    env: { TMPDIR: '/tmp', XDG_RUNTIME_DIR: '/run/user' },
    start: (launch) => starter.start(launch),
    isStillSealed: () => starter.isAlive && mounts.findNewSockets().length === 0,
    isIdle: () => starter.isIdle,
    async listen(serve) {
      const server = await starter.listen('127.0.0.1', 0);
      if (!server) throw new Failure('The jail has no loopback.');
      servers.push(server.on('connection', serve));
      return (server.address() as AddressInfo).port;
    },
    async openPorts({ allowed, others }, relay) {
      for (const port of new Set([...allowed, ...others].filter((one) => !opened.has(one)))) {
        opened.add(port);
        for (const host of ['127.0.0.1', '::1']) {
          const server = await starter.listen(host, port);
          if (server) servers.push(server.on('connection', (client) => relay(client, port)));
        }
      }
    },
    async takeWrites() {
      const found = writes.map(async ({ own, real, tracker }) =>
        (await tracker.changes()).flatMap(({ path, is }) =>
          is === 'file' ? real + path.slice(own.length) : [],
        ),
      );
      return (await Promise.all(found)).flat();
    },
    close() {
      for (const one of [...servers, ...writes.map(({ tracker }) => tracker)]) one.close();
      return starter.close();
    },
  };
}

/** Finds a program where no command can replace it, since it runs with the power to undo the jail. */
function findProgram(name: string, source: string, plan: JailPlan): string {
  const changeable = [plan.home, ...plan.writable, ...plan.preview.trees];
  const found = plan.programs
    .map((folder) => join(folder, name))
    .filter((path) => fs.existsSync(path))
    .map((path) => realPath(path))
    .find((path) => !changeable.some((folder) => isInside(folder, path)));
  if (!found) throw new Failure(`${name} is not installed. Install the package ${source}.`);
  return found;
}

/** Whether we have CAP_SYS_ADMIN, and so need no user namespace, where root sees fewer files. */
function canMount(): boolean {
  const capabilities = /^CapEff:\s*(\w+)/m.exec(fs.readFileSync('/proc/self/status', 'utf8'))?.[1];
  return (BigInt(`0x${capabilities ?? 0}`) & (1n << 21n)) !== 0n;
}

/** This also removes the layers of agents that were killed. */
function makeLayerFolder(): string {
  for (const name of listNames(LAYERS).filter((one) => one.startsWith(LAYER_PREFIX))) {
    const isOurs = tryLstat(join(LAYERS, name))?.uid === process.getuid?.();
    if (isOurs && !isRunning(name.slice(LAYER_PREFIX.length))) removeTree(join(LAYERS, name));
  }
  return makePrivateFolder(fs.mkdtempSync(join(LAYERS, `${LAYER_PREFIX}${process.pid}-`)));
}

/** Makes the jail's devices read-only. They are the real ones, whose modes root could change. */
function protectDevices(pid: number): void {
  const script =
    'for d in null zero full random urandom tty; do mount -n -o remount,bind,ro /dev/$d; done';
  const [own, its] = ['self', pid].map((one) => fs.readlinkSync(`/proc/${one}/ns/user`));
  const user = own === its ? [] : ['-U', '--preserve-credentials'];
  execFileSync('nsenter', ['-t', String(pid), ...user, '-m', '-p', '/bin/sh', '-ec', script], {
    env: { PATH: '/usr/bin:/bin:/run/wrappers/bin:/run/current-system/sw/bin' },
    stdio: 'pipe',
  });
}
