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

const OFFLINE: Hints = [
  [
    /not resolve|name resolution|failed to resolve|unknown host|not known|getaddrinfo|ENOTFOUND|EAI_AGAIN|ENETUNREACH|ECONNREFUSED|network is unreachable|connection refused|(n't|failed to|unable to) connect|dial (tcp|udp)|--offline|offline mode|No matching distribution/i,
    'Commands have no network, and reach only the servers that they start. If this one needs more, set network, or for a socket in_place, and the user will be asked.',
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
  return OFFLINE.some(([sign]) => sign.test(output));
}

export interface Circumstances {
  /** The files that are hidden from a confined command. */
  hidden: () => string[];
  hasNetwork?: boolean;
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
  { hidden, hasNetwork }: Circumstances,
): string[] {
  const found = match([...CONFINED, ...(hasNetwork ? [] : OFFLINE)], output);
  const complaints = output.match(MISSING)?.join('\n');
  const words = new Set(complaints?.match(/[^\s'"`:,()]+/g));
  const names = (path: string, word: string): boolean =>
    `/${path}`.endsWith(`/${word.replace(/^(\.\/|~\/|\/)/, '')}`) ||
    `${word}/`.startsWith(`${path}/`);
  const missed = words.size > 0 ? hidden() : [];
  const [path] = missed.filter(
    (one) => [...words].slice(0, 200).some((word) => names(one, word)) && tryLstat(one),
  );
  if (!path) return found;
  const advice = path.endsWith('/gemini-emacs')
    ? 'Use read_file or grep_search for a log.'
    : 'Git takes it for deleted, which it is not. If the task needs it, the user can list it in geminiEmacs.confinement.readable.';
  return [...found, `${path} is hidden from commands. ${advice}`];
}
