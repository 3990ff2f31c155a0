import { join } from 'node:path';
import * as z from 'zod';
import { listNames, tryStat } from '../../base/disk.ts';
import { tryTo } from '../../base/errors.ts';
import { defineTool, type Tool } from '../agent/tool.ts';
import { type Finder, globTest } from '../files/finder.ts';
import { findScope } from '../files/scope.ts';
import { listing } from './listing.ts';

export function listDirectory(finder: Finder): Tool {
  return defineTool({
    name: 'list_directory',
    kind: 'read',
    description: 'Lists a folder. Subfolders end with /.',
    schema: z.object({
      dir_path: z.string(),
      ignore: z.array(z.string()).optional().describe('Globs.'),
      file_filtering_options: z.object({ respect_git_ignore: z.boolean().optional() }).optional(),
    }),
    oldNames: { path: 'dir_path' },
    summarize: (args) => args.dir_path,
    async run({ dir_path, ignore = [], file_filtering_options: options }, { signal }) {
      const { kept } = finder.workspace;
      const respectGit = options?.respect_git_ignore;
      const folder = finder.resolveFolder(dir_path, respectGit);
      const entries = new Map<string, boolean>();
      for (const name of listNames(folder))
        if (!kept.hides(join(folder, name))) entries.set(name, isFolder(join(folder, name)));
      for (const name of kept.hasFolder(folder) ? listNames(kept.place(folder)) : [])
        entries.set(name, isFolder(kept.place(join(folder, name))));
      for (const [path, content] of finder.overridesIn(folder)) {
        const [name = '', ...below] = path.slice(folder.length + 1).split('/');
        if (content) entries.set(name, below.length > 0);
        else if (below.length === 0) entries.delete(name);
      }
      const { isHidden } = await findScope(finder, folder, { respectGit, signal });
      const isUnwanted = globTest(ignore);
      const shown = [...entries].filter(
        ([name, isSubfolder]) => !isUnwanted(name) && !isHidden(join(folder, name), isSubfolder),
      );
      return listing(
        shown.map(([name, isSubfolder]) => (isSubfolder ? `${name}/` : name)).toSorted(),
        'entries',
      );
    },
  });
}

/** A link that loops, or that leads where we may not look, is listed as a file. */
function isFolder(path: string): boolean {
  return tryTo(() => tryStat(path))?.isDirectory() ?? false;
}
