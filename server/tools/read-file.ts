import * as z from 'zod';
import { defineTool, type Tool } from '../agent/tool.ts';
import type { Finder } from '../files/finder.ts';
import type { Reader } from '../files/reader.ts';

const isGiven = (value: unknown): boolean => (value ?? '') !== '';

export function readFile(finder: Finder, reader: Reader): Tool {
  return defineTool({
    name: 'read_file',
    kind: 'read',
    description: 'Reads a text file (2000 lines at a time), an image or a PDF.',
    schema: z.object({
      file_path: z.string(),
      start_line: z.int().min(0).optional().describe('From 1.'),
      end_line: z.int().optional().describe('Inclusive.'),
    }),
    oldNames: { absolute_path: 'file_path', path: 'file_path' },
    // Gemini CLI once took `offset`, counted from 0, and `limit`.
    modernize: ({ offset, limit, ...args }) => ({
      ...(isGiven(offset) && { start_line: Number(offset) + 1 }),
      ...(isGiven(limit) && {
        end_line: (Number(args.start_line) - 1 || Number(offset) || 0) + Number(limit),
      }),
      ...args,
    }),
    summarize: (args) => args.file_path,
    // Models write 0 for the start of a file, and 0 or -1 for its end.
    run: ({ file_path, start_line, end_line = 0 }) =>
      reader.read(finder.resolve(file_path), start_line || 1, end_line > 0 ? end_line : undefined),
  });
}
