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
  /** Its part in the records of a repository, if it is one of those. */
  record?: RecordKind;
  /** Set for a folder that the project has in another letter case, on a disk that ignores case. */
  isRecased?: boolean;
}

/**
 * - `private`: git's index and objects, or a repository that a command made or the project ignores.
 * - `head`: the branch that is checked out, or a stash.
 * - `whole`: the folder of a repository that is being removed.
 */
export type RecordKind = 'private' | 'head' | 'whole' | 'other';

/** A change is proposed, kept in the preview only, or dropped. Folders follow their files. */
export type Fate = 'propose' | 'keep' | 'drop' | 'folder';

/** Each change's fate, in order, or why none of them can stand and which paths that is about. */
export type Sorted = { fates: Fate[] } | { refusal: string; paths: string[] };

/** Sorts what one command has changed. Its changes to the project are proposed all or none. */
export function sortChanges(changes: Facts[], hasInPlace: boolean = true): Sorted {
  // A guest cannot run a command in place, so it is not advised to.
  const advise = (text: string): string => (hasInPlace ? text : '');
  const fates = changes.map(findFate);
  const made = changes.filter(({ is }, i) => fates[i] === 'propose' && is !== 'nothing');
  const files = new Set(made.map(({ path }) => path));
  const folders = new Set(made.flatMap(({ path }) => ancestors(dirname(path))));
  // An ignored file must really go if it is in the way of a proposal.
  for (const [i, { path, is, record, existed }] of changes.entries()) {
    if (is !== 'nothing' || record || !existed || fates[i] !== 'keep') continue;
    if (folders.has(path) || ancestors(path).some((one) => files.has(one))) fates[i] = 'propose';
  }
  const proposed = changes.filter((_, i) => fates[i] === 'propose');
  const refusals: [Facts[], string][] = [
    [
      changes.filter(({ record }) => record === 'whole'),
      'Moving or removing a repository needs in_place.',
    ],
    [
      changes.filter(({ record }) => record === 'head'),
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
  return causes && refusal ? { refusal, paths: causes.map(({ path }) => path) } : { fates };
}

function findFate({ is, record, isIgnored, existed }: Facts): Fate {
  if (record && record !== 'private') return 'drop';
  if (is === 'folder') return 'folder';
  // Git never lists a socket or a pipe, so a new one is as good as ignored.
  return (record ?? isIgnored) || (is === 'special' && !existed) ? 'keep' : 'propose';
}
