import { type Content, walk } from '../../base/disk.ts';
import { tryReadEntry } from '../../base/entry.ts';
import { LIMITS } from '../../base/limits.ts';
import { listStaged, listUnstaged, readBlob } from '../git.ts';
import { ignoreTest } from '../ignore.ts';

/** What a file held at some earlier time. One that is not known is taken to have been missing. */
export type Baseline = (path: string) => Content;

/**
 * Remembers the project's files as they are now, to merge with later. Git has most of them
 * already, so only those that differ from its index are read.
 */
export function takeBaseline(root: string): Baseline {
  const blobs = listStaged(root);
  const isIgnored = ignoreTest(root, { git: true });
  const paths = blobs ? listUnstaged(root) : walk(root, (folder) => !isIgnored(folder, true));
  const contents = new Map<string, Content>();
  let room: number = LIMITS.baselineBytes;
  for (const path of paths) {
    blobs?.delete(path);
    if (room < 0 || contents.size === LIMITS.baselineFiles) {
      if (blobs) continue;
      break;
    }
    const content = tryReadEntry(path) ?? null;
    room -= content?.length ?? 0;
    contents.set(path, content);
  }
  return (path) => {
    const blob = blobs?.get(path);
    return blob ? readBlob(root, blob) : (contents.get(path) ?? null);
  };
}
