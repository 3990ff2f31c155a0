import * as z from 'zod';
import { defineTool, type Tool } from '../agent/tool.ts';
import type { Finder } from '../files/finder.ts';
import type { Reader } from '../files/reader.ts';
import { editResult } from './edits.ts';

export function deleteFile(finder: Finder, reader: Reader): Tool {
  const { workspace } = finder;
  return defineTool({
    name: 'delete_file',
    kind: 'edit',
    description: 'Deletes a file.',
    schema: z.object({ file_path: z.string() }),
    summarize: (args) => args.file_path,
    run({ file_path }) {
      const path = finder.resolveEntry(file_path);
      if (!workspace.see(path)) throw reader.describeMissing(path);
      const isPending = reader.trackEdit(path, () => workspace.write(path, null));
      return editResult(workspace, path, isPending);
    },
  });
}
