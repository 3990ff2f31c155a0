import { join } from 'node:path';
import { listNames, readContent, tryStat } from '../../base/disk.ts';
import { errorMessage, Failure } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { realPath } from '../../base/paths.ts';
import { decode, type Text } from '../../base/encoding.ts';
import { withLf } from '../../proposals/text/format.ts';

export type Warn = (message: string) => void;

/** Reads a file that a user wrote, from disk and in any encoding. */
export function readEncoded(path: string): Text | undefined {
  let bytes;
  try {
    bytes = readContent(path, LIMITS.configBytes);
  } catch (error) {
    const message = errorMessage(error);
    throw new Failure(error instanceof Failure ? message : `${path}: ${message}.`, 'config');
  }
  if (!bytes) return undefined;
  const text = decode(bytes);
  if (!text) throw new Failure(`${path}: is not a text file.`, 'config');
  return text;
}

/** The same, as plain text with LF endings. Warns if its charset had to be guessed. */
export function readConfigText(path: string, warn?: Warn): string | undefined {
  const { text, charset, isUnsure } = readEncoded(path) ?? {};
  if (isUnsure)
    warn?.(`${path}: was read as ${charset}, which is a guess. Save it as UTF-8 to be sure.`);
  return text && withLf(text).toWellFormed();
}

export function isFile(path: string): boolean {
  return tryStat(path)?.isFile() ?? false;
}

/** The files in `folder` whose names end in `extension`, in any letter case. */
export function findFiles(folder: string, extension: string): string[] {
  return listNames(folder)
    .filter((name) => name.toLowerCase().endsWith(extension) && !name.startsWith('.'))
    .map((name) => join(folder, name))
    .filter(isFile);
}

/** The same for a whole tree. Links are followed, but not in circles. */
export function filesUnder(folder: string, extension: string, above: string[] = []): string[] {
  if (!tryStat(folder)?.isDirectory()) return [];
  const real = realPath(folder);
  if (above.includes(real)) return [];
  const below = listNames(folder).flatMap((name) =>
    filesUnder(join(folder, name), extension, [...above, real]),
  );
  return [...findFiles(folder, extension), ...below];
}

/** Loads each item, and reports those that fail rather than let them stop the others. */
export function loadEach<T, R>(items: T[], warn: Warn, load: (item: T) => R | undefined): R[] {
  return items.flatMap((item) => {
    try {
      const loaded = load(item);
      return loaded === undefined ? [] : [loaded];
    } catch (error) {
      warn(errorMessage(error));
      return [];
    }
  });
}

/** `path:line:column` for an offset into `text`. */
export function formatPlace(path: string, text: string, offset: number): string {
  const lines = text.slice(0, offset).split('\n');
  return `${path}:${lines.length}:${(lines.at(-1)?.length ?? 0) + 1}`;
}

/** One of zod's issues as a phrase, such as `tools.core: expected array`. */
export function describeIssue({ path, message }: { path: PropertyKey[]; message: string }): string {
  const problem = message.replace(/^Invalid (input|option): /, '');
  return path.length > 0 ? `${path.map(String).join('.')}: ${problem}` : problem;
}

/** The file `name` in `folder`, in that letter case if it exists and else in any. */
export function findFile(folder: string, name: string): string | undefined {
  if (isFile(join(folder, name))) return join(folder, name);
  return listNames(folder)
    .filter((other) => other.toLowerCase() === name.toLowerCase())
    .map((other) => join(folder, other))
    .find(isFile);
}
