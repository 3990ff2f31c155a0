import { basename, dirname, join } from 'node:path';
import { listNames, tryLstat } from '../../base/disk.ts';
import { toLossyName } from '../../base/names.ts';

/** A name as a person reads it: in one normal form, and with one kind of space. */
function flatten(name: string): string {
  return toLossyName(name)
    .normalize('NFC')
    .replaceAll(/\p{Zs}/gu, ' ');
}

/**
 * `path`, with each part that does not exist replaced by the one name that looks the same. A model
 * cannot see a decomposed accent, or the narrow space in the name of a macOS screenshot.
 */
export function withLookAlikes(path: string): string {
  if (!/[^!-~]/.test(path) || tryLstat(path)) return path;
  const [folder, name] = [withLookAlikes(dirname(path)), basename(path)];
  const alike = listNames(folder).filter((other) => flatten(other) === flatten(name));
  return join(folder, alike.length === 1 ? (alike[0] ?? name) : name);
}
