import { tryLstat } from '../../base/disk.ts';

/** What a command prints where the preview differs from a real checkout, and what to do instead. */
type Hints = [RegExp, string][];

const PREVIEW: Hints = [
  [
    /cross-device link|EXDEV/,
    'The preview could not foresee that this folder would be renamed. Begin the command with: mv FOLDER FOLDER~ && mv FOLDER~ FOLDER &&',
  ],
  [/hardlink different from source/, 'In the preview, a local git clone needs --no-hardlinks.'],
];

const NO_ROUTE =
  /not resolve|name resolution|failed to resolve|unknown host|not known|getaddrinfo|ENOTFOUND|EAI_AGAIN|ENETUNREACH|ECONNREFUSED|network is unreachable|connection refused|(n't|failed to|unable to) connect|dial (tcp|udp)|--offline|offline mode/i;

/** What fails without the whole network. */
const OFFLINE: Record<'linux' | 'darwin', Hints> = {
  linux: [
    [
      NO_ROUTE,
      'Commands reach other hosts only through HTTPS_PROXY. Of localhost, they reach the servers that they start, and each localhost:PORT that the user lists in geminiEmacs.confinement.hosts. If this one needs more, set network, or for a socket in_place, and the user will be asked.',
    ],
  ],
  darwin: [
    [
      new RegExp(
        `${NO_ROUTE.source}|(listen|connect) EPERM(?!.*/)|(bind|connect).*not permitted`,
        'i',
      ),
      'Commands reach other hosts only through HTTPS_PROXY, and each localhost:PORT that the user lists in geminiEmacs.confinement.hosts. They cannot start a server. If this one needs more, set network, and the user will be asked.',
    ],
  ],
};

/** On macOS, every denial reads the same, so the call that was denied tells them apart. */
const SEATBELT: Hints = [
  [
    /(listen|connect) EPERM.*\//,
    'Commands can use a socket only in the project or in $TMPDIR. If this one needs another, set in_place, and the user will be asked.',
  ],
  [
    /^(?!.*\b(listen|connect|bind)\b).*(Operation not permitted|EPERM)/im,
    'Commands can write only to the project, their own home folder and $TMPDIR. If this one must do more, set in_place, and the user will be asked.',
  ],
];

const CONFINED: Hints = [
  [
    /Read-only file system|EROFS|docker\.sock|Docker daemon|\(publickey|authentication agent|could not read Username|can't find socket|connect to bus|no new privileges/i,
    "Commands cannot change real files, or use the user's keys, sockets and sudo. If this one must, set in_place, and the user will be asked.",
  ],
];

/** A line that complains of a missing file, or in which git calls one deleted. */
const MISSING =
  /^( D |\s*deleted:|.*(No such file|ENOENT|not found|not find|n't find|not permitted|bad source)).*/gim;

export function lacksNetwork(output: string): boolean {
  return NO_ROUTE.test(output);
}

interface HintOptions {
  /** The files that are hidden from a confined command. */
  hidden: () => string[];
  /** The one of them that holds our own state, and so the logs of long output. */
  states: string;
  hasNetwork?: boolean;
  platform?: string;
}

function match(hints: Hints, output: string): string[] {
  return hints.filter(([sign]) => sign.test(output)).map(([, hint]) => hint);
}

export function findPreviewHints(output: string): string[] {
  return match(PREVIEW, output);
}

/** Hints for a confined command that seems to have failed for that reason. */
export function findConfinementHints(
  output: string,
  { hidden, states, hasNetwork, platform = process.platform }: HintOptions,
): string[] {
  const isMac = platform === 'darwin';
  const offline = hasNetwork ? [] : OFFLINE[isMac ? 'darwin' : 'linux'];
  const found = match([...CONFINED, ...(isMac ? SEATBELT : []), ...offline], output);
  const path = findMissedFile(output, hidden);
  if (!path) return found;
  const advice =
    path === states
      ? 'Use read_file or grep_search for a log.'
      : 'Git takes it for deleted, which it is not.';
  return [...found, `${path} is hidden from commands. ${advice}`];
}

/** The first of the `hidden` files that `output` complains of. */
export function findMissedFile(output: string, hidden: () => string[]): string | undefined {
  const complaints = output.match(MISSING)?.join('\n');
  const words = new Set(complaints?.match(/[^\s'"`:,()]+/g));
  const names = (path: string, word: string): boolean =>
    `/${path}`.endsWith(`/${word.replace(/^(\.\/|~\/|\/)/, '')}`) ||
    `${word}/`.startsWith(`${path}/`);
  const missed = words.size > 0 ? hidden() : [];
  return missed.find(
    (one) => [...words].slice(0, 200).some((word) => names(one, word)) && tryLstat(one),
  );
}
