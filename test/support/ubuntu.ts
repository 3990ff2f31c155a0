// Imitates what Ubuntu's AppArmor rules leave of namespaces. AppArmor itself goes untested.
import { mkdirSync, writeFileSync } from 'node:fs';

const NO_NESTING = 'exec /usr/bin/bwrap --unshare-user --disable-userns --cap-drop ALL "$@"';
const NO_OVERLAYS =
  'for word; do case $word in --*overlay*) echo "bwrap: Unknown option $word" >&2; exit 1; esac; done';
const REFUSE = 'echo "$0: Operation not permitted" >&2; exit 1';

const BUBBLEWRAPS = {
  'Ubuntu 25.04': NO_NESTING,
  'Ubuntu 24.04': `${NO_OVERLAYS}\n${NO_NESTING}`,
};

/** Makes `folder`, which must then be first on the PATH. */
export function imitate(system, folder) {
  mkdirSync(folder, { recursive: true });
  const programs = { bwrap: BUBBLEWRAPS[system], unshare: REFUSE, nsenter: REFUSE };
  for (const [name, script] of Object.entries(programs))
    writeFileSync(`${folder}/${name}`, `#!/bin/sh\n${script}\n`, { mode: 0o755 });
}
