import type { Stats } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { listNames, tryLstat } from './disk.ts';

// A file system that ignores case, as macOS's does, finds foo.ts when it is asked for Foo.ts. To
// propose that rename, they must be two names.

/** The folders that have shown that they tell cases apart. */
const caseSensitive = new Set<string>();

/** The path of the file that is found at `path`, if its name is spelt in another case. */
export function findOtherSpelling(path: string): string | undefined {
  const [folder, name] = [dirname(path), basename(path)];
  if (caseSensitive.has(folder)) return undefined;
  const other = name === name.toLowerCase() ? name.toUpperCase() : name.toLowerCase();
  if (other === name || !tryLstat(path)) return undefined;
  if (!tryLstat(`${folder}/${other}`)) return void caseSensitive.add(folder);
  const names = listNames(folder);
  const found = names.includes(name) ? undefined : names.find((one) => differOnlyInCase(one, name));
  return found && join(folder, found);
}

export function differOnlyInCase(a: string, b: string): boolean {
  return a !== b && a.toLowerCase() === b.toLowerCase();
}

export function lstatAsSpelt(path: string): Stats | undefined {
  return findOtherSpelling(path) ? undefined : tryLstat(path);
}
