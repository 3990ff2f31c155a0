import { Failure } from '../../base/errors.ts';
import type { Text } from '../../base/encoding.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import type { ToolResult } from '../agent/tool.ts';
import type { Reader } from '../files/reader.ts';
import { findJsonDamage } from './json-damage.ts';

/** A line, whose first group is its text without any comment marks. */
const COMMENT =
  /^\s*(?:\/\/+|#+|;+|--|%+|\{?\/\*+|\*|<!--|\(\*)?\s*(.*?)\s*(?:\*\/\}?|-->|\*\))?\s*$/;
const ELLIPSIS = /^[([]?(\.\.\.|…)|(\.\.\.|…)[)\]]?$/;
const OMISSION_WORD =
  /\b(rest|remainder|remaining|existing|previous|other|original|same|unchanged|omitted)\b/i;
const OMISSION_PHRASE =
  /^[([]?((the )?(rest|remainder) (of (the )?(file|code|functions?|methods?|class|implementation|module)[)\].]*$|.*\b(unchanged|the same|omitted|as before|here)[)\].]*$)|(remaining|existing|other|previous|original) (code|functions?|methods?|content|imports|lines|implementation)\b.*\b(unchanged|the same|omitted|as before|here)[)\].]*$)/i;

function isPlaceholder(line: string): boolean {
  if (line.length > 200) return false;
  const words = COMMENT.exec(line)?.[1] ?? '';
  // `...rest` and `...existing,` are code.
  const isProse = words !== line.trim() || (/^\S+ \w+ /.test(words) && !/[=;{},]/.test(words));
  return (
    isProse && (OMISSION_PHRASE.test(words) || (ELLIPSIS.test(words) && OMISSION_WORD.test(words)))
  );
}

/** Refuses a line such as `// rest of the code unchanged`, unless the old text had it too. */
export function refusePlaceholders(name: string, oldText: string, newText: string): void {
  const found = newText
    .split('\n')
    .find((line) => isPlaceholder(line) && !oldText.includes(line.trim()));
  if (found === undefined) return;
  throw new Failure(
    `${name}: "${found.trim()}" stands in for text that would be lost. Write it out in full.`,
  );
}

/** Proposes the text that `edit` makes of a file, and gives the tool's result. */
export function proposeEdit(
  reader: Reader,
  path: string,
  edit: (original: Text | undefined) => string,
): ToolResult {
  const { workspace } = reader;
  let [before, after] = ['', ''];
  const isPending = reader.trackEdit(path, () =>
    workspace.edit(path, (original) => {
      before = original?.text ?? '';
      return (after = edit(original));
    }),
  );
  const result = editResult(workspace, path, isPending);
  const warning = findJsonDamage(workspace.name(path), before, after);
  return warning ? { ...result, output: `${result.output} ${warning}` } : result;
}

export function editResult(workspace: Workspace, path: string, isPending: boolean): ToolResult {
  const name = workspace.name(path);
  if (isPending) {
    const what = workspace.spool.get(path)?.proposed === null ? 'to delete' : 'for';
    const output = `Proposed ${what} ${name}. Your tools see the change already, and the user will review it.`;
    return { output, note: 'proposed' };
  }
  if (workspace.isKept(path))
    return { output: `${name} is changed in the preview only.`, note: 'in the preview only' };
  const output = `${name} now equals the user's version, so nothing is pending for it.`;
  return { output, note: 'no change' };
}
