import * as z from 'zod';
import { buffers, bytes } from '../rpc.ts';

const content = bytes.nullable();
const flag = z.boolean().optional();
const text = z.string().optional();
const names = z.array(z.string());

const choice = z.object({
  path: z.string(),
  verdict: z.enum(['accept', 'reject', 'later']),
  digest: z.string(),
  hunk: z.int().optional(),
  lines: z.object({ start: z.int(), end: z.int(), newStart: z.int(), newEnd: z.int() }).optional(),
  reason: text,
  overrule: flag,
  held: flag,
  sides: z
    .object({
      revision: z.number(),
      opened: content,
      own: content.optional(),
      file: content.optional(),
      proposal: content.optional(),
    })
    .optional(),
});

/** The parameters of each method of the review service. docs/protocol.md explains them. */
export const PARAMS = {
  common: z.object({ buffers: buffers.optional(), task: text }),
  hello: z.object({ protocol: z.int() }),
  reviews: z.object({
    known: z.array(z.string()).optional(),
    hunks: flag,
    quoted: flag,
    quick: flag,
    aside: flag,
    runsApart: flag,
    split: names.optional(),
  }),
  look: z.object({ ids: names }),
  remark: z.object({ name: z.string(), text: z.string(), ids: names, hunk: text }),
  dropRemarks: z.object({ ids: names }),
  keepChecked: z.object({ seconds: z.number(), isChoice: flag, isReviewing: flag }),
  check: z.object({
    seconds: z.number().optional(),
    choice: choice.optional(),
    taken: flag,
    again: flag,
    network: flag,
  }),
  marks: z.object({ paths: z.array(z.string()) }),
  words: z.object({ pairs: z.array(z.tuple([z.string(), z.string()])) }),
  line: z.object({ path: z.string(), line: z.int() }),
  open: z.object({ path: text }),
  decide: z.object({ choices: z.array(choice), step: z.number().optional() }),
  record: z.object({ step: z.number(), tickets: z.array(z.string()) }),
  carry: z.object({ before: bytes, after: bytes, own: bytes, proposal: bytes }),
  undo: z.object({ accept: z.number(), restored: z.array(z.string()) }),
  create: z.object({ request: z.string(), suffix: text, group: text, check: text }),
  rename: z.object({ name: z.string() }),
  log: z.object({ limit: z.int().optional() }),
  restore: z.object({ ids: z.array(z.string()), dryRun: flag }),
};

export type Params<Method extends keyof typeof PARAMS> = z.output<(typeof PARAMS)[Method]>;
