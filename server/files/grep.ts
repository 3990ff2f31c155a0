import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isUnreadable, removeTree } from '../../base/disk.ts';
import { memoize } from '../../base/memo.ts';
import { decodeName, rawPath } from '../../base/names.ts';
import { makeScratchFolder } from '../../proposals/spool/scratch.ts';
import { decode } from '../../base/encoding.ts';
import { readableText } from '../../proposals/text/unified.ts';
import type { Finder, SearchOptions } from './finder.ts';
import { listFiles, ripgrep, UNFILTERED } from './ripgrep.ts';
import { findScope } from './scope.ts';

export interface GrepLine {
  path: string;
  number: number;
  text: string;
  isMatch: boolean;
  /** About where in `text` the first match is. */
  column: number;
}

/** How ripgrep's JSON gives a string: as base64 if it is not UTF-8. */
type Data = { text: string } | { bytes: string };
interface Message {
  type: string;
  data: { path: Data; lines: Data; line_number: number; submatches: { start: number }[] };
}

/** Matches bytes that are not UTF-8. */
const NOT_UTF8 = String.raw`(?-u)(^|[\x00-\x7f])[\x80-\xc1\xf5-\xff]|[\xc2-\xf4]([\x00-\x7f\xc0-\xff]|$)`;

/** Searches proposals and unsaved buffers, then what commands built, then the disk. */
export async function* grep(
  finder: Finder,
  target: string,
  args: string[],
  { respectGit, signal }: SearchOptions,
): AsyncGenerator<GrepLine[]> {
  const { workspace } = finder;
  const folder = finder.isFolder(target) ? target : dirname(target);
  const { isHidden, extraFiles, keptFolder } = await findScope(finder, target, {
    respectGit,
    signal,
  });
  // These are searched as copies in UTF-8, in place of the files on disk.
  const overrides = new Map(finder.overridesIn(target));
  const searchAsCopy = (path: string): void => {
    if (!overrides.has(path) && !isUnreadable(path)) overrides.set(path, workspace.see(path));
  };
  for (const path of [...extraFiles, ...(workspace.kept.file(target) ? [target] : [])])
    searchAsCopy(path);
  const relativeTarget = `.${target.slice(folder.length)}`;
  const diskFilter = finder.ripgrepFilter(folder, respectGit);
  // A charset is guessed from the whole file, since one line is too little.
  const findCharset = memoize((path) =>
    isUnreadable(path)
      ? undefined
      : decode(workspace.see(path) ?? Buffer.alloc(0), workspace.charset(path))?.charset,
  );
  const decodeLine = (line: Data, path: string): string =>
    'text' in line
      ? line.text
      : (decode(Buffer.from(line.bytes, 'base64'), findCharset(path))?.text ?? '');

  // ripgrep reads UTF-8, so a pattern outside ASCII matches other charsets only in a decoded copy.
  if (args.some((arg) => /\P{ASCII}/u.test(arg)) && existsSync(target)) {
    const notUtf8 = [
      '--files-with-matches',
      `--regexp=${NOT_UTF8}`,
      ...diskFilter,
      '--',
      relativeTarget,
    ];
    for (const path of (await listFiles(notUtf8, folder, signal)).map((name) => join(folder, name)))
      if (path === target || !isHidden(path)) searchAsCopy(path);
  }

  async function* searchIn(
    cwd: string,
    filter: string[],
    skip: (path: string) => boolean,
  ): AsyncGenerator<GrepLine[]> {
    const all = ['--json', '--crlf', ...args, ...filter, '--', relativeTarget];
    for await (const records of ripgrep(all, cwd, '\n', signal)) {
      const lines: GrepLine[] = [];
      for (const { type, data } of records.map((record) => JSON.parse(record) as Message)) {
        if (type !== 'match' && type !== 'context') continue;
        const name =
          'text' in data.path ? data.path.text : decodeName(Buffer.from(data.path.bytes, 'base64'));
        const path = join(folder, name);
        if (skip(path) || (path !== target && isHidden(path))) continue;
        const text = decodeLine(data.lines, path).trimEnd();
        const column = Buffer.from(text).toString('utf8', 0, data.submatches[0]?.start ?? 0).length;
        lines.push({ path, number: data.line_number, text, isMatch: type === 'match', column });
      }
      yield lines;
    }
  }

  if (overrides.size > 0) {
    // They are written out for ripgrep, since a JavaScript pattern would not match the same text.
    const copies = makeScratchFolder(workspace.project);
    try {
      for (const [path, content] of overrides) {
        const copy = copies + path.slice(folder.length);
        if (!content) continue;
        mkdirSync(rawPath(dirname(copy)), { recursive: true });
        writeFileSync(rawPath(copy), readableText(content, workspace.charset(path)) ?? '');
      }
      yield* searchIn(copies, UNFILTERED, () => false);
    } finally {
      removeTree(copies);
    }
  }
  const isReplaced = (path: string): boolean => overrides.has(path) || !!workspace.kept.entry(path);
  if (keptFolder) yield* searchIn(keptFolder, UNFILTERED, (path) => !workspace.kept.file(path));
  if (existsSync(target)) yield* searchIn(folder, diskFilter, isReplaced);
}
