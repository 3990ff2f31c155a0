// The content of a symbolic link is a mark and then its target. The mark begins with a NUL, so all
// that compares, merges or stores files takes a link for a small binary one, and never splits it.
import { isAbsolute, join } from 'node:path';
import type { Content } from './disk.ts';
import { Failure } from './errors.ts';
import { decodeName } from './names.ts';

const MARK = Buffer.from('\0gemini-emacs symbolic link\0');
/** As in Linux. */
const MOST_LINKS = 40;

export function asLink(target: Buffer): Buffer {
  return Buffer.concat([MARK, target]);
}

/** Where `content` leads, if it is a link. */
export function linkTarget(content: Content): Buffer | undefined {
  const isMarked = content?.[0] === 0 && MARK.equals(content.subarray(0, MARK.length));
  return isMarked ? content.subarray(MARK.length) : undefined;
}

export function isLink(content: Content): boolean {
  return linkTarget(content) !== undefined;
}

/** Where `path` leads from the real folder `start`, given the content that `read` has at each path. */
export function followLinks(start: string, path: string, read: (path: string) => Content): string {
  let count = 0;
  const follow = (from: string, names: string): string =>
    names.split('/').reduce(
      (folder, name) => {
        const target = linkTarget(read(join(folder, name)));
        if (target && ++count > MOST_LINKS) throw new Failure(`${path}: its links form a loop.`);
        return target ? follow(folder, decodeName(target)) : join(folder, name);
      },
      isAbsolute(names) ? '/' : from,
    );
  return follow(start, path);
}
