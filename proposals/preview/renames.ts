// An overlay can rename only a folder that is wholly in its upper layer. So the folders that a
// command may rename are copied up there before it starts.
import { dirname, join, resolve } from 'node:path';
import { isFolder, listNames, readPlainFile, tryLstat, walk } from '../../base/disk.ts';
import { LIMITS } from '../../base/limits.ts';
import { hasRawBytes } from '../../base/names.ts';
import { isInside } from '../../base/paths.ts';
import { isVcsData } from '../../base/vcs.ts';
import { ignoreTest } from '../ignore.ts';

/** Plain `mv` needs no help, since it copies a folder that it cannot rename. */
const GIT_MV = /\bgit\s+(?:-\S+\s+(?:\S+\s+)?)*?mv\s+([^;&|\n]+)/g;
/** The first argument of a call in Python, Node, Perl, Ruby or Go, where that is written out. */
const CALL =
  /(?:\b[Rr]ename(?:Sync)?|\bos\.replace)[ (]\s*\\?["']([^"'\\]+)\\?["']\s*,|["']([^"']+)["']\)\.rename\(/g;
/** A rename of something that is known only as the command runs. */
const COMPUTED =
  /(?:\b[Rr]ename(?:s|Sync)?|\bos\.replace)(?:\(| \\?["']?\$)|\bgit mv\b[^;&|\n]*[$`]|(?:xargs|-exec)\b[^;|\n]*\bgit mv\b/;
const LOOP = /\bfor\s+\w+\s+in\s+([^;\n]+)/g;
const CHANGE_OF_FOLDER = /(?:\bcd|\s-C)\s+([^;&|\n]+)/g;
/** A word that is run, by itself or by an interpreter. */
const SCRIPT =
  /(?<=^|[;&|(\n]|\b(?:python3?|node|tsx|perl|ruby|php|(?:ba|z)?sh|source|run) ) *(?:-\S+ +){0,5}["']?([\w./-]+)/g;
const SCRIPT_BYTES = 256 * 1024;

/** Copies each folder over itself. If that fails halfway, what was removed is put back. */
export const COPY_UP =
  'for f; do t=$f.gemini-copy; cp -a "$f" "$t" && { rm -rf "$f" && mv "$t" "$f" || cp -an "$t/." "$f"; }; rm -rf "$t"; done';

export interface RenameSearch {
  root: string;
  /** The folder that the command starts in. */
  start: string;
  /** Where we find what the view has at a path. */
  place: (path: string) => string;
  /** Whether something is running in the view, whose working folder a copy would replace. */
  hasJob: boolean;
}

/** The folders that `command`, or a script that it runs, may rename, within the limits. */
export function findRenamed(command: string, search: RenameSearch): string[] {
  const { root, start, place, hasJob } = search;
  const cdTargets = findWords(command, CHANGE_OF_FOLDER).map(([to = '']) => resolve(start, to));
  const locate = (words: string[]): string[] =>
    [...new Set(words)].flatMap((word) =>
      [start, ...cdTargets].flatMap((base) => expand(resolve(base, word), search)),
    );
  const scripts = locate(findWords(command, SCRIPT).flat()).map((path) => readScript(path, search));
  const text = [command, ...scripts].join('\n');
  const sources = [
    ...findWords(text, GIT_MV).flatMap((words) => words.slice(0, -1)),
    ...Array.from(text.matchAll(CALL), ([, first, other]) => first ?? other ?? ''),
  ].flatMap((word) => (word.includes('$') ? findWords(text, LOOP).flat() : word));
  const named = locate(sources);
  if (hasJob || !COMPUTED.test(text.replaceAll(CALL, ''))) return chooseFolders(named, search);

  // The name is computed, so it could be any folder. The likeliest come first, in case not all fit.
  const mentioned = locate(text.match(/[\p{L}\p{N}_./-]+/gu) ?? []);
  const topmost = listNames(place(root)).map((name) => join(root, name));
  const isIgnored = ignoreTest(root, { git: true });
  const guessed = [...mentioned, ...topmost].filter((path) => !isIgnored(path, true));
  return chooseFolders([...named, ...guessed], search);
}

/** The shell words in the group of each match. */
function findWords(text: string, pattern: RegExp): string[][] {
  return Array.from(text.matchAll(pattern), ([, words = '']) =>
    (words.match(/(?:"[^"]*"|'[^']*'|\\.|\S)+/g) ?? []).map((word) =>
      word.replaceAll(/["'\\]/g, ''),
    ),
  );
}

/** The paths in the project that `path`, which may have a wildcard, can stand for. */
function expand(path: string, { root, place }: RenameSearch): string[] {
  const [plain = path, ...wild] = path.split(/[*?{]/);
  if (!isInside(root, plain) || /[^/]{250}|.{2000}/.test(plain)) return [];
  if (wild.length === 0) return [path];
  const folder = dirname(`${plain}.`);
  const children = listNames(place(folder)).map((name) => join(folder, name));
  return children.filter((child) => child.startsWith(plain));
}

/** Whether `path` is a folder of the view, and not by way of a link. */
function isPlainFolder(path: string, search: RenameSearch): boolean {
  return (
    path === search.root || (isPlainFolder(dirname(path), search) && isFolder(search.place(path)))
  );
}

function readScript(path: string, search: RenameSearch): string {
  const file = search.place(path);
  const stat = path !== search.root && isPlainFolder(dirname(path), search) && tryLstat(file);
  const bytes = stat && stat.isFile() && stat.size <= SCRIPT_BYTES && readPlainFile(file);
  return bytes && !bytes.includes(0) ? bytes.toString() : '';
}

/** Those of `paths` that are folders and fit within the limits together, without any inside another. */
function chooseFolders(paths: string[], search: RenameSearch): string[] {
  const chosen: string[] = [];
  let room: Room = { files: LIMITS.filesPerCommand, bytes: LIMITS.copiedUpBytes };
  const isCovered = (path: string): boolean =>
    chosen.some((outer) => outer !== path && isInside(outer, path));
  for (const path of new Set(paths)) {
    if (path === search.root || isVcsData(path) || hasRawBytes(path) || isCovered(path)) continue;
    const left = isPlainFolder(path, search) && takeRoom(search.place(path), room);
    if (!left) continue;
    chosen.push(path);
    room = left;
  }
  return chosen.filter((path) => !isCovered(path));
}

interface Room {
  files: number;
  bytes: number;
}

/** What is left of `room` with `folder` in it, or undefined if that does not fit. */
function takeRoom(folder: string, { files, bytes }: Room): Room | undefined {
  for (const file of walk(folder)) {
    [files, bytes] = [files - 1, bytes - (tryLstat(file)?.size ?? 0)];
    if (files < 0 || bytes < 0) return undefined;
  }
  return { files, bytes };
}
