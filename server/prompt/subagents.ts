import { basename } from 'node:path';
import * as z from 'zod';
import type { Tool } from '../agent/tool.ts';
import { findFiles, loadEach, type Warn } from '../config/files.ts';

export interface Subagent {
  name: string;
  description: string;
  /** Where it is defined, unless in a program. */
  file?: string;
  instructions: (prompt: string) => Promise<string> | string;
  /** The parent's tools that it may use, by name or wildcard. By default, all. */
  tools?: string[];
  /** Tools that only it has. */
  ownTools?: Tool[];
  model?: string;
  temperature?: number;
  maxTurns?: number;
  timeoutMinutes?: number;
}

// Strict, because a misspelt `tools` would give it every tool.
const fieldsSchema = z.lazy(() =>
  z.strictObject({
    name: z.string().regex(/^[a-z\d_-]+$/, 'expected lower-case letters, digits, - and _'),
    description: z.string(),
    kind: z.literal('local', 'gemini-emacs has only local subagents').optional(),
    display_name: z.string().optional(),
    tools: z.array(z.string()).optional(),
    model: z.string().optional(),
    temperature: z.number().optional(),
    max_turns: z.int().positive().optional(),
    timeout_mins: z.number().positive().optional(),
    mcp_servers: z
      .never('gemini-emacs has no servers for a subagent alone; put them in the settings')
      .optional(),
  }),
);

/** The subagents in `folders`, in order. */
export async function loadSubagents(folders: string[], warn: Warn): Promise<Subagent[]> {
  const files = folders
    .flatMap((folder) => findFiles(folder, '.md'))
    .filter((path) => !basename(path).startsWith('_'));
  if (files.length === 0) return [];
  const { readFrontMatter } = await import('../config/front-matter.ts');
  return loadEach(files, warn, (path) => {
    const { fields, body } = readFrontMatter(path, fieldsSchema, warn);
    const model = fields.model === 'inherit' ? undefined : fields.model;
    return {
      ...fields,
      model,
      file: path,
      instructions: () => body,
      maxTurns: fields.max_turns,
      timeoutMinutes: fields.timeout_mins,
    };
  });
}
