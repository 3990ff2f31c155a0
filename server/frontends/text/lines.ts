import type { Readable } from 'node:stream';

/** Calls `onLine` for each line of `input`. Only LF ends one. */
export function readLines(
  input: Readable,
  onLine: (line: string) => void,
  onEnd: () => void,
): void {
  let partial = '';
  input.setEncoding('utf8').on('end', () => {
    if (partial) onLine(partial);
    onEnd();
  });
  input.on('data', (chunk: string) => {
    const lines = chunk.split('\n');
    lines[0] = partial + lines[0];
    partial = lines.pop() ?? '';
    for (const line of lines) onLine(line.endsWith('\r') ? line.slice(0, -1) : line);
  });
}
