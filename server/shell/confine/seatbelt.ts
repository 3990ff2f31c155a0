import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { isFolder, listNames, makePrivateFolder, tryLstat } from '../../../base/disk.ts';
import type { Jail, JailPlan } from './jail.ts';

/** The folders of the home folder that tools write into, and those that start empty. */
const WRITTEN = ['.cargo', '.config', '.local', '.local/share', '.local/state', 'Library'];
const CACHES = ['.cache', '.npm', 'Library/Caches', 'Library/Logs'];

/** All that is not allowed here is denied. Of two rules, the later wins. */
const BASE_RULES = `(version 1)
(deny default)
(allow file-read* process-exec process-fork sysctl-read pseudo-tty ipc-posix-sem)
(allow signal process-info* (target same-sandbox))
(allow file-write-data file-ioctl (literal "/dev/null") (literal "/dev/ptmx") (literal "/dev/tty") (regex #"^/dev/(ttys|fd/)[0-9]+$"))
(allow mach-lookup (global-name "com.apple.system.opendirectoryd.libinfo"))`;

const NETWORK_RULES = `(allow system-socket)
(allow network-outbound (remote ip) (literal "/private/var/run/mDNSResponder"))
(allow network-bind network-inbound (local ip))
(allow mach-lookup (global-name "com.apple.trustd.agent") (global-name "com.apple.SystemConfiguration.configd"))`;

/**
 * The jail for macOS, which has no mounts to offer: commands run in the copy at its own path, with
 * a home folder of links, and `sandbox-exec` denies them the rest.
 */
export async function openSeatbelt(plan: JailPlan): Promise<Jail> {
  const { preview, scripts } = plan;
  const own = plan.kept.claimOutside() ?? plan.folder;
  const [home, temporary] = [
    makePrivateFolder(join(own, 'home')),
    makePrivateFolder(join(own, 'tmp')),
  ];
  const link = (name: string): void => {
    for (const entry of listNames(join(plan.home, name)).map((one) => join(name, one))) {
      const [real, place] = [join(plan.home, entry), join(home, entry)];
      if (tryLstat(place) || CACHES.includes(entry)) continue;
      if (!WRITTEN.includes(entry) || !isFolder(real)) {
        symlinkSync(real, place);
      } else {
        makePrivateFolder(place);
        link(entry);
      }
    }
  };
  link('.');
  // Paths are parameters, so that none needs escaping.
  const paths: string[] = [];
  const name = (some: string[]): string =>
    some.map((path) => `(subpath (param "P${paths.push(path)}"))`).join(' ');
  const rules = [
    BASE_RULES,
    `(deny file-read-data ${name([...plan.secrets, ...preview.trees])})`,
    `(allow file-read-data file-write* ${name([preview.prefix, home, temporary, scripts])})`,
  ].join('\n');
  const parameters = paths.flatMap((path, i) => ['-D', `P${i + 1}=${path}`]);
  return {
    isMounted: false,
    scripts,
    env: { HOME: home, TMPDIR: temporary },
    isAlive: () => true,
    launcher: (network) => [
      '/usr/bin/sandbox-exec',
      ...parameters,
      '-p',
      network ? `${rules}\n${NETWORK_RULES}` : rules,
    ],
    refresh: async () => {},
    takeWrites: async () => [],
    close: async () => {},
  };
}
