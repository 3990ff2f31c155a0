import { constants, readSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { isExecutable, tryLstat } from '../../base/disk.ts';
import { statEntry } from '../../base/entry.ts';
import { memoize } from '../../base/memo.ts';
import { ancestors } from '../../base/paths.ts';
import { withFile } from '../../base/pin.ts';
import { isTracked } from '../git.ts';
import type { CommandContext } from './command.ts';
import type { PathChange } from './view.ts';

/** Folders that only programs write to, by their names and by a file that they hold. */
const OUTPUT_FOLDER =
  /^(node_modules|__pycache__|CMakeFiles|autom4te\.cache|\.(deps|libs|gradle|tox|nox|next|nyc_output)|.*\.(egg-info|dSYM))$/;
const MARKERS = ['CACHEDIR.TAG', 'pyvenv.cfg', 'CMakeCache.txt', 'meson-private'];

const COMPILED = /\.(o|lo|a|la|so(\.\d+)*|dylib|py[co]|class|el[cn]|gc(da|no)|hi|beam|rlib)$/;
/** How an ELF or Mach-O program begins. */
const PROGRAM = new Set(['7f454c46', 'cffaedfe', 'cafebabe']);

/** The new files and folders among `changes` that look like what a build or an install leaves. */
export function findOutput(
  changes: PathChange[],
  { workspace, view, overrides, writer }: CommandContext,
): string[] {
  const { root } = workspace.project;
  const mayBuild = writer === 'program';
  const overridden = new Set([...overrides.keys()].flatMap((path) => ancestors(path)));
  const isInWorkspace = memoize((path) => overridden.has(path) || !!statEntry(path));
  const isNewRepository = (folder: string): boolean =>
    !!tryLstat(view.place(`${folder}/.git`)) && !tryLstat(`${folder}/.git`);
  const hasMarker = (folder: string): boolean =>
    MARKERS.some((name) =>
      tryLstat(`${isInWorkspace(folder) ? folder : view.place(folder)}/${name}`),
    );
  const isBuildFolder = (folder: string): boolean =>
    (OUTPUT_FOLDER.test(basename(folder)) || hasMarker(folder)) && !isTracked(folder, root);
  const isOutput = memoize(
    (folder) => isNewRepository(folder) || (mayBuild && isBuildFolder(folder)),
  );
  const output = new Set<string>();
  for (const { path, file } of changes) {
    if (!file || isInWorkspace(path)) continue;
    const folders = ancestors(dirname(path)).filter(({ length }) => length > root.length);
    const found =
      folders.findLast(isOutput) ?? (mayBuild && isCompiled(path, file) ? path : undefined);
    if (found) output.add(found);
  }
  return [...output];
}

function isCompiled(path: string, file: string): boolean {
  if (COMPILED.test(path)) return true;
  const stat = tryLstat(file);
  if (!stat?.isFile() || !isExecutable(stat.mode)) return false;
  const start = Buffer.alloc(4);
  withFile(file, constants.O_RDONLY, (fd) => readSync(fd, start));
  return PROGRAM.has(start.toString('hex'));
}
