import { resolve } from 'node:path';
import * as z from 'zod';
import { lstatOf } from '../../proposals/disk.ts';
import { Failure } from '../../proposals/errors.ts';
import { defineTool, type Tool } from '../agent/tool.ts';
import type { Finder } from '../files/finder.ts';
import type { Reader } from '../files/reader.ts';
import { editResult } from './edits.ts';

export function deleteFile(finder: Finder, reader: Reader): Tool {
  const { workspace } = finder;
  return defineTool({
    name: 'delete_file',
    kind: 'edit',
    description: 'Proposes to delete a file.',
    schema: z.object({ file_path: z.string() }),
    summarize: (args) => args.file_path,
    run({ file_path }) {
      const path = finder.resolve(file_path);
      if (lstatOf(resolve(workspace.project.cwd, file_path))?.isSymbolicLink()) {
        throw new Failure(
          `${file_path}: is a symbolic link, which only a command with in_place can remove.`,
        );
      }
      if (!workspace.read(path)) throw new Failure(`${file_path}: no such file.`);
      return editResult(
        workspace.name(path),
        reader.afterEdit(path, () => workspace.propose(path, { content: null })),
      );
    },
  });
}
