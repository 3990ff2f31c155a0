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
      start_line: z.int().min(1).optional(),
      end_line: z.int().min(1).optional().describe('Inclusive.'),
    }),
    oldNames: { absolute_path: 'file_path', path: 'file_path' },
    // `offset` is counted from 0.
    modernize: ({ offset, limit, ...args }) => ({
      ...(isGiven(offset) && { start_line: Number(offset) + 1 }),
      ...(isGiven(limit) && {
        end_line: (Number(args.start_line) - 1 || Number(offset) || 0) + Number(limit),
      }),
      ...args,
    }),
    summarize: (args) => args.file_path,
    run: (args) => reader.read(finder.resolve(args.file_path), args.start_line, args.end_line),
  });
}
