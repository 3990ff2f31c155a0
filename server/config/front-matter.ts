import { isMap, LineCounter, parseDocument } from 'yaml';
import type * as z from 'zod';
import { Failure } from '../../base/errors.ts';
import { describeIssue, readConfigText, type Warn } from './files.ts';

/** A top-level key with an unquoted value of one or more lines, unless that is a list or number. */
const PROSE =
  /^(?!tools:|max_turns:|timeout_mins:|temperature:)([\w-]+): +([^>|"'\s].*(?:\n +\S.*)*)/gm;

/** Reads Markdown that begins with YAML between lines of `---`. */
export function readFrontMatter<T>(
  path: string,
  schema: z.ZodType<T>,
  warn: Warn,
): { fields: T; body: string } {
  const fail = (line: number, cause: string): Failure =>
    new Failure(`${path}:${line}: ${cause}. The file was not loaded.`, 'config');
  const [, yaml, body = ''] =
    /^\s*---[ \t]*\n([^]*?\n)---[ \t]*(?:\n([^]*))?$/.exec(readConfigText(path, warn) ?? '') ?? [];
  if (yaml === undefined) throw fail(1, 'expected a name and a description between lines of ---');
  const lineCounter = new LineCounter();
  let document = parseDocument(yaml, { lineCounter });
  const [mistake] = document.errors;
  if (mistake) {
    // People write prose with colons and brackets in it, which YAML does not allow unquoted.
    const quoted = yaml.replaceAll(
      PROSE,
      (_line, key: string, text: string) =>
        `${key}: ${JSON.stringify(text.replaceAll(/\s+/g, ' '))}`,
    );
    document = parseDocument(quoted);
    if (document.errors.length > 0)
      throw fail(
        lineCounter.linePos(mistake.pos[0]).line + 1,
        mistake.message.replace(/ at line[^]*/, ''),
      );
  }
  const { data, error } = schema.safeParse(isMap(document.contents) ? document.toJS() : {});
  const issue = error?.issues[0];
  if (issue)
    throw fail(
      yaml.split('\n').findIndex((line) => line.startsWith(`${String(issue.path[0])}:`)) + 2,
      describeIssue(issue),
    );
  return { fields: data as T, body: body.trim() };
}
