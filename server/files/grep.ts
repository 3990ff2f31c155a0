import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isUnreadable, removeTree } from '../../base/disk.ts';
import { memoize } from '../../base/memo.ts';
import { decodeName, rawPath } from '../../base/names.ts';
import { makeScratchFolder } from '../../proposals/spool/scratch.ts';
import { decode } from '../../base/encoding.ts';
import { readableText } from '../../proposals/text/unified.ts';
import type { Finder, Search } from './finder.ts';
import { ripgrep } from './ripgrep.ts';
import { isAutoSave, survey } from './survey.ts';

export interface GrepLine {
  path: string;
  number: number;
  text: string;
  isMatch: boolean;
  /** About where in `text` the first match is. */
  column: number;
}

type Data = { text: string } | { bytes: string };
interface Message {
  type: string;
  data: { path: Data; lines: Data; line_number: number; submatches: { start: number }[] };
}

/** Matches bytes that are not UTF-8. */
const NOT_UTF8 = String.raw`(?-u)(^|[\x00-\x7f])[\x80-\xc1\xf5-\xff]|[\xc2-\xf4]([\x00-\x7f\xc0-\xff]|$)`;

function decodeData(data: Data, charset?: () => string | undefined): string {
  return 'text' in data
    ? data.text
    : (decode(Buffer.from(data.bytes, 'base64'), charset?.())?.text ?? '');
}

/** Searches the workspace: proposals and unsaved buffers first, then what commands built, and the disk. */
export async function* grep(
  finder: Finder,
  target: string,
  args: string[],
  { respectGit, signal }: Search,
): AsyncGenerator<GrepLine[]> {
  const { workspace } = finder;
  const folder = finder.isFolder(target) ? target : dirname(target);
  const { isHidden, skipped, keptFolder } = await survey(finder, target, { respectGit, signal });
  const overrides = new Map(finder.overridesIn(target));
  for (const path of [...skipped, ...(workspace.kept.file(target) ? [target] : [])])
    if (!overrides.has(path) && !isUnreadable(path)) overrides.set(path, workspace.see(path));
  const what = `.${target.slice(folder.length)}`;
  const onDisk = finder.ripgrepFilter(folder, respectGit);
  // One line is too little to tell a charset by.
  const findCharset = memoize((path) =>
    isUnreadable(path)
      ? undefined
      : decode(workspace.see(path) ?? Buffer.alloc(0), workspace.charset(path))?.charset,
  );

  // Foreign words can be found in a file of another charset only once it is decoded.
  if (args.some((arg) => /\P{ASCII}/u.test(arg)) && existsSync(target)) {
    const listing = [
      '--files-with-matches',
      '--null',
      `--regexp=${NOT_UTF8}`,
      ...onDisk,
      '--',
      what,
    ];
    for await (const names of ripgrep(listing, folder, '\0', signal)) {
      for (const path of names.map((name) => join(folder, name))) {
        const isWanted = !overrides.has(path) && (path === target || !isHidden(path));
        if (isWanted && !isUnreadable(path)) overrides.set(path, workspace.see(path));
      }
    }
  }

  async function* searchIn(
    cwd: string,
    filter: string[],
    skip: (path: string) => boolean,
  ): AsyncGenerator<GrepLine[]> {
    for await (const records of ripgrep(
      ['--json', '--crlf', ...args, ...filter, '--', what],
      cwd,
      '\n',
      signal,
    )) {
      const lines: GrepLine[] = [];
      for (const { type, data } of records.map((record) => JSON.parse(record) as Message)) {
        if (type !== 'match' && type !== 'context') continue;
        const name =
          'text' in data.path ? data.path.text : decodeName(Buffer.from(data.path.bytes, 'base64'));
        const path = join(folder, name);
        if (skip(path) || (path !== target && (isHidden(path) || isAutoSave(path)))) continue;
        const text = decodeData(data.lines, () => findCharset(path)).trimEnd();
        const column = Buffer.from(text).toString('utf8', 0, data.submatches[0]?.start ?? 0).length;
        lines.push({ path, number: data.line_number, text, isMatch: type === 'match', column });
      }
      yield lines;
    }
  }

  if (overrides.size > 0) {
    // They are searched as files, so that one engine reads the pattern.
    const copies = makeScratchFolder(workspace.project);
    try {
      for (const [path, content] of overrides) {
        const copy = copies + path.slice(folder.length);
        if (!content) continue;
        mkdirSync(rawPath(dirname(copy)), { recursive: true });
        writeFileSync(rawPath(copy), readableText(content, workspace.charset(path)) ?? '');
      }
      yield* searchIn(copies, ['--hidden', '--no-ignore'], () => false);
    } finally {
      removeTree(copies);
    }
  }
  const isReplaced = (path: string): boolean => overrides.has(path) || !!workspace.kept.entry(path);
  if (keptFolder)
    yield* searchIn(keptFolder, ['--hidden', '--no-ignore'], (path) => !workspace.kept.file(path));
  if (existsSync(target)) yield* searchIn(folder, onDisk, isReplaced);
}
