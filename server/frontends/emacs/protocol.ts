import * as z from 'zod';
import { Failure } from '../../../base/errors.ts';
import { LIMITS } from '../../../base/limits.ts';
import { describeIssue } from '../../config/files.ts';

const OPENING = '[gemini-message:';

const bytes = z.string().transform((text) => Buffer.from(text, 'base64'));
const buffers = z.array(
  z.object({ path: z.string(), content: bytes.optional(), charset: z.string().optional() }),
);
const argument = z.object({
  name: z.string(),
  type: z.enum(['path', 'string', 'integer', 'places']),
  optional: z.boolean().optional(),
});
const region = z.object({ startLine: z.int(), endLine: z.int(), text: z.string() });

const messageSchema = z.discriminatedUnion('type', [
  z.object({
    type: z.literal('hello'),
    protocol: z.int(),
    apiKey: z.string().optional(),
    findsKeys: z.boolean().optional(),
    hasTranscript: z.boolean().optional(),
    commands: z.array(
      z.object({
        name: z.string().regex(/^[a-z][\w-]*$/i),
        description: z.string(),
        args: z.array(argument),
      }),
    ),
  }),
  z.object({
    type: z.literal('prompt'),
    text: z.string(),
    echo: z.string().optional(),
    confirmed: z.boolean().optional(),
    focus: z
      .object({
        path: z.string(),
        line: z.int().optional(),
        column: z.int().optional(),
        region: region.optional(),
      })
      .optional(),
    context: z.array(z.object({ name: z.string(), text: z.string() })).optional(),
    media: z
      .array(z.object({ mimeType: z.string(), data: z.string().max(LIMITS.mediaBytes) }))
      .optional(),
  }),
  z.object({ type: z.literal('key'), apiKey: z.string() }),
  z.object({ type: z.literal('host-key'), number: z.int(), apiKey: z.string().optional() }),
  z.object({ type: z.literal('models'), id: z.int() }),
  z.object({
    type: z.literal('rewrite'),
    id: z.int(),
    name: z.string(),
    path: z.string().optional(),
    before: z.string(),
    passage: z.string().max(LIMITS.readChars),
    after: z.string(),
    rounds: z.array(z.object({ instruction: z.string(), result: z.string().optional() })).min(1),
  }),
  z.object({ type: z.literal('buffers'), buffers }),
  z.object({ type: z.literal('interrupt') }),
  z.object({ type: z.literal('answer'), number: z.int(), ok: z.boolean(), text: z.string() }),
  z.object({
    type: z.literal('approval'),
    id: z.string(),
    choice: z.enum(['once', 'always', 'server', 'no']),
    reason: z.string().optional(),
    echo: z.string().optional(),
  }),
  z.object({ type: z.literal('input'), data: z.string() }),
  z.object({ type: z.literal('resize'), columns: z.int().min(1), rows: z.int().min(1) }),
]);

export type Message = z.output<typeof messageSchema>;

/** The message that a line frames, or undefined for a plain line. One that is cut short fails. */
export function parseMessage(line: string): Message | undefined {
  if (!line.startsWith(OPENING)) return undefined;
  let value: unknown;
  try {
    value = JSON.parse(line.slice(OPENING.length, -1));
  } catch {
    // The parser's own words would quote the line, which may hold the key.
    throw new Failure('A message from Emacs is not JSON.', 'input');
  }
  const { data, error } = messageSchema.safeParse(value);
  if (error)
    throw new Failure(
      `A message from Emacs is malformed: ${error.issues.map(describeIssue).join('; ')}.`,
      'input',
    );
  return data;
}
