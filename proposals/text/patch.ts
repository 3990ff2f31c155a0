import { createHash } from 'node:crypto';
import { createRequire } from 'node:module';
import type Zlib from 'node:zlib';
import type { Content } from '../../base/disk.ts';
import { decode } from './encoding.ts';
import { diffLines, type Hunk, splitLines } from './lines.ts';
import { withLf } from './revise.ts';

const CONTEXT = 3;
const BASE85 =
  '0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz!#$%&()*+-;<=>?@^_`{|}~';

export interface FileVersion {
  content: Content;
  executable: boolean;
}

/** The hunks of a unified diff between two texts. */
function unifiedDiff(oldText: string, newText: string): string {
  const [before, after] = [splitLines(oldText), splitLines(newText)];
  const groups: [Hunk, ...Hunk[]][] = [];
  for (const hunk of diffLines(before, after)) {
    const group = groups.at(-1);
    if (group && hunk.start - (group.at(-1)?.end ?? 0) <= 2 * CONTEXT) group.push(hunk);
    else groups.push([hunk]);
  }
  return groups.map((group) => formatGroup(before, after, group)).join('');
}

function formatGroup(before: string[], after: string[], hunks: [Hunk, ...Hunk[]]): string {
  const marked = (mark: string, lines: string[]): string =>
    lines
      .map((line) => mark + line + (line.endsWith('\n') ? '' : '\n\\ No newline at end of file\n'))
      .join('');
  const range = (from: number, count: number): string => `${count ? from + 1 : from},${count}`;
  const from = Math.max(0, hunks[0].start - CONTEXT);
  let [body, done, growth] = ['', from, 0];
  for (const { start, end, newStart, newEnd } of hunks) {
    body += marked(' ', before.slice(done, start)) + marked('-', before.slice(start, end));
    body += marked('+', after.slice(newStart, newEnd));
    growth += newEnd - newStart - (end - start);
    done = end;
  }
  const to = Math.min(before.length, done + CONTEXT);
  const newFrom = from + hunks[0].newStart - hunks[0].start;
  const header = `@@ -${range(from, to - from)} +${range(newFrom, to - from + growth)} @@\n`;
  return header + body + marked(' ', before.slice(done, to));
}

/** A file as a person reads it: empty if missing, undefined if binary. */
export function readableText(content: Content, charset?: string): string | undefined {
  const text = content ? decode(content, charset)?.text : '';
  return text && withLf(text).toWellFormed();
}

/** The hunks between two versions of a file, as a person reads them. */
export function readableDiff(before: Content, after: Content, charset?: string): string {
  return unifiedDiff(readableText(before, charset) ?? '', readableText(after, charset) ?? '');
}

/** How many lines a change adds and removes. */
export function countLines(oldText: string, newText: string): { added: number; removed: number } {
  const hunks = diffLines(splitLines(oldText), splitLines(newText));
  return {
    added: hunks.reduce((sum, hunk) => sum + hunk.newEnd - hunk.newStart, 0),
    removed: hunks.reduce((sum, hunk) => sum + hunk.end - hunk.start, 0),
  };
}

/** A patch for `git apply` that turns one version of the file `name` into the other, exactly. */
export function gitPatch(name: string, before: FileVersion, after: FileVersion): Buffer {
  const mode = ({ executable }: FileVersion): string => (executable ? '100755' : '100644');
  const [a, b] = [quoteName(`a/${name}`), quoteName(`b/${name}`)];
  let header = `diff --git ${a} ${b}\n`;
  if (!before.content) header += `new file mode ${mode(after)}\n`;
  else if (!after.content) header += `deleted file mode ${mode(before)}\n`;
  else if (before.executable !== after.executable) {
    header += `old mode ${mode(before)}\nnew mode ${mode(after)}\n`;
  }
  if (before.content?.includes(0) || after.content?.includes(0)) {
    const index = `index ${blobId(before.content)}..${blobId(after.content)}\n`;
    return Buffer.from(header + index + binaryPatch(after.content ?? Buffer.alloc(0)));
  }
  // Latin-1 maps bytes to characters one to one, so every encoding passes through unchanged.
  const bytesOf = ({ content }: FileVersion): string => content?.toString('latin1') ?? '';
  const hunks = unifiedDiff(bytesOf(before), bytesOf(after));
  const label = (quoted: string, { content }: FileVersion): string =>
    content ? quoted + (name.includes(' ') ? '\t' : '') : '/dev/null';
  if (hunks) header += `--- ${label(a, before)}\n+++ ${label(b, after)}\n`;
  return Buffer.concat([Buffer.from(header), Buffer.from(hunks, 'latin1')]);
}

function quoteName(name: string): string {
  const octal = (byte: number): string => `\\${byte.toString(8).padStart(3, '0')}`;
  const escaped = name.replaceAll(/["\\\p{Cc}]/gu, (char) =>
    [...Buffer.from(char)].map(octal).join(''),
  );
  return escaped === name ? name : `"${escaped}"`;
}

function blobId(content: Content): string {
  if (!content) return '0'.repeat(40);
  return createHash('sha1').update(`blob ${content.length}\0`).update(content).digest('hex');
}

function binaryPatch(content: Buffer): string {
  const packed = (createRequire(import.meta.url)('node:zlib') as typeof Zlib).deflateSync(content);
  let patch = `GIT binary patch\nliteral ${content.length}\n`;
  for (let at = 0; at < packed.length; at += 52) {
    const size = Math.min(52, packed.length - at);
    const line = Buffer.concat([packed.subarray(at, at + size)], Math.ceil(size / 4) * 4);
    patch += String.fromCharCode(size <= 26 ? 64 + size : 70 + size);
    for (let word = 0; word < line.length; word += 4) {
      const value = line.readUInt32BE(word);
      for (const power of [4, 3, 2, 1, 0])
        patch += BASE85.charAt(Math.floor(value / 85 ** power) % 85);
    }
    patch += '\n';
  }
  return `${patch}\n`;
}
