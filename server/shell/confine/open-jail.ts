import { mkdtempSync, realpathSync, writeFileSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { makePrivateFolder, removeTree } from '../../../base/disk.ts';
import { tryTo } from '../../../base/errors.ts';
import { isInside, realPath } from '../../../base/paths.ts';
import type { Project } from '../../../base/project.ts';
import type { HostAccess } from '../network/access.ts';
import { listLocalPorts } from '../network/hosts.ts';
import { createProxy, relayPort } from '../network/proxy.ts';
import { OFFLINE, pointAtProxy } from '../network/variables.ts';
import { listPorts } from '../proc.ts';
import { openBubblewrap } from './bubblewrap.ts';
import { listMovedFolders, planCaches } from './caches.ts';
import type { Jail, JailPlan } from './jail.ts';
import { openAndProbe } from './probe.ts';
import { openSeatbelt } from './seatbelt.ts';
import type { Secrets } from './secrets.ts';
import { cleanSettings } from './tool-settings.ts';

/** PostgreSQL, MySQL, SQL Server, Redis, MongoDB, memcached and RabbitMQ. */
const DATABASE_PORTS = [5432, 3306, 1433, 6379, 27_017, 11_211, 5672];

/** What a guest needs beyond what commands get. */
export interface GuestNeeds {
  hosts: string[];
  /** Its folders, which it can read, and change in its own view. */
  folders: string[];
  /** The files of its login, and sockets of ours, which are the real ones. */
  shared: string[];
  /** The folder that it is installed in. */
  program: string;
}

export interface JailRequest extends Pick<JailPlan, 'preview' | 'scripts' | 'env' | 'start'> {
  project: Project;
  /** A private folder, in which the jail gets one of its own. */
  scratch: string;
  /** The folder that keeps its writes outside the project. Without it, they end with the jail. */
  outside?: string;
  secrets: Secrets;
  /** Which hosts it reaches. Without this, it has the whole network. */
  hosts?: HostAccess;
  guest?: GuestNeeds;
}

/** Opens this system's kind of jail, probes its limits, and connects it to the proxy. */
export async function openJail(request: JailRequest): Promise<Jail> {
  const plan = await planJail(request);
  const open = process.platform === 'darwin' ? openSeatbelt : openBubblewrap;
  const jail = await openAndProbe(open, plan);
  const close = (): Promise<void> => jail.close().then(() => removeTree(plan.folder));
  const { hosts } = request;
  if (!hosts) {
    // Its servers are on the user's own loopback already.
    const start: Jail['start'] = async (launch) => ({
      ...(await jail.start(launch)),
      servers: undefined,
    });
    return { ...jail, start, close };
  }
  const port = await jail.listen(createProxy(hosts));
  const isOffline = !hosts.canAsk && hosts.entries.length === 0;
  return {
    ...jail,
    close,
    env: {
      ...jail.env,
      ...pointAtProxy(port, { ...plan.env, ...jail.env }),
      ...(isOffline && OFFLINE),
    },
    async start(launch) {
      await openLocalPorts(jail, hosts);
      return jail.start(launch);
    },
  };
}

/**
 * A database's client knows no proxy, so its port must be open in the jail beforehand. Only those
 * ports are, since each is one that commands cannot use for a server of their own.
 */
function openLocalPorts(jail: Jail, hosts: HostAccess): Promise<void> {
  const allowed = listLocalPorts(hosts.entries);
  const others = listPorts('/proc', process.pid).filter((port) => DATABASE_PORTS.includes(port));
  return jail.openPorts({ allowed, others }, (client, port) => relayPort(hosts, client, port));
}

async function planJail(request: JailRequest): Promise<JailPlan> {
  const { project, env, preview, guest } = request;
  const { folders = [], shared = [] } = guest ?? {};
  const folder = mkdtempSync(join(request.scratch, 'jail-'));
  const home = realPath(env.HOME ?? '/');
  const secrets = request.secrets.list();
  const copies = new Map<string, string>();
  for (const [path, usual] of request.secrets.listToolSettings()) {
    // Those in the project are handled by hidden-files.ts.
    if ([...secrets, ...preview.trees].some((one) => isInside(one, path))) continue;
    const content = await cleanSettings(path, usual);
    const copy = join(makePrivateFolder(join(folder, 'copies')), String(copies.size));
    if (content) {
      writeFileSync(copy, content);
      copies.set(path, copy);
    } else {
      // Hidden even if it is missing, since the user may sign in while the jail is open.
      secrets.push(path);
    }
  }
  const caches = planCaches(project, home, env);
  for (const path of folders) caches.set(path, 'copied');
  const onPath = (env.PATH ?? '').split(':').filter((path) => isAbsolute(path));
  return {
    ...request,
    folder,
    outside: request.outside ?? makePrivateFolder(join(folder, 'outside')),
    home,
    secrets,
    copies,
    caches,
    shared,
    writable: [...listMovedFolders(env).map(({ path }) => path), ...folders],
    programs: [...onPath, dirname(process.execPath), ...(guest ? [guest.program] : [])].flatMap(
      (path) => tryTo(() => realpathSync(path)) ?? [],
    ),
    isOnline: !request.hosts,
  };
}
