import { basename, dirname } from 'node:path';
import { makeStamp, readContent, sameContent, tryLstat } from '../../base/disk.ts';
import { LIMITS } from '../../base/limits.ts';
import type { IgnoreTest } from '../ignore.ts';
import { matchMoves, type NamedContent } from '../text/moves.ts';
import type { View } from './view.ts';

/** A change to an ignored file. It stays in the view, and never reaches the project. */
export interface Leftover {
  path: string;
  /** The command that made it. */
  command: string;
  isDeletion: boolean;
  /** Whether it looks like the user's own settings, and not like a program's output. */
  isSetting: boolean;
}

/** Text files that builds and tests write beside the sources. */
const REPORT = /\.(log|out|d|info|lcov|tsbuildinfo)$|\/\.?(coverage|junit)[^/]*$|cache$/;

/** A step of a command that moves, copies or packs files. */
const CARRYING = /\b(mv|cp|tar|zip|7z|gzip|bzip2|xz|zstd|gpg)\s[^;&|\n]*/g;

/** Keeps track of the ignored files that commands have changed in the preview. */
export class Leftovers {
  /** With the stamp of the real file. When that changes, the view gives way to it. */
  readonly #all = new Map<string, Leftover & { stamp: string }>();

  /** Notes that `command` left `file` at `path`, or deleted it. */
  note(path: string, file: string | undefined, command: string, isIgnored: IgnoreTest): void {
    const real = tryLstat(path);
    const isLoose = !isIgnored(dirname(path), true) && !REPORT.test(path);
    const original = isLoose ? readSmall(path) : null;
    this.#all.delete(path);
    if (file ? original && sameContent(original, readSmall(file)) : !real) return;
    const isSetting = original ? !original.includes(0) : basename(path).startsWith('.env');
    this.#all.set(path, { path, command, isDeletion: !file, isSetting, stamp: makeStamp(real) });
  }

  /** The first leftover that passes `test` and is still in the view. */
  find(test: (leftover: Leftover) => boolean): Leftover | undefined {
    for (const leftover of this.#all.values()) {
      if (test(leftover) && leftover.stamp === makeStamp(tryLstat(leftover.path))) return leftover;
    }
    return undefined;
  }

  /**
   * Takes out the leftovers that files which are `gone` were moved or copied to, by `command` or an
   * earlier one, and gives where the view has each.
   */
  takeMoved(gone: NamedContent[], command: string, view: View): Map<string, string> {
    const oldNames = new Set(gone.map(({ path }) => basename(path)));
    const sizes = gone.map(({ content }) => content.length);
    const kept = [...this.#all.values()].flatMap((leftover) => {
      const file = view.keptFile(leftover.path);
      const size = file === undefined ? Infinity : (tryLstat(file)?.size ?? Infinity);
      return file && size <= LIMITS.fileBytes ? { ...leftover, file, size } : [];
    });
    // Among the thousands of files of a build, only those of the same name or size are read.
    const isFew = kept.length <= LIMITS.filesPerCommand;
    const candidates = kept.filter(({ path, size }) =>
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
    const rest = kept.filter(({ path }) => !moves.has(path));
    const fresh = rest.filter((one) => one.command === command);
    const carried = rest.filter(isCarriedTo);
    for (const { path: old } of gone.filter(({ path }) => !matched.has(path))) {
      const name = basename(old);
      const namesakes = fresh.filter(({ path }) => `${basename(path)}.`.startsWith(`${name}.`));
      const named = carried.filter((one) => one.command === command || one.command.includes(name));
      for (const { path } of namesakes.length === 1 ? namesakes : named) moves.set(path, old);
    }
    const taken = kept.filter(({ path }) => moves.has(path));
    for (const { path } of taken) this.#all.delete(path);
    return new Map(taken.map(({ path, file }) => [path, file]));
  }
}

function isCarriedTo({ command, path }: Leftover): boolean {
  return command.match(CARRYING)?.some((step) => step.includes(basename(path))) ?? false;
}

function readSmall(path: string): Buffer | null {
  const stat = tryLstat(path);
  return stat?.isFile() && stat.size <= LIMITS.configBytes ? readContent(path) : null;
}
