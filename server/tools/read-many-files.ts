import * as z from 'zod';
import { Failure } from '../../base/errors.ts';
import { defineTool, type Tool } from '../agent/tool.ts';
import type { Finder } from '../files/finder.ts';
import { readMany } from '../files/read-many.ts';
import type { Reader } from '../files/reader.ts';

export function readManyFiles(finder: Finder, reader: Reader): Tool {
  const patterns = z.array(z.string()).optional();
  return defineTool({
    name: 'read_many_files',
    kind: 'read',
    description: 'Reads several files.',
    schema: z.object({
      include: patterns.describe('Files, folders or globs.'),
      exclude: patterns,
      recursive: z.boolean().optional(),
      useDefaultExcludes: z
        .boolean()
        .optional()
        .describe('False to read node_modules and lock files.'),
      respect_git_ignore: z.boolean().optional(),
    }),
    modernize: ({ paths, ...args }) =>
      paths ? { ...args, include: [paths, args.include ?? []].flat() } : args,
    summarize: ({ include = [] }) => include.join(' '),
    run({ include = [], respect_git_ignore: respectGit, ...selection }, { signal }) {
      if (include.length === 0) throw new Failure('Name at least one file in include.');
      return readMany(finder, reader, { ...selection, include, respectGit, signal });
    },
  });
}
