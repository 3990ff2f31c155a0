import { parse, TomlError } from 'smol-toml';
import type * as z from 'zod';
import { Failure } from '../../base/errors.ts';
import { describeIssue, readConfigText, type Warn } from './files.ts';

export function readToml<T>(path: string, schema: z.ZodType<T>, warn?: Warn): T {
  const text = readConfigText(path, warn) ?? '';
  const fail = (place: string, cause: string): Failure =>
    new Failure(`${path}:${place}: ${cause}. The file was not loaded.`, 'config');
  let table;
  try {
    table = parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const cause = error.message.replace(/^Invalid TOML document: /, '').replace(/\n[^]*/, '');
    throw fail(`${error.line}:${error.column}`, cause);
  }
  const { data, error } = schema.safeParse(table);
  const issue = error?.issues[0];
  if (issue) throw fail(String(findKeyLine(text, issue.path)), describeIssue(issue));
  return data as T;
}

/** The line of a top-level key, or of a key in the nth `[[table]]`. The parser has no lines. */
function findKeyLine(text: string, [first, index, inner]: PropertyKey[]): number {
  const lines = text.split('\n').map((line) => line.replaceAll(/\s/g, ''));
  const headers = lines.flatMap((line, i) => (line.startsWith(`[[${String(first)}]]`) ? [i] : []));
  const nth = typeof index === 'number' ? index : -1;
  const [from = 0, to = lines.length] = nth < 0 ? [] : headers.slice(nth);
  const key = `${String(nth < 0 ? first : inner)}=`;
  const offset = lines.slice(from, to).findIndex((line) => line.startsWith(key));
  return from + Math.max(0, offset) + 1;
}
