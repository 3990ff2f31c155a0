import { once } from 'node:events';
import { mkdtempSync, symlinkSync } from 'node:fs';
import { type AddressInfo, createServer, type Server } from 'node:net';
import { join } from 'node:path';
import { isFolder, makePrivateFolder, removeTree, tryLstat } from '../../../base/disk.ts';
import { isInside, realPath } from '../../../base/paths.ts';
import { listMovedFolders } from './caches.ts';
import type { Jail, JailPlan } from './jail.ts';
import { layOut } from './layout.ts';
import { fillPrivateFolder } from './private-folder.ts';

/**
 * All that is not allowed here is denied. Of two rules, the later wins. Sysctls are named, since
 * some of them, like `process-info`, show the variables of other processes.
 */
const BASE_RULES = `(version 1)
(deny default)
(allow file-read* process-exec process-fork pseudo-tty ipc-posix-sem)
(deny process-info* process-info-pidinfo)
(allow signal process-info* process-info-pidinfo (target same-sandbox))
(allow sysctl-read (sysctl-name-prefix "hw." "machdep.cpu." "kern.os" "net.routetable." "vm."))
(allow sysctl-read (sysctl-name "kern.argmax" "kern.boottime" "kern.hostname" "kern.maxfiles" "kern.maxfilesperproc" "kern.maxproc" "kern.ngroups" "kern.usrstack64" "kern.version" "sysctl.proc_cputype" "sysctl.proc_translated"))
(allow file-write-data file-ioctl (literal "/dev/null") (literal "/dev/ptmx") (literal "/dev/tty") (regex #"^/dev/(ttys|fd/)[0-9]+$"))
(allow mach-lookup (global-name "com.apple.system.opendirectoryd.libinfo" "com.apple.bsd.dirhelper" "com.apple.FSEvents"))
(allow system-socket (socket-domain AF_UNIX))`;

/** Go cannot check a certificate without this service. */
const TRUST_RULE = '(allow mach-lookup (global-name "com.apple.trustd.agent"))';

const ONLINE_RULES = `(allow system-socket)
(allow network-outbound (remote ip) (literal "/private/var/run/mDNSResponder"))
(allow network-bind network-inbound (local ip))
(allow mach-lookup (global-name "com.apple.SystemConfiguration.configd"))
${TRUST_RULE}`;

/** These are used by their own paths, so a variable cannot lead to a copy. */
const UNMOVABLE = ['VIRTUAL_ENV', 'CONDA_PREFIX'];

/**
 * The jail for macOS, which has no mounts to offer: commands run in the copy at its own path, with
 * a home folder of links and copies, and `sandbox-exec` denies them the rest.
 */
export async function openSeatbelt(plan: JailPlan): Promise<Jail> {
  const { preview, scripts, outside, folder, isOnline } = plan;
  // The path of a socket in it may have only 103 bytes.
  const temporary = mkdtempSync(join(realPath('/tmp'), 'gemini-'));
  const env = await redirectFolders(plan, temporary);
  // Paths are parameters, so that none needs escaping.
  const paths: string[] = [];
  const name = (some: string[]): string =>
    some.map((path) => `(subpath (param "P${paths.push(path)}"))`).join(' ');
  const hidden = name([...plan.secrets, ...plan.copies.keys(), ...preview.trees]);
  const own = name([preview.prefix, outside, temporary, scripts, ...plan.shared]);
  const rules = [
    BASE_RULES,
    `(deny file-read-data ${hidden})`,
    `(allow file-read-data ${name([join(folder, 'copies')])})`,
    `(allow file-read-data file-write* network-bind network-outbound ${own})`,
  ];
  const parameters = paths.flatMap((path, i) => ['-D', `P${i + 1}=${path}`]);
  const servers: Server[] = [];
  let localPorts: number[] = [];
  const describeNetwork = (): string[] => {
    if (isOnline) return [ONLINE_RULES];
    const ports = [...servers.map(readPort), ...localPorts];
    const open = ports.map((port) => `(allow network-outbound (remote tcp "localhost:${port}"))`);
    return ports.length > 0 ? [...open, TRUST_RULE] : [];
  };
  const running = new Set<() => number[]>();
  return {
    kind: 'sandbox-exec',
    isMounted: false,
    scripts,
    env,
    async start({ argv, ...launch }) {
      const profile = [...rules, ...describeNetwork()].join('\n');
      const sandbox = ['/usr/bin/sandbox-exec', ...parameters, '-p', profile];
      const child = await plan.start({ ...launch, argv: [...sandbox, ...argv] });
      running.add(child.listPids);
      return { ...child, forget: () => (running.delete(child.listPids), child.forget()) };
    },
    isStillSealed: () => true,
    isIdle: () => [...running].every((listPids) => listPids().length === 0),
    async listen(serve) {
      const server = createServer(serve).listen(0, '127.0.0.1').unref();
      await once(server, 'listening');
      servers.push(server);
      return readPort(server);
    },
    // The loopback is the machine's, so a port is open or closed, and cannot be asked about.
    openPorts: async ({ allowed }) => void (localPorts = allowed),
    takeWrites: async () => [],
    async close() {
      for (const server of servers) server.close();
      removeTree(temporary);
    },
  };
}

function readPort(server: Server): number {
  return (server.address() as AddressInfo).port;
}

/** Makes the private home folder and caches, and gives the variables that lead tools to them. */
async function redirectFolders(plan: JailPlan, temporary: string): Promise<Record<string, string>> {
  const home = await makeStandIn(plan.home, plan);
  const moved: Record<string, string> = {};
  for (const { name, path } of listMovedFolders(plan.env)) {
    if (UNMOVABLE.includes(name) || plan.preview.trees.some((tree) => isInside(tree, path)))
      continue;
    moved[name] = isInside(plan.home, path)
      ? home + path.slice(plan.home.length)
      : await makeStandIn(path, plan);
  }
  // Java heeds neither HOME nor TMPDIR.
  const java = [`-Duser.home=${home}`, `-Djava.io.tmpdir=${temporary}`].map((one) => `"${one}"`);
  return {
    ...moved,
    HOME: home,
    TMPDIR: temporary,
    // Apple's git and cc go through xcrun, which keeps a cache.
    xcrun_db: join(temporary, 'xcrun_db'),
    JAVA_TOOL_OPTIONS: [plan.env.JAVA_TOOL_OPTIONS ?? [], java].flat().join(' '),
  };
}

/** A private folder with a link for each entry of `real` that Linux would mount read-only. */
async function makeStandIn(real: string, plan: JailPlan): Promise<string> {
  const entries = isFolder(real) ? layOut(real, plan, { isWritable: true }) : [];
  const own = makePrivateFolder(await fillPrivateFolder(real, entries, plan));
  for (const entry of entries) {
    const place = own + entry.path.slice(real.length);
    if (entry.is === 'readOnly' && !tryLstat(place)) symlinkSync(entry.source, place);
  }
  return own;
}
