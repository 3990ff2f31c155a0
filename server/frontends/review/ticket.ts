// A ticket carries an edit to the editor and back, so that the service need not remember it. Its
// texts are nearly alike, and Emacs waits 20 ms for each 64 KB that it writes, so they are packed.
import { createRequire } from 'node:module';
import type V8 from 'node:v8';
import type Zlib from 'node:zlib';
import { Failure } from '../../../base/errors.ts';
import type { Decision } from '../../../proposals/review/commit.ts';
import { checkParams } from './params.ts';

const load = createRequire(import.meta.url);

export function packTicket(edit: Decision): string {
  const { brotliCompressSync, constants } = load('node:zlib') as typeof Zlib;
  const params = { [constants.BROTLI_PARAM_QUALITY]: 2 };
  const bytes = (load('node:v8') as typeof V8).serialize(edit);
  return brotliCompressSync(bytes, { params }).toString('base64');
}

export function unpackTicket(ticket: string): Decision {
  let edit: unknown;
  try {
    const bytes = (load('node:zlib') as typeof Zlib).brotliDecompressSync(
      Buffer.from(ticket, 'base64'),
    );
    edit = (load('node:v8') as typeof V8).deserialize(bytes);
  } catch {
    throw new Failure('The request is malformed: a ticket is not one of ours.', 'input');
  }
  return checkParams('ticket', edit);
}
