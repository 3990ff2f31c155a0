import { createHash } from 'node:crypto';
import { deflateSync } from 'node:zlib';
import { type Content, sameContent } from '../../base/disk.ts';
import { isLink, linkTarget } from '../../base/link.ts';
import { toOctal } from '../../base/names.ts';
import { unifiedDiff } from './unified.ts';

const LINK_MODE = '120000';
const BASE85 =
  '0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz!#$%&()*+-;<=>?@^_`{|}~';

export interface FileVersion {
  /** The path from the project's root. */
  name: string;
  content: Content;
  executable: boolean;
}

/** A version as git stores it. */
type Blob = Omit<FileVersion, 'executable'> & { mode: string };

/** A patch for `git apply` that turns one version of a file into the other, exactly. */
export function gitPatch(before: FileVersion, after: FileVersion): Buffer {
  // To git, a file that becomes a link is deleted, and the link is new.
  if (before.content && after.content && isLink(before.content) !== isLink(after.content)) {
    const halves = [
      gitPatch(before, { ...before, content: null }),
      gitPatch({ ...after, content: null }, after),
    ];
    return Buffer.concat(halves);
  }
  const [old, fresh] = [before, after].map(({ name, content, executable }) => ({
    name,
    content: linkTarget(content) ?? content,
    mode: isLink(content) ? LINK_MODE : executable ? '100755' : '100644',
  })) as [Blob, Blob];
  return patchBlob(old, fresh);
}

function patchBlob(before: Blob, after: Blob): Buffer {
  const [a, b] = [quoteName(`a/${before.name}`), quoteName(`b/${after.name}`)];
  let header = '';
  if (!before.content) header += `new file mode ${after.mode}\n`;
  else if (!after.content) header += `deleted file mode ${before.mode}\n`;
  else if (before.mode !== after.mode) {
    header += `old mode ${before.mode}\nnew mode ${after.mode}\n`;
  }
  if (before.name !== after.name) {
    header += `rename from ${quoteName(before.name)}\nrename to ${quoteName(after.name)}\n`;
  }
  const isSame = sameContent(before.content, after.content);
  if (isSame && (!header || !before.content)) return Buffer.alloc(0);
  header = `diff --git ${a} ${b}\n${header}`;
  if (isSame) return Buffer.from(header);
  if (before.content?.includes(0) || after.content?.includes(0)) {
    const index = `index ${blobId(before.content)}..${blobId(after.content)}\n`;
    return Buffer.from(header + index + binaryPatch(after.content ?? Buffer.alloc(0)));
  }
  // Latin-1 maps bytes to characters one to one, so every encoding passes through unchanged.
  const toLatin1 = ({ content }: Blob): string => content?.toString('latin1') ?? '';
  const hunks = unifiedDiff(toLatin1(before), toLatin1(after));
  const label = (quoted: string, { name, content }: Blob): string =>
    content ? quoted + (name.includes(' ') ? '\t' : '') : '/dev/null';
  if (before.mode === LINK_MODE && after.mode === LINK_MODE)
    header += `index ${blobId(before.content)}..${blobId(after.content)} ${LINK_MODE}\n`;
  if (hunks) header += `--- ${label(a, before)}\n+++ ${label(b, after)}\n`;
  return Buffer.concat([Buffer.from(header), Buffer.from(hunks, 'latin1')]);
}

function quoteName(name: string): string {
  const escaped = name.replaceAll(/["\\\p{Cc}\p{Co}]/gu, toOctal);
  return escaped === name ? name : `"${escaped}"`;
}

function blobId(content: Content): string {
  if (!content) return '0'.repeat(40);
  return createHash('sha1').update(`blob ${content.length}\0`).update(content).digest('hex');
}

function binaryPatch(content: Buffer): string {
  const packed = deflateSync(content);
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
