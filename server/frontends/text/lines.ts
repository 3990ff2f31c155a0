import type { Readable } from 'node:stream';
import { Failure } from '../../../base/errors.ts';
import { formatBytes } from '../../../base/limits.ts';

export interface LineListener {
  line: (line: string) => void;
  /** Called instead of `line` for one that is too long, as soon as that is known. */
  refuse: (failure: Failure) => void;
  end: () => void;
}

/** Tells `listener` of each line of `input`. Only LF ends one. */
export function readLines(input: Readable, limit: number, listener: LineListener): void {
  /** The line so far. It is undefined while the rest of a refused one is passed over. */
  let partial: string | undefined = '';
  const extend = (text: string): void => {
    if (partial === undefined || (partial += text).length <= limit) return;
    partial = undefined;
    const message = `A line of input is over the limit of ${formatBytes(limit)}, and was dropped.`;
    listener.refuse(new Failure(message, 'input'));
  };
  input.setEncoding('utf8').on('end', () => {
    if (partial) listener.line(partial);
    listener.end();
  });
  input.on('data', (chunk: string) => {
    const [first = '', ...others] = chunk.split('\n');
    extend(first);
    for (const next of others) {
      if (partial !== undefined) listener.line(partial.replace(/\r$/, ''));
      partial = '';
      extend(next);
    }
  });
}
