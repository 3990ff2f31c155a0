// The user's own changes as git sees them, for a model to read.
import { relative } from 'node:path';
import { isUnreadableEntry, readEntry } from '../../base/entry.ts';
import { readHead, requireGit } from '../git.ts';
import { readableDiff } from '../text/unified.ts';

/** The hunks of each file that `git diff` finds for `args`, by its name from `root`. */
export function diffFiles(root: string, ...args: string[]): Map<string, string> {
  const diff = ['diff', '--no-color', '--no-ext-diff', '--no-textconv', '--no-renames', ...args];
  const names = requireGit(root, [...diff, '--name-only', '-z', '--']).split('\0');
  const readHunks = (name: string): string =>
    requireGit(root, [...diff, '--', `:(literal)${name}`]).replace(/^[^]*?(?=^@@|$(?![^]))/m, '');
  return new Map(names.filter(Boolean).map((name) => [name, readHunks(name)]));
}

/**
 * What is not committed, new files included. With a `branch`, what that has and this one lacks; or,
 * if this one was made from it and has more of its own, that.
 */
export function diffChanges(root: string, context: number, branch?: string): Map<string, string> {
  const diff = (range: string): Map<string, string> => diffFiles(root, `-U${context}`, range);
  if (branch) {
    const isRange = branch.includes('..');
    const theirs = diff(isRange ? branch : `HEAD...${branch}`);
    return isRange || theirs.size > 0 ? theirs : diff(`${branch}...HEAD`);
  }
  const hasHead = readHead(root) !== undefined;
  const flags = ['-z', '--others', '--exclude-standard', ...(hasHead ? [] : ['--cached'])];
  const fresh = requireGit(root, ['ls-files', ...flags])
    .split('\0')
    .map((name) => `${root}/${name}`)
    .filter((path) => !path.endsWith('/') && !isUnreadableEntry(path))
    .map((path) => [relative(root, path), readableDiff(null, readEntry(path))] as const);
  return new Map([...(hasHead ? diff('HEAD') : []), ...fresh]);
}
