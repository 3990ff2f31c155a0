import * as z from 'zod';
import { Failure } from '../../base/errors.ts';
import { withLf } from '../../proposals/text/format.ts';
import { defineTool, type Tool } from '../agent/tool.ts';
import type { Finder } from '../files/finder.ts';
import type { Reader } from '../files/reader.ts';
import { proposeEdit, refusePlaceholders } from './edits.ts';
import { matchLoosely } from './loose-match.ts';
import { describeNearMisses } from './near-misses.ts';

const QUOTED_CHARS = 200;

export function replace(finder: Finder, reader: Reader): Tool {
  const { workspace } = finder;
  return defineTool({
    name: 'replace',
    kind: 'edit',
    description:
      'Edits a file: replaces exact text. old_string must match once, unless allow_multiple.',
    schema: z.object({
      file_path: z.string(),
      old_string: z.string(),
      new_string: z.string(),
      instruction: z.string().optional().describe('Its purpose, in a line.'),
      allow_multiple: z.boolean().optional(),
    }),
    modernize: ({ expected_replacements: count, ...args }) =>
      Number(count) > 1 ? { allow_multiple: true, ...args } : args,
    summarize: (args) => [args.file_path, args.instruction].filter(Boolean).join(': '),
    run(args) {
      const path = finder.resolve(args.file_path);
      const name = workspace.name(path);
      const [before = '', after = ''] = [args.old_string, args.new_string].map((text) =>
        text.replaceAll('\r\n', '\n').toWellFormed(),
      );
      if (before === after) throw new Failure('old_string and new_string are the same.');
      refusePlaceholders(name, before, after);
      let remark = '';
      const result = proposeEdit(reader, path, (original) => {
        if (before === '' && !original?.text) return after;
        if (!original) throw reader.describeMissing(path);
        if (before === '') throw new Failure(`${name}: exists, so old_string cannot be empty.`);
        const text = withLf(original.text);
        // The model saw each invalid byte as one U+FFFD, so offsets in `shown` hold for `text` too.
        const shown = text.toWellFormed();
        const offsets = findMatches(name, shown, before, args.allow_multiple);
        if (offsets.length > 0) return splice(text, offsets, before.length, after);
        const loose = matchLoosely(text, before, after);
        if (!loose) {
          const looksApplied =
            workspace.spool.get(path) && shown.includes(after) && !before.includes(after);
          const hint = looksApplied
            ? 'new_string is there: you may have made this edit already. If not: '
            : '';
          throw new Failure(
            `${name}: old_string was not found. ${hint}${describeNearMisses(shown, before)}`,
          );
        }
        remark = ` old_string matched at line ${text.slice(0, loose.start).split('\n').length} only with other spacing, and the file's own indentation was kept.`;
        return splice(text, [loose.start], loose.end - loose.start, loose.text);
      });
      return { ...result, output: result.output + remark };
    },
  });
}

/** The offsets of `wanted` in `shown`. Throws if there are several, unless `allowMultiple`. */
function findMatches(
  name: string,
  shown: string,
  wanted: string,
  allowMultiple?: boolean,
): number[] {
  const offsets: number[] = [];
  const step = allowMultiple ? wanted.length : 1;
  for (
    let at = shown.indexOf(wanted);
    at >= 0 && (allowMultiple || offsets.length < 10);
    at = shown.indexOf(wanted, at + step)
  ) {
    offsets.push(at);
  }
  if (offsets.length <= 1 || allowMultiple) return offsets;
  const numbers = [...new Set(offsets.map((at) => shown.slice(0, at).split('\n').length))];
  const lines = shown.split('\n');
  const quoted = lines
    .filter((_, i) => numbers.includes(i + 1) || numbers.includes(i + 2))
    .map((line) => line.slice(0, QUOTED_CHARS));
  throw new Failure(
    `${name}: old_string matches more than once, at lines ${numbers.join(', ')}. Make it longer, with text from around the one that you mean, or set allow_multiple. Each with the line before it:\n${quoted.join('\n').toWellFormed()}`,
  );
}

/** Replaces `length` characters at each of `offsets`. */
function splice(text: string, offsets: number[], length: number, replacement: string): string {
  const starts = [0, ...offsets.map((at) => at + length)];
  return starts.map((start, i) => text.slice(start, offsets[i])).join(replacement);
}
