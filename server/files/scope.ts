import { dirname, join } from 'node:path';
import { tryStat } from '../../base/disk.ts';
import { ancestors, isInside } from '../../base/paths.ts';
import { listTrackedIgnored } from '../../proposals/git.ts';
import type { IgnoreTest } from '../../proposals/ignore.ts';
import { readConfigText } from '../config/files.ts';
import type { Finder, SearchOptions } from './finder.ts';
import { listFiles, UNFILTERED } from './ripgrep.ts';

/** What must be taken from and added to ripgrep's results, to give what the model may see. */
interface Scope {
  isHidden: IgnoreTest;
  /** Files that ripgrep skips as ignored, but that git tracks or a `!` line un-ignores. */
  extraFiles: string[];
  /** The folder with what commands built or installed here, if that is to be searched too. */
  keptFolder?: string;
}

export async function findScope(
  finder: Finder,
  target: string,
  search: SearchOptions,
): Promise<Scope> {
  const { kept, project } = finder.workspace;
  const { respectGit = true, signal } = search;
  const isIgnored = finder.hiddenIn(target, respectGit);
  const isAlwaysHidden = finder.hiddenIn(target, false);
  const unignored = respectGit ? await listUnignored(finder, signal) : [];
  const extraFiles = [
    ...(respectGit ? listTrackedIgnored(project.root) : []).filter((path) => !isAlwaysHidden(path)),
    ...unignored.filter((path) => !isIgnored(path)),
  ].filter((path) => isInside(target, path) && tryStat(path)?.isFile());
  const shown = new Set(extraFiles.flatMap((path) => ancestors(path)));
  // Built files are searched only on request, or each search would go through node_modules.
  const seesKept = !respectGit || finder.isOutput(target);
  return {
    extraFiles,
    isHidden: (path, isFolder) => !shown.has(path) && isIgnored(path, isFolder),
    keptFolder: seesKept && kept.hasFolder(target) ? kept.place(target) : undefined,
  };
}

/** The visible files below `folder` whose paths from it pass `wanted`, sorted. */
export async function findVisibleFiles(
  finder: Finder,
  folder: string,
  wanted: (name: string) => boolean,
  search: SearchOptions = {},
): Promise<string[]> {
  const { kept } = finder.workspace;
  const { isHidden, extraFiles, keptFolder } = await findScope(finder, folder, search);
  const found = new Set<string>();
  const add = async (from: string, filter: string[], skip: IgnoreTest): Promise<void> => {
    for (const name of await listFiles(['--files', ...filter], from, search.signal))
      if (wanted(name) && !skip(`${folder}/${name}`)) found.add(`${folder}/${name}`);
  };
  if (tryStat(folder))
    await add(folder, finder.ripgrepFilter(folder, search.respectGit), (path) => kept.hides(path));
  if (keptFolder) await add(keptFolder, UNFILTERED, (path) => !kept.file(path));
  const others = extraFiles.map((path) => [path, !kept.hides(path)] as const);
  for (const [path, exists] of [...others, ...finder.overridesIn(folder)]) {
    if (exists && wanted(path.slice(folder.length + 1))) found.add(path);
    else found.delete(path);
  }
  return [...found].filter((path) => !isHidden(path)).toSorted();
}

/** The files that a `!` line in .geminiignore matches. ripgrep's filter knows only git's rules. */
async function listUnignored(finder: Finder, signal?: AbortSignal): Promise<string[]> {
  const found: string[][] = [];
  for (const { file, folder } of finder.listIgnoreFiles(finder.workspace.project.root)) {
    const patterns = readConfigText(file)?.match(/(?<=^!).*\S/gm) ?? [];
    // A pattern with a slash only at its end matches at any depth.
    const globs = patterns
      .map((one) => one.replace(/\/$/, ''))
      .flatMap((one) => [one, dirname(one) === '.' ? `**/${one}/**` : `${one}/**`])
      .map((one) => `--glob=${one}`);
    if (globs.length === 0) continue;
    const names = await listFiles(['--files', ...UNFILTERED, ...globs], folder, signal);
    found.push(names.map((name) => join(folder, name)));
  }
  return found.flat();
}
