import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { removeTree } from '../../base/disk.ts';
import { makeScratchFolder } from '../../proposals/spool/cleanup.ts';
import { decode } from '../../proposals/text/encoding.ts';
import { readableText } from '../../proposals/text/unified.ts';
import type { Finder, Search } from './finder.ts';
import { ripgrep } from './ripgrep.ts';

export interface GrepLine {
  path: string;
  number: number;
  text: string;
  isMatch: boolean;
}

type Data = { text: string } | { bytes: string };
interface Message {
  type: string;
  data: { path: Data; lines: Data; line_number: number };
}

function decodeData(data: Data): string {
  return 'text' in data ? data.text : (decode(Buffer.from(data.bytes, 'base64'))?.text ?? '');
}

/** Searches the workspace: proposals and unsaved buffers first, then the other files on disk. */
export async function* grep(
  finder: Finder,
  target: string,
  args: string[],
  { respectGit, signal }: Search,
): AsyncGenerator<GrepLine[]> {
  const { workspace } = finder;
  const folder = finder.isFolder(target) ? target : dirname(target);
  const isHidden = finder.hiddenIn(target, respectGit);
  const overrides = new Map(finder.overridesIn(target));

  async function* searchIn(
    cwd: string,
    filter: string[],
    skip: (path: string) => boolean,
  ): AsyncGenerator<GrepLine[]> {
    const what = `.${target.slice(folder.length)}`;
    for await (const records of ripgrep(
      ['--json', '--crlf', ...args, ...filter, '--', what],
      cwd,
      '\n',
      signal,
    )) {
      const lines: GrepLine[] = [];
      for (const { type, data } of records.map((record) => JSON.parse(record) as Message)) {
        if (type !== 'match' && type !== 'context') continue;
        const path = join(folder, decodeData(data.path));
        if (skip(path) || (path !== target && isHidden(path))) continue;
        lines.push({
          path,
          number: data.line_number,
          text: decodeData(data.lines).trimEnd(),
          isMatch: type === 'match',
        });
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
        mkdirSync(dirname(copy), { recursive: true });
        writeFileSync(copy, readableText(content, workspace.charset(path)) ?? '');
      }
      yield* searchIn(copies, ['--hidden', '--no-ignore'], () => false);
    } finally {
      removeTree(copies);
    }
  }
  if (existsSync(target))
    yield* searchIn(folder, finder.ripgrepFilter(folder, respectGit), (path) =>
      overrides.has(path),
    );
}
