import { basename, dirname } from 'node:path';
import { readContent, readPlainFile, sameContent, tryLstat } from '../../base/disk.ts';
import { isInside } from '../../base/paths.ts';
import { isVcsData, VCS_FOLDERS } from '../../base/vcs.ts';
import { gitIgnores } from '../git.ts';
import type { Change } from './view.ts';
import type { Visit } from './visit.ts';

/** The innermost repository's own folder, in a path of git's data: also a submodule's or a worktree's. */
const OWN_FOLDER = /^.*\/(\.(?:git|hg|jj|svn)|(?:modules|worktrees)\/[^/]+)(?=\/|$)/s;
const STASH = /\/(refs\/stash|MERGE_AUTOSTASH|rebase-\w+\/autostash|\.hg\/shelved\/[^/]+)$/;

const STASHED =
  'A stash or a change of branch does not outlast its command, so all that this one did was dropped. To see another commit, use git show, or git worktree add in the scratch folder.';
const MOVED =
  'Moving or removing a repository needs in_place, so all that this command did was dropped.';

/** A command's changes, by what git's part in them means for them. */
export interface GitChanges {
  /** Why none of them can stand, if that is so. */
  refusal?: string;
  /** Git's index, its objects, and repositories that commands made or that the project ignores. */
  kept: Change[];
  /** The other writes to git's data. */
  dropped: Change[];
  /** What is not git's business. */
  others: Change[];
}

export function sortGitChanges(
  changes: Change[],
  { workspace, gitFolder, env }: Visit,
): GitChanges {
  const { root } = workspace.project;
  const isData = (path: string): boolean =>
    isVcsData(path) || (!!gitFolder && isInside(gitFolder, path));
  const removed = changes
    .filter(({ path, file }) => !file && VCS_FOLDERS.includes(basename(path)) && tryLstat(path))
    .map(({ path }) => dirname(path));
  const isIgnored = gitIgnores(root, env, (path) => workspace.read(path));
  const sorted: GitChanges = { kept: [], dropped: [], others: [] };
  if (removed.some((folder) => folder === root || !isIgnored(folder, true, dirname(folder))))
    return { ...sorted, refusal: MOVED };
  for (const change of changes) {
    const { path, file, isFolder } = change;
    const own = OWN_FOLDER.exec(path)?.[0] ?? gitFolder ?? path;
    const isUsers = isData(path) && tryLstat(own) !== undefined;
    if (!isData(path) && !removed.some((folder) => isInside(folder, path)))
      sorted.others.push(change);
    else if (!isUsers || removed.some((folder) => isInside(folder, path)))
      (isFolder ? sorted.others : sorted.kept).push(change);
    else if (movesHead(change, own)) return { ...sorted, refusal: STASHED };
    else if (file && !isFolder && /\/(index|objects\/.*)$/.test(path)) sorted.kept.push(change);
    // A lock belongs to a git that is still running.
    else if (!path.endsWith('.lock')) sorted.dropped.push(change);
  }
  return sorted;
}

/** Without the stash or the old branch to go back to, proposals would take back the user's work. */
function movesHead({ path, file, isFolder }: Change, own: string): boolean {
  const matters = file && !isFolder && (STASH.test(path) || path === `${own}/HEAD`);
  return !!matters && !sameContent(readContent(path), readPlainFile(file));
}
