import { dirname, join, resolve } from 'node:path';
import { isFolder, listNames, walk } from '../../base/disk.ts';
import { LIMITS } from '../../base/limits.ts';
import { isInside } from '../../base/paths.ts';
import { isGitData } from './view.ts';

/** Plain `mv` needs no help, since it copies a folder that it cannot rename. */
const GIT_MV = /\bgit\s+(?:-\S+\s+(?:\S+\s+)?)*?mv\s+([^;&|\n]+)/g;
/** The first argument of a call in a line of Python, Node, Perl or Ruby. */
const CALL =
  /(?:\brename(?:Sync)?|\bos\.replace)[ (]\s*\\?["']([^"'\\]+)\\?["']\s*,|["']([^"']+)["']\)\.rename\(/g;
const LOOP = /\bfor\s+\w+\s+in\s+([^;\n]+)/g;
const CHANGE_OF_FOLDER = /(?:\bcd|\s-C)\s+([^;&|\n]+)/g;

/** Copies each folder over itself. If that fails halfway, what was removed is put back. */
export const LIFT =
  'for f; do t=$f.gemini-lift; cp -a "$f" "$t" && { rm -rf "$f" && mv "$t" "$f" || cp -an "$t/." "$f"; }; rm -rf "$t"; done';

/**
 * An overlay can rename only a folder that is wholly in its upper layer. This gives the folders
 * that `command` is about to rename, and that are small enough to be lifted there first.
 */
export function findRenamed(
  command: string,
  { root, start }: { root: string; start: string },
  place: (path: string) => string,
): string[] {
  const findWords = (pattern: RegExp): string[][] =>
    Array.from(command.matchAll(pattern), ([, words = '']) =>
      (words.match(/(?:"[^"]*"|'[^']*'|\\.|\S)+/g) ?? []).map((word) =>
        word.replaceAll(/["'\\]/g, ''),
      ),
    );
  const sources = [
    ...findWords(GIT_MV).flatMap((words) => words.slice(0, -1)),
    ...Array.from(command.matchAll(CALL), ([, first, other]) => first ?? other ?? ''),
  ].flatMap((word) => (word.includes('$') ? findWords(LOOP).flat() : word));
  const bases = [
    start,
    ...findWords(CHANGE_OF_FOLDER).map(([folder = '']) => resolve(start, folder)),
  ];
  const named = sources
    .flatMap((word) => bases.map((base) => resolve(base, word)))
    .flatMap((path) => {
      const [plain = path, ...wild] = path.split(/[*?{]/);
      if (!isInside(root, plain) || /[^/]{250}/.test(plain)) return [];
      const folder = dirname(`${plain}.`);
      if (wild.length === 0) return path;
      const children = listNames(place(folder)).map((name) => join(folder, name));
      return children.filter((child) => child.startsWith(plain));
    });
  const isPlain = (path: string): boolean =>
    path === root || (isPlain(dirname(path)) && isFolder(place(path)));
  const wanted = [...new Set(named)].filter(
    (path) => path !== root && !isGitData(path) && isPlain(path) && isSmall(place(path)),
  );
  return wanted.filter((path) => !wanted.some((outer) => outer !== path && isInside(outer, path)));
}

function isSmall(folder: string): boolean {
  const files = walk(folder);
  for (let count = 0; count <= LIMITS.filesPerCommand; count++) if (files.next().done) return true;
  return false;
}
