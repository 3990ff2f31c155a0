// Editors that were written for protocol 1 have a message or a hook of its own for each call and
// each answer. This translates those to and from the envelope of rpc.ts.
import * as z from 'zod';
import { check, CODE, type Envelope, type Id } from '../rpc.ts';

const messageSchema = z.looseObject({
  type: z.string(),
  id: z.union([z.int(), z.string()]).optional(),
  number: z.int().optional(),
});

export class Protocol1 {
  /** The ids of the calls of `command`. The editor answers the nth by its number. */
  readonly #commands: (Id | undefined)[] = [];
  readonly #approvals = new Set<unknown>();

  constructor(private readonly hook: (name: string, payload: object) => void) {}

  toEnvelope(message: object): Envelope {
    const { type, id, number = 0, ...fields } = check(messageSchema, message);
    switch (type) {
      case 'answer': {
        const error = fields.ok ? undefined : { code: CODE.failed, message: String(fields.text) };
        return { id: this.#commands[number - 1], result: fields, error };
      }
      case 'approval':
        this.#settle(Number(id));
        return { id: Number(id), result: fields };
      case 'host-key':
        return { id: number, result: fields };
      default:
        return { id, method: type, params: fields };
    }
  }

  send({ id, method, params, result, error }: Envelope): void {
    switch (method) {
      case 'command':
        // The editor acts on the hook `emacs-command`, which comes with each of these.
        return void this.#commands.push(id);
      case 'approve':
        this.#approvals.add(id);
        return this.hook('approval', { id: String(id), ...(params as object) });
      case 'findKey':
        return this.hook('key-wanted', { number: id, ...(params as object) });
      case 'cancel':
        return this.#settle((params as Envelope).id);
      default:
        return this.hook('answer', { id, ...(result as object), error: error?.message });
    }
  }

  #settle(id: unknown): void {
    if (this.#approvals.delete(id)) this.hook('approval', {});
  }
}
