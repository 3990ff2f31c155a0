import { spawnSync } from 'node:child_process';

export const works = (program, ...args) => spawnSync(program, args).status === 0;

const PROBES = {
  overlay: 'unshare -rm true',
  jail: 'unshare -rm bwrap --unshare-all --ro-bind / / --proc /proc true',
  bwrapOverlay: 'bwrap --help | grep -q -e --overlay-src',
  mount: 'test "$(id -u)" = 0 && unshare -m mount -t tmpfs tmpfs /tmp',
  exfat: 'test -w /dev/fuse && test -w /dev/loop-control && command -v mount.exfat-fuse',
};

/** Whether this machine can do what some tests need. */
export const can = (what) => works('sh', '-c', PROBES[what]);

/** Says which tests will be skipped. In CI that is a failure, but for what a machine may lack. */
export function reportSkipped() {
  for (const what of Object.keys(PROBES).filter((one) => !can(one))) {
    const text = `The tests that need "${what}" cannot run, since this fails: ${PROBES[what]}`;
    if (process.env.CI && what !== 'exfat' && what !== 'bwrapOverlay') throw new Error(text);
    console.warn(text);
  }
}
