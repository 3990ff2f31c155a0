import { basename, dirname, join } from 'node:path';
import { type Content, tryStat } from '../../base/disk.ts';
import { tryTo } from '../../base/errors.ts';
import { ancestors } from '../../base/paths.ts';
import { decode } from '../../base/encoding.ts';

interface Manifest {
  name: RegExp;
  /** The part of its text that says what is installed. */
  read: (text: string) => string;
  /** The command for each lock file. That for none comes last. */
  commands: Record<string, string>;
}

const lines = (pattern: RegExp) => (text: string) => text.match(pattern)?.join('\n') ?? '';

function readJson(keys: RegExp): Manifest['read'] {
  return (text) => {
    const all = tryTo(() => Object.entries(JSON.parse(text) as object)) ?? [];
    const entries = all.filter(([key]) => keys.test(key));
    return entries.length > 0 ? JSON.stringify(entries) : '';
  };
}

/** The tables, and the arrays, whose names say that they hold dependencies. */
const TOML_DEPENDENCIES =
  /^\[.*dependenc.*\]\s*(?:\n(?!\[).*)*|^[\w-]*dependencies\s*=\s*\[(?:"[^"]*"|[^\]"])*\]/gm;

/** Go, Cargo and their like fetch what they lack by themselves. */
const MANIFESTS: Manifest[] = [
  {
    name: /^package\.json$/,
    read: readJson(/dependencies$|^(overrides|resolutions)$/i),
    commands: {
      'pnpm-lock.yaml': 'pnpm install',
      'yarn.lock': 'yarn install',
      'bun.lock': 'bun install',
      '': 'npm install',
    },
  },
  {
    name: /^pyproject\.toml$/,
    read: lines(TOML_DEPENDENCIES),
    commands: { 'uv.lock': 'uv sync', 'poetry.lock': 'poetry install', '': 'pip install -e .' },
  },
  {
    name: /requirements.*\.txt$/,
    read: lines(/^[^#\s].*/gm),
    commands: { '': 'pip install -r FILE' },
  },
  { name: /^Gemfile$/, read: lines(/^\s*gem\b.*/gm), commands: { '': 'bundle install' } },
  { name: /^composer\.json$/, read: readJson(/^require/), commands: { '': 'composer update' } },
  { name: /^mix\.exs$/, read: lines(/^\s*\{:\w+,.*/gm), commands: { '': 'mix deps.get' } },
];

/** What the user must run once the file at `path` has gone from `before` to `after`, if anything. */
export function findInstall(path: string, before: Content, after: Content): string | undefined {
  const manifest = MANIFESTS.find(({ name }) => name.test(basename(path)));
  if (!manifest || !after) return undefined;
  const [old, fresh] = [before, after].map((bytes) =>
    manifest.read((bytes && decode(bytes)?.text.replaceAll('\r', '')) ?? ''),
  );
  if (old === fresh) return undefined;
  const isUsed = (lock: string): boolean =>
    ancestors(dirname(path)).some((folder) => tryStat(join(folder, lock)));
  const [, command] = Object.entries(manifest.commands).find(([lock]) => isUsed(lock)) ?? [];
  // The model chose the name, and the user's shell will read it.
  const name = basename(path);
  const word = /^[\w.-]+$/.test(name) ? name : `'${name.replaceAll("'", String.raw`'\''`)}'`;
  return command?.replace('FILE', () => word);
}
