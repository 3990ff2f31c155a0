import { removeTree } from '../../base/disk.ts';
import { digest, isInside } from '../../base/paths.ts';
import { identifyFolder, type Project } from '../../base/project.ts';
import type { Records } from './records.ts';
import type { Proposal, Run } from './types.ts';

/** The record that says which folder a spool is about. With it, a renamed project finds its state. */
interface Home {
  root: string;
  identity?: string;
}

/** Stores the project's folder, if that has changed. Call it in a step that stores a proposal. */
export function noteHome(records: Records, { root }: Project): void {
  const [home, identity] = [records.get('home') as Home | undefined, identifyFolder(root)];
  if (home?.root !== root || home.identity !== identity) records.write('home', { root, identity });
}

/** If the project's folder has been renamed, gives every record its new paths, in one step. */
export function followProject(records: Records, project: Project, tasks: string[]): void {
  const findOldRoot = (): string | undefined => {
    const { root } = (records.get('home') as Home | undefined) ?? project;
    return root === project.root ? undefined : root;
  };
  if (!findOldRoot()) return;
  records.locked(() => {
    const old = findOldRoot();
    if (!old) return;
    const move = (path?: string): string | undefined =>
      path && isInside(old, path) ? project.root + path.slice(old.length) : path;
    const own = tasks.flatMap((task) => ['pending', 'runs', 'outcomes'].map((one) => task + one));
    for (const folder of ['journal', 'held', ...own]) {
      for (const name of records.names(folder)) {
        const record = records.read(`${folder}/${name}`) as Partial<Proposal & Run>;
        const [path, restsOn] = [move(record.path), move(record.restsOn)];
        const entries = Object.entries(record.files ?? {}).map(([file, sum]) => [move(file), sum]);
        const files: unknown = record.files && Object.fromEntries(entries);
        records.remove(`${folder}/${name}`);
        const newName = folder.endsWith('pending') ? digest(path ?? '') : name;
        const moved = { ...record, path, restsOn, files, folder: move(record.folder) };
        records.write(`${folder}/${newName}`, moved);
      }
    }
    noteHome(records, project);
    // Builds are full of the old path, and can be made again.
    removeTree(`${project.state}/previews`);
  });
}
