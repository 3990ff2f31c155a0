import { closeSync, constants, openSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { rawPath } from './names.ts';

// A command may be running in a folder that we work in, and could swap a part of it for a link that
// leads us out. On Linux, an open folder has a name that nothing can redirect.

/** Calls `use` with a name for the folder at `path`. Throws if that is a link. */
export function withFolder<T>(path: string, use: (pinned: string) => T): T {
  const fd = openSync(rawPath(path), constants.O_DIRECTORY | constants.O_NOFOLLOW);
  try {
    return use(process.platform === 'linux' ? `/proc/self/fd/${fd}` : path);
  } finally {
    closeSync(fd);
  }
}

/** Calls `use` with a name for `path`. Throws if a folder between `top` and it is a link. */
export function withPinned<T>(top: string, path: string, use: (pinned: string) => T): T {
  const folder = dirname(path);
  if (folder.length <= top.length) return use(path);
  return withPinned(top, folder, (outer) =>
    withFolder(outer, (pinned) => use(`${pinned}/${basename(path)}`)),
  );
}

/** Calls `use` with the file at `path` open. Throws if that is a link, and never waits for a pipe. */
export function withFile<T>(path: string, flags: number, use: (fd: number) => T): T {
  const fd = openSync(rawPath(path), flags | constants.O_NOFOLLOW | constants.O_NONBLOCK, 0o600);
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}
