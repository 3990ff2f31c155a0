import * as z from 'zod';
import { defineTool, type Tool } from '../agent/tool.ts';
import type { Finder } from '../files/finder.ts';
import { expandGlob } from '../files/read-many.ts';
import { listing } from './listing.ts';

export function glob(finder: Finder): Tool {
  return defineTool({
    name: 'glob',
    kind: 'read',
    description: 'Finds files by a glob such as src/**/*.ts.',
    schema: z.object({
      pattern: z.string().min(1),
      dir_path: z.string().optional(),
      case_sensitive: z.boolean().optional(),
      respect_git_ignore: z.boolean().optional(),
    }),
    oldNames: { path: 'dir_path' },
    summarize: (args) => args.pattern,
    async run({ pattern, dir_path, case_sensitive, respect_git_ignore: respectGit }, { signal }) {
      const folder = finder.resolveFolder(dir_path, respectGit);
      const search = { respectGit, signal };
      const paths = await expandGlob(finder, folder, pattern, !case_sensitive, search);
      const names = paths.map((path) => finder.workspace.name(path));
      return listing(names, 'files');
    },
  });
}
