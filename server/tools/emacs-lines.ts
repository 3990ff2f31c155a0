// The model counts lines in a file with its proposal applied, and Emacs in the user's text.
import { resolve } from 'node:path';
import { memoize } from '../../base/memo.ts';
import { mapLines } from '../../proposals/review/line-numbers.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import type { Sexp } from './sexp.ts';

const PLACE = [
  { name: 'path', type: 'path' },
  { name: 'line', type: 'integer' },
];

/** Arguments with the user's line numbers. One named `line` belongs to the path before it. */
export function toUsersLines(
  values: Sexp[],
  args: { name: string; type: string }[],
  workspace: Workspace,
): Sexp[] {
  return values.map((value, i) => {
    const { name = '', type } = args[i] ?? {};
    if (type === 'places' && Array.isArray(value))
      return value.map((place) => toUsersLines(place as Sexp[], PLACE, workspace));
    const path = values[args.slice(0, i).findLastIndex((arg) => arg.type === 'path')];
    const isLine = /(^|-)line$/.test(name) && typeof value === 'number' && typeof path === 'string';
    return isLine ? mapLines(workspace, path).toUser(value) : value;
  });
}

/** Emacs's answer with the agent's line numbers. A bare `line N` is taken to be in `file`. */
export function toAgentsLines(
  answer: string,
  file: string | undefined,
  workspace: Workspace,
): string {
  const findMap = memoize((name) => mapLines(workspace, resolve(workspace.project.cwd, name)));
  return answer
    .replaceAll(
      /^([^:\n]+):(\d+)\b/gm,
      (_, name: string, line: string) => `${name}:${findMap(name).toAgent(Number(line))}`,
    )
    .replaceAll(/(?<=: line )\d+$/gm, (line) =>
      file ? String(findMap(file).toAgent(Number(line))) : line,
    );
}
