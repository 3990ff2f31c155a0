// A tree is the project as some choice would leave it, given as the files that differ from the disk.
import { isExecutable } from '../../base/disk.ts';
import { tryReadEntry } from '../../base/entry.ts';
import { memoize } from '../../base/memo.ts';
import { modeInView } from '../preview/view.ts';
import { pendingReviews } from '../review/review.ts';
import type { Review } from '../review/types.ts';
import type { Run } from '../spool/types.ts';
import { digestStamps, stampFiles, type Stamps } from '../stamps.ts';
import { digestContent } from '../text/moves.ts';
import type { Override, Workspace } from '../workspace.ts';

export type Overrides = Map<string, Override>;

/** What a run saw: a digest of each file that differed from the disk, and one of all the others. */
export type State = Pick<Run, 'files' | 'tree'>;

/** The tree that accepting the `isChosen` reviews would give, by default all. */
export function planTree(
  workspace: Workspace,
  isChosen: (review: Review) => boolean = () => true,
): Overrides {
  const tree = workspace.overrides();
  for (const review of pendingReviews(workspace)) {
    const { path, source, storedAt, current, merged, permissions } = review;
    if (storedAt) tree.delete(storedAt);
    if (isChosen(review)) {
      tree.set(path, { content: merged, ...permissions });
      if (source) tree.set(source.path, { content: null });
    } else {
      tree.delete(path);
      // The user's text is pinned, so that an accept during the run does not change what that sees.
      if (current) tree.set(source?.path ?? path, { content: current });
    }
  }
  return tree;
}

/** The state that a command is about to see. `started` is when its view was made. */
export function captureState(
  workspace: Workspace,
  overrides: Overrides,
  started: number = Infinity,
): State {
  const files = Object.fromEntries(
    [...overrides].map(([path, override]) => [path, digestFile(path, override)]),
  );
  const stamps = stampFiles(workspace.project);
  // If a file was saved since the view was made, the run gets no `tree`, and so is never valid.
  const isSteady = stamps?.every(({ path, changedAt }) => changedAt <= started || path in files);
  return { files, tree: stamps && isSteady ? digestStamps(stamps, files) : undefined };
}

function digestFile(path: string, override: Override): string {
  if (!override.content) return '';
  const mark = isExecutable(modeInView(path, override)) ? 'x' : '';
  return digestContent(override.content) + mark;
}

/** The runs that saw exactly `wanted`. `readStamps` lets the caller reuse a scan of the project. */
export function filterRunsOn<Some extends State>(
  { project }: Workspace,
  wanted: Overrides,
  runs: Some[],
  readStamps: () => Stamps | undefined = () => stampFiles(project),
): Some[] {
  const digestOnDisk = memoize((path) => digestFile(path, { content: tryReadEntry(path) ?? null }));
  const digestWanted = memoize((path) => {
    const override = wanted.get(path);
    return override ? digestFile(path, override) : digestOnDisk(path);
  });
  const matching = runs.filter(
    ({ files, tree }) =>
      tree !== undefined &&
      Object.entries(files).every(([path, seen]) => seen === digestWanted(path)) &&
      [...wanted.keys()].every(
        (path) => path in files || digestWanted(path) === digestOnDisk(path),
      ),
  );
  const stamps = matching.length > 0 ? readStamps() : undefined;
  return matching.filter((run) => stamps && run.tree === digestStamps(stamps, run.files));
}
