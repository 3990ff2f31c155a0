import { basename, dirname } from 'node:path';
import { readContent, sameContent, tryLstat } from '../../base/disk.ts';
import { LIMITS } from '../../base/limits.ts';
import type { IgnoreTest } from '../ignore.ts';
import type { Kept } from '../kept.ts';
import type { Origin } from '../spool/kept-store.ts';
import { matchMoves, type NamedContent } from '../text/moves.ts';
import type { PathChange } from './view.ts';

/** A change that a command made, which stays in the view and never reaches the project. */
export interface Leftover extends Origin {
  path: string;
  command: string;
  isDeletion: boolean;
}

/** Text files that builds and tests write beside the sources. */
const REPORT = /\.(log|out|d|info|lcov|tsbuildinfo)$|\/\.?(coverage|junit)[^/]*$|cache$/;

const PACKED = /\.(gz|bz2|xz|zst|gpg)$/;

/** A step of a command that moves, copies or packs files. */
const MOVING_STEP = /\b(mv|cp|tar|zip|7z|gzip|bzip2|xz|zstd|gpg)\s[^;&|\n]*/g;

/** What to remember of a change that `command` made to an ignored file. */
export function findOrigin(
  { path, file }: PathChange,
  command: string,
  isIgnored: IgnoreTest,
): Origin {
  const isBesideSources = !isIgnored(dirname(path), true) && !REPORT.test(path);
  const original = isBesideSources ? readSmall(path) : null;
  if (file && original && sameContent(original, readSmall(file))) return {};
  const isSetting = original ? !original.includes(0) : basename(path).startsWith('.env');
  return isSetting ? { command, isSetting } : { command };
}

/** The first leftover that passes `test` and is still in the view. */
export function findLeftover(kept: Kept, test: (one: Leftover) => boolean): Leftover | undefined {
  for (const [path, { command, isDeletion, isSetting }] of kept.state.entries) {
    const leftover = command && !kept.isScratch(path) && { path, command, isDeletion, isSetting };
    if (leftover && test(leftover) && kept.entry(path)) return leftover;
  }
  return undefined;
}

/** The leftovers that files which are `gone` were moved or copied to, by `command` or an earlier one. */
export function findMoved(kept: Kept, gone: NamedContent[], command: string): PathChange[] {
  const oldNames = new Set(gone.map(({ path }) => basename(path)));
  const sizes = gone.map(({ content }) => content.length);
  const all = [...kept.state.entries].flatMap(([path, { command: madeBy, size }]) => {
    const file = madeBy && !kept.isScratch(path) && kept.file(path);
    return file && tryLstat(file)?.isFile() ? { path, command: madeBy, file, size } : [];
  });
  // Among the thousands of files of a build, only those of the same name or size are read.
  const isFew = all.length <= LIMITS.filesPerCommand;
  const readable = all.filter(({ size }) => size <= LIMITS.fileBytes);
  const candidates = readable.filter(({ path, size }) =>
    isFew
      ? sizes.some((old) => size <= old * 2 && old <= size * 2)
      : oldNames.has(basename(path)) || sizes.includes(size),
  );
  const moves = matchMoves(
    gone,
    candidates.map(({ path, file }) => ({ path, content: readContent(file) ?? Buffer.alloc(0) })),
  );
  // A file that was rewritten or packed as well is known only by its name, or by the command's words.
  const matched = new Set(moves.values());
  const rest = all.filter(({ path }) => !moves.has(path));
  const fresh = rest.filter((one) => one.command === command);
  const targets = rest.filter(isNamedByMove);
  for (const { path: old } of gone.filter(({ path }) => !matched.has(path))) {
    const name = basename(old);
    const namesakes = fresh.filter(({ path }) =>
      PACKED.test(name)
        ? basename(path) === name.replace(PACKED, '')
        : `${basename(path)}.`.startsWith(`${name}.`),
    );
    const named = targets.filter((one) => one.command === command || one.command.includes(name));
    for (const { path } of namesakes.length === 1 ? namesakes : named) moves.set(path, old);
  }
  return all.filter(({ path }) => moves.has(path));
}

/** Whether the command that made the file names it in a step such as `mv`. */
function isNamedByMove({ command, path }: { command: string; path: string }): boolean {
  return command.match(MOVING_STEP)?.some((step) => step.includes(basename(path))) ?? false;
}

function readSmall(path: string): Buffer | null {
  const stat = tryLstat(path);
  return stat?.isFile() && stat.size <= LIMITS.configBytes ? readContent(path) : null;
}
