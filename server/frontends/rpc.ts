// Calls and their answers, in the envelope of JSON-RPC 2.0. Framing is left to the caller.
import * as z from 'zod';
import { errorMessage, Failure } from '../../base/errors.ts';
import { Outdated } from '../../proposals/review/choice.ts';
import { describeIssue } from '../config/files.ts';
import { EMACS_PROTOCOL } from '../version.ts';

/** JSON-RPC's own error codes, and ours. */
export const CODE = { parse: -32700, method: -32601, params: -32602, failed: 1, outdated: 2 };

export type Id = number | string | null;

/** A call has a `method`, and an `id` unless it wants no answer. An answer has that `id`. */
export interface Envelope {
  id?: Id;
  method?: string;
  params?: unknown;
  result?: unknown;
  error?: { code: number; message: string };
}

export type Methods = Record<string, (params: unknown) => unknown>;

/** A file's content, which travels in base64. */
export const bytes = z.string().transform((text) => Buffer.from(text, 'base64'));

export const buffers = z.array(
  z.object({ path: z.string(), content: bytes.optional(), charset: z.string().optional() }),
);

export function check<Value>(schema: z.ZodType<Value>, value: unknown): Value {
  const { data, error } = schema.safeParse(value);
  if (!error) return data;
  const issues = error.issues.map(describeIssue).join('; ');
  throw new Failure(`The request is malformed: ${issues}.`, 'input');
}

/** A method that runs only if its parameters fit `schema`. */
export function defineMethod<Params>(
  schema: z.ZodType<Params>,
  run: (params: Params) => unknown,
): Methods[string] {
  return (params) => run(check(schema, params));
}

/** Throws unless an editor's `protocol` is the one that we `expected`. */
export function requireProtocol(protocol: unknown, expected: number = EMACS_PROTOCOL): void {
  if (protocol === expected) return;
  throw new Failure(
    `This program speaks protocol ${expected} and the Emacs package does not. Install both from one release.`,
  );
}

/** Our end of a connection, over which both sides can call. */
export class Connection {
  readonly #waiting = new Map<Id | undefined, (answer: Envelope) => void>();
  #lastId = 0;

  constructor(private readonly send: (message: Envelope) => void) {}

  /** Gives the result, or throws the other side's error. An abort is passed on as `cancel`. */
  call(method: string, params: object, signal: AbortSignal): Promise<unknown> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const id = ++this.#lastId;
      const cancel = (): void => {
        this.#waiting.delete(id);
        this.send({ method: 'cancel', params: { id } });
        reject(signal.reason as Error);
      };
      signal.addEventListener('abort', cancel);
      this.#waiting.set(id, ({ result, error }) => {
        this.#waiting.delete(id);
        signal.removeEventListener('abort', cancel);
        if (error) reject(new Failure(`Emacs refused: ${error.message}`));
        else resolve(result ?? {});
      });
      this.send({ id, method, params });
    });
  }

  /** Runs a call, or passes on an answer. It throws only for a call that has no id to answer. */
  async receive(message: Envelope, methods: Methods): Promise<void> {
    const { id, method, params } = message;
    if (method === undefined) return this.#waiting.get(id)?.(message);
    const run = Object.hasOwn(methods, method) ? methods[method] : undefined;
    try {
      if (!run) throw new Failure(`There is no method ${method}.`);
      const result = await run(params ?? {});
      if (id !== undefined) this.send({ id, result: result ?? {} });
    } catch (error) {
      if (id === undefined) throw error;
      const code = run ? findCode(error) : CODE.method;
      this.send({ id, error: { code, message: errorMessage(error) } });
    }
  }
}

function findCode(error: unknown): number {
  if (error instanceof Outdated) return CODE.outdated;
  return error instanceof Failure && error.kind === 'input' ? CODE.params : CODE.failed;
}
