import { dirname } from 'node:path';
import { formatBytes, LIMITS } from '../../base/limits.ts';
import { ancestors } from '../../base/paths.ts';

/** All that decides what becomes of a command's change to one path. */
export interface Facts {
  path: string;
  /** What the command left there. */
  is: 'file' | 'link' | 'special' | 'nothing' | 'folder';
  /** The larger of the old file and the new one. */
  size?: number;
  /** Whether the project, or a proposal, has a file there. */
  existed?: boolean;
  /** Set if git ignores it, or it is hidden or a build's output, and nothing is proposed for it. */
  isIgnored?: boolean;
  /** Set if it is version control's data. */
  vcs?: VcsKind;
  /** Set for a folder that the project has in another letter case, on a disk that ignores case. */
  isRecased?: boolean;
}

/**
 * Of version control's data, the preview keeps only the `private` kind.
 *
 * - `private`: git's index and objects, or a repository that a command made or the project ignores.
 * - `head`: the branch that is checked out, or a stash.
 * - `repository`: the folder of a repository that is being removed.
 */
export type VcsKind = 'private' | 'head' | 'repository' | 'other';

/** A change is proposed, kept in the preview only, or dropped. Folders follow their files. */
export type Action = 'propose' | 'keep' | 'drop' | 'folder';

/** The action for each change, in order, or why all are refused and because of which paths. */
export type Sorted = { actions: Action[] } | { refusal: string; paths: string[] };

/** Sorts what one command has changed. Its changes to the project are proposed all or none. */
export function sortChanges(changes: Facts[], hasInPlace: boolean = true): Sorted {
  // A guest cannot run a command in place, so it is not advised to.
  const advise = (text: string): string => (hasInPlace ? text : '');
  const actions = changes.map(chooseAction);
  const made = changes.filter(({ is }, i) => actions[i] === 'propose' && is !== 'nothing');
  const files = new Set(made.map(({ path }) => path));
  const folders = new Set(made.flatMap(({ path }) => ancestors(dirname(path))));
  // The deletion of an ignored file is proposed too, if that file is in the way of a proposal.
  for (const [i, { path, is, vcs, existed }] of changes.entries()) {
    if (is !== 'nothing' || vcs || !existed || actions[i] !== 'keep') continue;
    if (folders.has(path) || ancestors(path).some((one) => files.has(one))) actions[i] = 'propose';
  }
  const proposed = changes.filter((_, i) => actions[i] === 'propose');
  const refusals: [Facts[], string][] = [
    [
      changes.filter(({ vcs }) => vcs === 'repository'),
      'Moving or removing a repository needs in_place.',
    ],
    [
      changes.filter(({ vcs }) => vcs === 'head'),
      'A stash or a change of branch does not outlast its command. To see another commit, use git show, or git worktree add in the scratch folder.',
    ],
    [
      changes.filter(({ isRecased }) => isRecased),
      "Changing only the case of a folder's name needs in_place.",
    ],
    [
      proposed.filter(({ is }) => is === 'special'),
      `A special file cannot be proposed${advise('; use in_place')}.`,
    ],
    [
      proposed.filter(({ size = 0 }) => size > LIMITS.fileBytes),
      `A file over ${formatBytes(LIMITS.fileBytes)} is too large to propose. Ignore it in .gitignore${advise(', or use in_place')}.`,
    ],
    [
      proposed.length > LIMITS.filesPerCommand ? proposed : [],
      `The command changed ${proposed.length} files, more than the ${LIMITS.filesPerCommand} that can be reviewed. Ignore them in .gitignore, do less at once${advise(', or use in_place')}.`,
    ],
  ];
  const [causes, refusal] = refusals.find(([some]) => some.length > 0) ?? [];
  return causes && refusal ? { refusal, paths: causes.map(({ path }) => path) } : { actions };
}

function chooseAction({ is, vcs, isIgnored, existed }: Facts): Action {
  if (vcs && vcs !== 'private') return 'drop';
  if (is === 'folder') return 'folder';
  // Git never lists a socket or a pipe, so a new one is as good as ignored.
  return (vcs ?? isIgnored) || (is === 'special' && !existed) ? 'keep' : 'propose';
}
