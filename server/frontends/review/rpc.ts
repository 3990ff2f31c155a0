import type { Readable } from 'node:stream';
import { errorMessage, Failure } from '../../../base/errors.ts';
import { Outdated } from '../../../proposals/review/choice.ts';
import { formatWire, parseWire } from './wire.ts';

/** JSON-RPC's own error codes, and ours. */
const CODE = { parse: -32700, method: -32601, params: -32602, failed: 1, outdated: 2 };

/** A terminal between us and a remote Emacs may turn each CR into a second LF. */
const HEADER = /content-length: *(\d+)[^{]*(?=\{)/i;

export type Methods = Record<string, (params: unknown) => unknown>;

/** Calls `onMessage` with the body of each message of `input`, framed as in LSP. */
export function readMessages(input: Readable, onMessage: (body: string) => void): void {
  let chunks: Buffer[] = [];
  let [size, needed] = [0, 0];
  input.on('data', (chunk: Buffer) => {
    chunks.push(chunk);
    size += chunk.length;
    if (size < needed) return;
    let rest = Buffer.concat(chunks);
    for (;;) {
      const header = HEADER.exec(rest.toString('latin1', 0, 1000));
      const start = header ? header.index + header[0].length : 0;
      needed = header ? start + Number(header[1]) : 0;
      if (!header || rest.length < needed) break;
      onMessage(rest.toString('utf8', start, needed));
      rest = rest.subarray(needed);
    }
    [chunks, size] = [[rest], rest.length];
  });
}

export function frameMessage(message: object): string {
  const body = formatWire({ jsonrpc: '2.0', ...message });
  return `Content-Length: ${Buffer.byteLength(body)}\r\n\r\n${body}`;
}

/** The reply to a request. A notification has none. */
export function answer(methods: Methods, body: string): object | undefined {
  let request: { id?: unknown; method?: string; params?: unknown };
  try {
    request = parseWire(body) as typeof request;
  } catch (error) {
    return { id: null, error: { code: CODE.parse, message: errorMessage(error) } };
  }
  const { id, method = '', params } = request;
  if (id === undefined) return undefined;
  if (!Object.hasOwn(methods, method)) {
    return { id, error: { code: CODE.method, message: `There is no method ${method}.` } };
  }
  try {
    return { id, result: methods[method]?.(params ?? {}) };
  } catch (error) {
    const isInput = error instanceof Failure && error.kind === 'input';
    const code = error instanceof Outdated ? CODE.outdated : isInput ? CODE.params : CODE.failed;
    return { id, error: { code, message: errorMessage(error) } };
  }
}
