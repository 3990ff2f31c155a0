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
    description: 'Reads several files at once.',
    schema: z.object({
      include: patterns.describe('Files, folders or glob patterns.'),
      paths: patterns.describe('Added to include.'),
      exclude: patterns,
      recursive: z.boolean().optional(),
      useDefaultExcludes: z
        .boolean()
        .optional()
        .describe('Skip node_modules, lock files and the like. Default true.'),
      respect_git_ignore: z.boolean().optional(),
    }),
    summarize: ({ paths = [], include = [] }) => [...paths, ...include].join(' '),
    run({ paths = [], include = [], respect_git_ignore: respectGit, ...selection }, { signal }) {
      if (paths.length + include.length === 0)
        throw new Failure('Name at least one file in include.');
      return readMany(finder, reader, {
        ...selection,
        include: [...paths, ...include],
        respectGit,
        signal,
      });
    },
  });
}
