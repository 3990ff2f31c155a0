import * as z from 'zod/mini';
import { Failure } from '../../../base/errors.ts';

const { optional } = z;
const bytes = z.instanceof(Buffer);
const content = z.nullable(bytes);
const flag = optional(z.boolean());
const text = optional(z.string());
const permissions = optional(z.object({ mode: optional(z.int()), executable: flag }));

const choice = z.object({
  path: z.string(),
  verdict: z.enum(['accept', 'reject', 'later']),
  digest: z.string(),
  hunk: optional(z.int()),
  reason: text,
  overrule: flag,
  held: flag,
  sides: optional(
    z.object({
      revision: z.number(),
      opened: content,
      own: optional(content),
      file: optional(content),
      proposal: optional(content),
    }),
  ),
});

const edit = z.object({
  path: z.string(),
  revision: z.number(),
  merged: content,
  before: content,
  after: content,
  permissions,
  old: permissions,
  remaining: optional(content),
  rejected: flag,
  reason: text,
  discarded: optional(bytes),
});

/** The parameters of each method of the review service. docs/protocol.md explains them. */
const PARAMS = {
  common: z.object({
    step: optional(z.number()),
    buffers: optional(
      z.array(z.object({ path: z.string(), content: optional(bytes), charset: text })),
    ),
  }),
  reviews: z.object({ known: optional(z.array(z.string())), hunks: flag, quick: flag }),
  open: z.object({ path: text }),
  decide: z.object({ choices: z.array(choice) }),
  record: z.object({ step: z.number(), tickets: z.array(z.string()) }),
  ticket: edit,
  carry: z.object({ before: bytes, after: bytes, own: bytes, proposal: bytes }),
  undo: z.object({ accept: z.number(), restored: z.array(z.string()) }),
  log: z.object({ limit: optional(z.int()) }),
  restore: z.object({ ids: z.array(z.string()), dryRun: flag }),
};

export function checkParams<Name extends keyof typeof PARAMS>(
  name: Name,
  params: unknown,
): z.output<(typeof PARAMS)[Name]> {
  const { data, error } = z.safeParse(PARAMS[name], params);
  if (!error) return data as z.output<(typeof PARAMS)[Name]>;
  const places = error.issues.map(({ path }) => path.join('.') || 'params');
  throw new Failure(`The request has a missing or wrong ${places.join(', ')}.`, 'input');
}
