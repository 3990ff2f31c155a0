import { createHash } from 'node:crypto';
import { existsSync, readlinkSync, realpathSync } from 'node:fs';
import { basename, dirname, join, resolve, sep } from 'node:path';
import { tryLstat } from './disk.ts';
import { unlessMissing } from './errors.ts';
import { decodeName, encodeName, rawPath } from './names.ts';

export type Environment = Record<string, string | undefined>;

/** `path` and the folders above it, nearest first. */
export function ancestors(path: string): string[] {
  const parent = dirname(path);
  return parent === path ? [path] : [path, ...ancestors(parent)];
}

/** Resolves every link in `path`, whose end need not exist. */
export function realPath(path: string): string {
  const raw = rawPath(path);
  // Asking first is much cheaper than an exception, and a new file's path comes here often.
  const exists = existsSync(raw);
  const isBrokenLink = !exists && tryLstat(path)?.isSymbolicLink();
  // Links that form a loop throw here.
  const real = (exists || isBrokenLink) && unlessMissing(() => realpathSync.native(raw, 'buffer'));
  if (real) return decodeName(real);
  const parent = realPath(dirname(path));
  if (isBrokenLink) return realPath(resolve(parent, decodeName(readlinkSync(raw, 'buffer'))));
  // Two spellings of the same bytes must not become two proposals.
  return join(parent, decodeName(encodeName(basename(path))));
}

/** Whether `path` is `folder` or lies below it. */
export function isInside(folder: string, path: string): boolean {
  return path === folder || path.startsWith(folder.endsWith(sep) ? folder : folder + sep);
}

export function digest(data: string | Buffer): string {
  return createHash('sha256').update(data).digest('hex');
}
