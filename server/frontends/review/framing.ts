import type { Readable } from 'node:stream';
import { formatWire } from '../wire.ts';

/** A terminal between us and a remote Emacs may turn each CR into a second LF. */
const HEADER = /content-length: *(\d+)[^{]*(?=\{)/i;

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
