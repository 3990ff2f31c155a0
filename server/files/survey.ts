import { basename, dirname, join } from 'node:path';
import { makeStamp, tryStat } from '../../base/disk.ts';
import { ancestors, isInside } from '../../base/paths.ts';
import { listTrackedIgnored } from '../../proposals/git.ts';
import type { IgnoreTest } from '../../proposals/ignore.ts';
import { readConfigText } from '../config/files.ts';
import type { Finder, Search } from './finder.ts';
import { ripgrep } from './ripgrep.ts';

/** All that a listing or a search must know of a folder, besides what ripgrep finds on disk. */
export interface Survey {
  isHidden: IgnoreTest;
  /** Files that git ignores, and ripgrep skips, but that are tracked or let in by a `!` line. */
  skipped: string[];
  /** Where commands have left files for this folder, if those are to be seen. */
  keptFolder?: string;
}

/** The tracked files that git's rules match, by project, with the stamp that they hold for. */
const tracked = new Map<string, { stamp: string; paths: string[] }>();

/** Emacs's auto-save files are left out of searches. A glob for them would slow ripgrep. */
export function isAutoSave(path: string): boolean {
  return path.endsWith('#') && basename(path).startsWith('#');
}

export async function survey(finder: Finder, target: string, search: Search): Promise<Survey> {
  const { kept, project } = finder.workspace;
  const { respectGit = true, signal } = search;
  const isIgnored = finder.hiddenIn(target, respectGit);
  const isForbidden = finder.hiddenIn(target, false);
  const letIn = respectGit ? await listLetIn(finder, signal) : [];
  const skipped = [
    ...(respectGit ? findTracked(project.root) : []).filter((path) => !isForbidden(path)),
    ...letIn.filter((path) => !isIgnored(path)),
  ].filter((path) => isInside(target, path) && tryStat(path)?.isFile());
  const shown = new Set(skipped.flatMap((path) => ancestors(path)));
  // From the root, a search would otherwise go through every build and install.
  const seesKept = !respectGit || finder.isOutput(target);
  return {
    skipped,
    isHidden: (path, isFolder) => !shown.has(path) && isIgnored(path, isFolder),
    keptFolder: seesKept && kept.hasFolder(target) ? kept.place(target) : undefined,
  };
}

/** The visible files below `folder` whose paths from it pass `wanted`, sorted. */
export async function findFiles(
  finder: Finder,
  folder: string,
  wanted: (name: string) => boolean,
  search: Search = {},
): Promise<string[]> {
  const { workspace } = finder;
  const { isHidden, skipped, keptFolder } = await survey(finder, folder, search);
  const found = new Set<string>();
  const add = async (from: string, filter: string[], skip: IgnoreTest): Promise<void> => {
    for await (const names of ripgrep(
      ['--files', '--null', ...filter],
      from,
      '\0',
      search.signal,
    )) {
      for (const path of names.filter((name) => wanted(name)).map((name) => `${folder}/${name}`))
        if (!skip(path)) found.add(path);
    }
  };
  const { kept } = workspace;
  const isSkipped = (path: string): boolean => kept.hides(path) || isAutoSave(path);
  if (tryStat(folder))
    await add(folder, finder.ripgrepFilter(folder, search.respectGit), isSkipped);
  if (keptFolder) await add(keptFolder, ['--hidden', '--no-ignore'], (path) => !kept.file(path));
  const others = skipped.map((path) => [path, !kept.hides(path)] as const);
  for (const [path, exists] of [...others, ...finder.overridesIn(folder)]) {
    if (exists && wanted(path.slice(folder.length + 1))) found.add(path);
    else found.delete(path);
  }
  return [...found].filter((path) => !isHidden(path)).toSorted();
}

function findTracked(root: string): string[] {
  const stamp = ['.git', '.git/index', '.gitignore']
    .map((name) => makeStamp(tryStat(join(root, name))))
    .join();
  if (tracked.get(root)?.stamp !== stamp)
    tracked.set(root, { stamp, paths: listTrackedIgnored(root) });
  return tracked.get(root)?.paths ?? [];
}

async function listLetIn(finder: Finder, signal?: AbortSignal): Promise<string[]> {
  const paths: string[] = [];
  for (const { file, folder } of finder.listIgnoreFiles(finder.workspace.project.root)) {
    const patterns = readConfigText(file)?.match(/(?<=^!).*\S/gm) ?? [];
    // A pattern with a slash only at its end matches at any depth.
    const globs = patterns
      .map((one) => one.replace(/\/$/, ''))
      .flatMap((one) => [one, dirname(one) === '.' ? `**/${one}/**` : `${one}/**`]);
    if (globs.length === 0) continue;
    const args = [
      '--files',
      '--null',
      '--hidden',
      '--no-ignore',
      ...globs.map((one) => `--glob=${one}`),
    ];
    for await (const names of ripgrep(args, folder, '\0', signal))
      for (const name of names) paths.push(join(folder, name));
  }
  return paths;
}
