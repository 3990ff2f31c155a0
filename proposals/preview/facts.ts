import type { Stats } from 'node:fs';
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
import type { Facts, VcsKind } from './sort.ts';
import type { PathChange } from './view.ts';
import { type CommandContext, isAskedFor } from './command.ts';

/** A path up to its innermost folder like `.git`, which may be a submodule's or a worktree's. */
const OWN_FOLDER = /^.*\/(\.(?:git|hg|jj|svn)|(?:modules|worktrees)\/[^/]+)(?=\/|$)/s;
const STASH = /\/(refs\/stash|MERGE_AUTOSTASH|rebase-\w+\/autostash|\.hg\/shelved\/[^/]+)$/;

export type GitIgnores = ReturnType<typeof gitIgnores>;

/** Git's ignore rules after `changes`, since a command may write a .gitignore, as pytest does. */
export function readIgnoreRules(
  changes: PathChange[],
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
  changes: PathChange[],
  context: CommandContext,
  gitIgnored: GitIgnores,
): { facts: Facts[]; output: string[] } {
  const { kept, overrides, hidden, writer } = context;
  const vcsKinds = changes.map(makeVcsTest(changes, context, gitIgnored));
  const isNewInPatch = (path: string): boolean =>
    writer === 'patch' && !statEntry(path) && !kept.entry(path);
  const isIgnored = memoize((path) => {
    if (hidden.has(path)) return true;
    if (overrides.has(path)) return false;
    if ((isAskedFor(path, context) || isNewInPatch(path)) && !kept.isScratch(path)) return false;
    return gitIgnored(path) || (kept.isOutput(path) && !statEntry(path));
  });
  const undecided = changes.filter(
    ({ path, isFolder }, i) =>
      !isFolder && !vcsKinds[i] && !isIgnored(path) && !isAskedFor(path, context),
  );
  const output = findOutput(undecided, context);
  const outputs = new Set(output);
  const facts = changes.map(({ path, file, isFolder }, i): Facts => {
    const vcs = vcsKinds[i];
    if (isFolder)
      return { path, is: 'folder', vcs, isRecased: !!file && !!findOtherSpelling(path) };
    const [now, real] = [file === undefined ? undefined : tryLstat(file), statEntry(path)];
    const old = real?.isDirectory() ? undefined : real;
    const isOutput = !old && outputs.size > 0 && ancestors(path).some((one) => outputs.has(one));
    return {
      path,
      is: file ? describeKind(now) : 'nothing',
      size: Math.max(now?.size ?? 0, old?.size ?? 0),
      existed: !!old || overrides.has(path),
      isIgnored: !vcs && (isOutput || isIgnored(path)),
      vcs,
    };
  });
  return { facts, output };
}

/** A file that has gone again counts as one, and fails when it is read. */
function describeKind(stat: Stats | undefined): Facts['is'] {
  if (stat?.isSymbolicLink()) return 'link';
  return stat?.isFile() === false ? 'special' : 'file';
}

/** Makes a function that says what kind of version control's data a change is to, if any. */
function makeVcsTest(
  changes: PathChange[],
  { workspace, gitFolder }: CommandContext,
  gitIgnored: GitIgnores,
): (change: PathChange) => VcsKind | undefined {
  const isRemoval = ({ path, file }: PathChange): boolean =>
    !file && VCS_FOLDERS.includes(basename(path)) && !!tryLstat(path);
  const isIgnoredRepository = (folder: string): boolean =>
    folder !== workspace.project.root && gitIgnored(folder, true, dirname(folder));
  const removed = changes.filter(isRemoval).map(({ path }) => dirname(path));
  return (change) => {
    const { path, file, isFolder } = change;
    if (isRemoval(change) && !isIgnoredRepository(dirname(path))) return 'repository';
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
