// What Emacs can send the agent. docs/protocol.md explains each.
import * as z from 'zod';
import { Failure } from '../../../base/errors.ts';
import { LIMITS } from '../../../base/limits.ts';
import { rewriteSchema } from '../../session/rewrite.ts';
import { buffers } from '../rpc.ts';

const text = z.string().optional();
const flag = z.boolean().optional();
const argument = z.object({
  name: z.string(),
  type: z.enum(['path', 'string', 'integer', 'places']),
  optional: flag,
});
const command = z.object({
  name: z.string().regex(/^[a-z][\w-]*$/i),
  description: z.string(),
  args: z.array(argument),
});
const focus = z.object({
  path: z.string(),
  line: z.int().optional(),
  column: z.int().optional(),
  region: z.object({ startLine: z.int(), endLine: z.int(), text: z.string() }).optional(),
});

/** The parameters of the agent's methods. */
export const PARAMS = {
  hello: z.object({
    apiKey: text,
    findsKeys: flag,
    hasTranscript: flag,
    commands: z.array(command),
  }),
  prompt: z.object({
    text: z.string(),
    echo: text,
    isUnshown: flag,
    confirmed: flag,
    remarks: z.array(z.string()).optional(),
    focus: focus.optional(),
    context: z.array(z.object({ name: z.string(), text: z.string() })).optional(),
    media: z
      .array(z.object({ mimeType: z.string(), data: z.string().max(LIMITS.mediaBytes) }))
      .optional(),
  }),
  rewrite: rewriteSchema,
  key: z.object({ apiKey: z.string() }),
  buffers: z.object({ buffers }),
  input: z.object({ data: z.string() }),
  resize: z.object({ columns: z.int().min(1), rows: z.int().min(1) }),
};

export type Params<Method extends keyof typeof PARAMS> = z.output<(typeof PARAMS)[Method]>;

/** The results of Emacs's methods. */
export const RESULTS = {
  command: z.object({ text: z.string() }),
  approve: z.object({
    choice: z.enum(['once', 'always', 'server', 'no']),
    reason: text,
    echo: text,
  }),
  findKey: z.object({ apiKey: text }),
};

/** The object in a line `[gemini-NAME:JSON]`, or undefined for any other line. */
export function parseLine(name: string, line: string): object | undefined {
  const opening = `[gemini-${name}:`;
  if (!line.startsWith(opening)) return undefined;
  try {
    return { ...(JSON.parse(line.slice(opening.length, -1)) as object) };
  } catch {
    // The parser's own words would quote the line, which may hold the key.
    throw new Failure('A message from Emacs is not JSON.', 'input');
  }
}
