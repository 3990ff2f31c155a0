import * as z from 'zod';
import { checkSize } from '../../base/disk.ts';
import { withLf } from '../../proposals/text/format.ts';
import { defineTool, type Tool } from '../agent/tool.ts';
import type { Finder } from '../files/finder.ts';
import type { Reader } from '../files/reader.ts';
import { proposeEdit, refusePlaceholders } from './edits.ts';

export function writeFile(finder: Finder, reader: Reader): Tool {
  const { workspace } = finder;
  return defineTool({
    name: 'write_file',
    kind: 'edit',
    description: 'Creates a file, or overwrites one that you have read all of.',
    schema: z.object({ file_path: z.string(), content: z.string() }),
    summarize: (args) => args.file_path,
    run({ file_path, content }) {
      const path = finder.resolve(file_path);
      const name = workspace.name(path);
      checkSize(name, content.length);
      return proposeEdit(reader, path, (original) => {
        if (!original?.text) return content.toWellFormed();
        reader.requireRead(path);
        refusePlaceholders(name, original.text, content);
        const text = content.replaceAll('\r\n', '\n').toWellFormed();
        // The final newline, or its lack, stays as it was found.
        const ending = withLf(original.text).endsWith('\n') ? '\n' : '';
        return text && text.replace(/\n$/, '') + ending;
      });
    },
  });
}
