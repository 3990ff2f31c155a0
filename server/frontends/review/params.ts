import * as z from 'zod';
import { Failure } from '../../../base/errors.ts';
import { describeIssue } from '../../config/files.ts';

const bytes = z.instanceof(Buffer);
const content = z.nullable(bytes);
const flag = z.optional(z.boolean());
const text = z.optional(z.string());

const choice = z.object({
  path: z.string(),
  verdict: z.enum(['accept', 'reject', 'later']),
  digest: z.string(),
  hunk: z.optional(z.int()),
  reason: text,
  overrule: flag,
  held: flag,
  sides: z.optional(
    z.object({
      revision: z.number(),
      opened: content,
      own: z.optional(content),
      file: z.optional(content),
      proposal: z.optional(content),
    }),
  ),
});

/** The parameters of each method of the review service. docs/protocol.md explains them. */
const PARAMS = {
  common: z.object({
    step: z.optional(z.number()),
    buffers: z.optional(
      z.array(z.object({ path: z.string(), content: z.optional(bytes), charset: text })),
    ),
  }),
  reviews: z.object({
    known: z.optional(z.array(z.string())),
    hunks: flag,
    quoted: flag,
    quick: flag,
    aside: flag,
  }),
  marks: z.object({ paths: z.array(z.string()) }),
  words: z.object({ pairs: z.array(z.tuple([z.string(), z.string()])) }),
  line: z.object({ path: z.string(), line: z.int() }),
  open: z.object({ path: text }),
  decide: z.object({ choices: z.array(choice) }),
  record: z.object({ step: z.number(), tickets: z.array(z.string()) }),
  carry: z.object({ before: bytes, after: bytes, own: bytes, proposal: bytes }),
  undo: z.object({ accept: z.number(), restored: z.array(z.string()) }),
  log: z.object({ limit: z.optional(z.int()) }),
  restore: z.object({ ids: z.array(z.string()), dryRun: flag }),
};

export function checkParams<Name extends keyof typeof PARAMS>(
  name: Name,
  params: unknown,
): z.output<(typeof PARAMS)[Name]> {
  const { data, error } = PARAMS[name].safeParse(params, { jitless: true });
  if (!error) return data as z.output<(typeof PARAMS)[Name]>;
  throw new Failure(
    `The request is malformed: ${error.issues.map(describeIssue).join('; ')}.`,
    'input',
  );
}
