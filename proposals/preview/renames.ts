import { dirname, join, resolve } from 'node:path';
import { isFolder, listNames, walk } from '../../base/disk.ts';
import { LIMITS } from '../../base/limits.ts';
import { isInside } from '../../base/paths.ts';
import { isGitData } from './view.ts';

/** `mv` is not among them, since it copies a folder that it cannot rename. */
const RENAMING = /\bgit\b[^;&|\n]*\smv\s|rename|\bos\.replace\b/i;

/** Copies each folder over itself. If that fails halfway, what was removed is put back. */
export const LIFT =
  'for f; do t=$f.gemini-lift; cp -a "$f" "$t" && { rm -rf "$f" && mv "$t" "$f" || cp -an "$t/." "$f"; }; rm -rf "$t"; done';

/**
 * An overlay can rename only a folder that is wholly in its upper layer. This gives the folders
 * that `command` may be about to rename, and that are small enough to be lifted there first.
 */
export function findRenamed(
  command: string,
  folders: { root: string; start: string },
  place: (path: string) => string,
): string[] {
  if (!RENAMING.test(command)) return [];
  const { root, start } = folders;
  const words = [
    ...command.split(/["']/),
    ...command.split(/(?<!\\)[\s"'`;&|(),<>=]+/).map((word) => word.replaceAll('\\', '')),
  ];
  const listFolders = (folder: string): string[] =>
    listNames(place(folder)).map((name) => join(folder, name));
  const named = words
    .filter((word) => word && word.length < 255)
    .flatMap((word) => {
      const path = resolve(start, word);
      const [plain = path, ...wild] = path.split(/[*?{]/);
      if (!isInside(root, plain)) return [];
      if (wild.length === 0) return path;
      return listFolders(dirname(`${plain}.`)).filter((child) => child.startsWith(plain));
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
