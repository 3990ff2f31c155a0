import { Failure } from '../../base/errors.ts';
import { quote } from './quote.ts';

/** The constructs of bash that have their own rules of quoting: how each opens, and how it closes. */
const CLOSERS = new Map([
  ["$'", "'"],
  ['$((', '))'],
  ['((', '))'],
  ['$(', ')'],
  ['${', '}'],
  ['$[', ']'],
  ['(', ')'],
  ["'", "'"],
  ['"', '"'],
  ['`', '`'],
  ['#', '\n'],
]);

/** The constructs that are open at the end of `start`, innermost last. */
function openAfter(start: string): string[] {
  const open: string[] = [];
  for (let at = 0; at < start.length; at++) {
    const inner = open.at(-1) ?? '';
    const closer = CLOSERS.get(inner);
    const opener = [...CLOSERS.keys()].find((one) => start.startsWith(one, at));
    if (closer && start.startsWith(closer, at)) {
      open.pop();
      at += closer.length - 1;
    } else if (inner === "'" || inner === '#') {
      continue;
    } else if (start[at] === '\\') {
      if (++at === start.length) open.push('\\');
    } else if (inner === "$'") {
      continue;
    } else if (
      inner !== '"' &&
      /^(<<(?!<)|case\s)/.test(start.slice(at, at + 5)) &&
      start[at - 1] !== '<'
    ) {
      // Where a here-document ends, or which bracket closes what in a case, takes a parser to say.
      if (start[at] === '<' || open.length > 0) return ['<<'];
    } else if (
      opener &&
      (inner === '"'
        ? /^(`|\$[({[])/.test(opener)
        : opener !== '#' || /^$|[\s;&|(]/.test(start.charAt(at - 1)))
    ) {
      open.push(opener);
      at += opener.length - 1;
    }
  }
  return start.endsWith('$') && open.at(-1) !== "'" ? [...open, '$'] : open;
}

/**
 * Puts values into a shell command so that each stays text, whether or not the command's
 * author put quotes around its placeholder. Where the quoting is unsure, a value must be
 * a plain word.
 */
export function interpolate(
  template: string,
  placeholder: RegExp,
  valueOf: (match: RegExpExecArray) => string | undefined,
): string {
  let [command, done] = ['', 0];
  for (const match of template.matchAll(placeholder)) {
    const value = valueOf(match);
    if (value === undefined) continue;
    command += template.slice(done, match.index);
    done = match.index + match[0].length;
    const open = openAfter(command);
    const isPlain = quote(value) === value;
    if (!isPlain && open.some((opener) => !['$(', '(', "'", '"'].includes(opener))) {
      throw new Failure(
        `${match[0]} stands where a shell cannot quote it, so it can hold only a plain word.`,
        'input',
      );
    }
    const mark = open.at(-1) === '"' || open.at(-1) === "'" ? open.at(-1) : '';
    // An empty argument with no quotes around it is no argument.
    command += isPlain || value === '' ? value : `${mark}${quote(value)}${mark}`;
  }
  return command + template.slice(done);
}
