import { basename, dirname } from 'node:path';
import {
  isUnreadable,
  readContent,
  readPlainFile,
  sameContent,
  tryLstat,
} from '../../base/disk.ts';
import { statEntry } from '../../base/entry.ts';
import { memoize } from '../../base/memo.ts';
import { ancestors, isInside } from '../../base/paths.ts';
import { findOtherSpelling } from '../../base/spelling.ts';
import { isVcsData, VCS_FOLDERS } from '../../base/vcs.ts';
import { gitIgnores } from '../git.ts';
import { findOutput } from './output.ts';
import type { Facts, RecordKind } from './sort.ts';
import type { Change } from './view.ts';
import type { CommandContext } from './command.ts';

/** The innermost repository's own folder, in a path of its records: also a submodule's or a worktree's. */
const OWN_FOLDER = /^.*\/(\.(?:git|hg|jj|svn)|(?:modules|worktrees)\/[^/]+)(?=\/|$)/s;
const STASH = /\/(refs\/stash|MERGE_AUTOSTASH|rebase-\w+\/autostash|\.hg\/shelved\/[^/]+)$/;

export type GitIgnores = ReturnType<typeof gitIgnores>;

/** Git's rules as `changes` leave them. A command may write one with what it ignores, as pytest does. */
export function readIgnoreRules(
  changes: Change[],
  { workspace, kept, env }: CommandContext,
): GitIgnores {
  const written = new Map(changes.map(({ path, file }) => [path, file]));
  return gitIgnores(workspace.project.root, env, (path) => {
    if (written.has(path) && !written.get(path)) return null;
    const file = written.get(path) ?? kept.file(path);
    return file && !isUnreadable(file) ? readContent(file) : workspace.readRules(path);
  });
}

/** Looks up what `sortChanges` goes by. `output` is what was taken for a build's. */
export function gatherFacts(
  changes: Change[],
  context: CommandContext,
  gitIgnored: GitIgnores,
): { facts: Facts[]; output: string[] } {
  const { workspace, kept, overrides, hidden, view, wanted, writer } = context;
  const findRecord = makeRecordTest(changes, context, gitIgnored);
  const records = changes.map(findRecord);
  const isAskedFor = (path: string): boolean =>
    wanted.some((one) => isInside(one, path)) ||
    (writer === 'patch' && !statEntry(path) && !kept.entry(path));
  const isIgnored = memoize(
    (path) =>
      hidden.has(path) ||
      (!overrides.has(path) &&
        !(isAskedFor(path) && !kept.isScratch(path)) &&
        (gitIgnored(path) || (kept.isOutput(path) && !statEntry(path)))),
  );
  const proposed = new Set([...overrides.keys()].flatMap((path) => ancestors(path)));
  const output = findOutput(
    changes.filter(
      ({ path, isFolder }, i) =>
        !isFolder && !records[i] && !isIgnored(path) && !wanted.some((one) => isInside(one, path)),
    ),
    {
      root: workspace.project.root,
      place: (path) => view.place(path),
      isKnown: memoize((path) => proposed.has(path) || !!statEntry(path)),
      mayBuild: writer === 'program',
    },
  );
  const outputs = new Set(output);
  const facts = changes.map(({ path, file, isFolder }, i): Facts => {
    const record = records[i];
    if (isFolder)
      return { path, is: 'folder', record, isRecased: !!file && !!findOtherSpelling(path) };
    const [now, real] = [file === undefined ? undefined : tryLstat(file), statEntry(path)];
    const old = real?.isDirectory() ? undefined : real;
    const isOutput = !old && outputs.size > 0 && ancestors(path).some((one) => outputs.has(one));
    return {
      path,
      // A file that has gone again counts as one, and fails when it is read.
      is: !file
        ? 'nothing'
        : now?.isSymbolicLink()
          ? 'link'
          : now?.isFile() === false
            ? 'special'
            : 'file',
      size: Math.max(now?.size ?? 0, old?.size ?? 0),
      existed: !!old || overrides.has(path),
      isIgnored: !record && (isOutput || isIgnored(path)),
      record,
    };
  });
  return { facts, output };
}

function makeRecordTest(
  changes: Change[],
  { workspace, gitFolder }: CommandContext,
  gitIgnored: GitIgnores,
): (change: Change) => RecordKind | undefined {
  const isRemoval = ({ path, file }: Change): boolean =>
    !file && VCS_FOLDERS.includes(basename(path)) && !!tryLstat(path);
  const isExpendable = (folder: string): boolean =>
    folder !== workspace.project.root && gitIgnored(folder, true, dirname(folder));
  const removed = changes.filter(isRemoval).map(({ path }) => dirname(path));
  return (change) => {
    const { path, file, isFolder } = change;
    if (isRemoval(change) && !isExpendable(dirname(path))) return 'whole';
    if (removed.some((folder) => isInside(folder, path))) return 'private';
    if (!isVcsData(path) && !(gitFolder && isInside(gitFolder, path))) return undefined;
    const own = OWN_FOLDER.exec(path)?.[0] ?? gitFolder ?? path;
    if (!tryLstat(own)) return 'private';
    if (!file || isFolder) return 'other';
    const isHead = STASH.test(path) || path === `${own}/HEAD`;
    if (isHead && !sameContent(readContent(path), readPlainFile(file))) return 'head';
    return /\/(index|objects\/.*)$/.test(path) ? 'private' : 'other';
  };
}
