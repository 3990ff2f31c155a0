import { basename } from 'node:path';
import { sortChange } from '../../../proposals/checks/test-files.ts';
import { filterRunsOn, type Overrides, planTree } from '../../../proposals/checks/trees.ts';
import type { Review } from '../../../proposals/review/types.ts';
import type { Cross, Ending, Run } from '../../../proposals/spool/types.ts';
import { readableText } from '../../../proposals/text/unified.ts';
import type { Workspace } from '../../../proposals/workspace.ts';

export type Part = 'testsAlone' | 'codeAlone';

/**
 * Runs the tests of a change without its code, and its code with the user's own tests. `passed` is
 * the run of the whole, and is recorded again with the results. Gives nothing if there are no two
 * parts, or if the user's files change meanwhile.
 */
export async function crossExamine(
  workspace: Workspace,
  passed: Run,
  patterns: string[] | undefined,
  runOn: (tree: Overrides, part: Part) => Promise<Run | undefined>,
): Promise<Cross | undefined> {
  const { tests, hasCode, mixed } = sortChange(workspace, patterns);
  if (!hasCode || (tests.length === 0 && !mixed)) return undefined;
  const cross: Cross = { mixed };
  if (tests.length > 0) {
    const paths = new Set(tests.map(({ path }) => path));
    const trees: [Part, Overrides][] = [
      ['testsAlone', planTree(workspace, ({ path }) => paths.has(path))],
      ['codeAlone', planTree(workspace, ({ path }) => !paths.has(path))],
    ];
    for (const [part, tree] of trees) {
      const run = await runOn(tree, part);
      if (!run || filterRunsOn(workspace, tree, [run]).length === 0) return undefined;
      cross[part] = pickEnding(run);
    }
    if (tests.some((test) => isNamedBy(passed.command, test))) cross.namesNewTest = true;
  }
  workspace.spool.addRun({ ...passed, cross });
  return cross;
}

function pickEnding({ exitCode, signal, output }: Run): Ending {
  return { exitCode, signal, output };
}

/** Whether `command` asks for a test file, or for a `file::test`, that only the change has. */
function isNamedBy(command: string, { path, source, current, merged, charset }: Review): boolean {
  if (!current || source) return command.includes(basename(path).replace(/\.\w+$/, ''));
  const [before = '', after = ''] = [current, merged].map((one) => readableText(one, charset));
  const names = command.match(/(?<=::|#)\w+/g) ?? [];
  return names.some((name) => after.includes(name) && !before.includes(name));
}
