import { isExecutable } from '../../base/disk.ts';
import { isUnreadableEntry, readEntry } from '../../base/entry.ts';
import { memoize } from '../../base/memo.ts';
import { modeInView } from '../preview/view.ts';
import type { Run, RunResult } from '../spool/types.ts';
import { digestContent } from '../text/moves.ts';
import { digestTree, stampTree, type Tree } from '../tree.ts';
import type { Override, Workspace } from '../workspace.ts';
import { pendingReviews } from './review.ts';
import type { Review } from './types.ts';

/** The run to show with a proposal: see `markRuns`. */
export interface LastRun extends RunResult {
  /** Set if accepting all that is pending would give anything but what the run saw. */
  stale?: true;
  /** The file, changed in the preview only, that makes it stale: an edited `.env`, say. */
  restsOn?: string;
  /** The install that the user would have to repeat, if that is what changed the file. */
  install?: string;
}

/** The state that a command is about to see. `started` is when its view was made. */
export function captureState(
  workspace: Workspace,
  overrides: Map<string, Override>,
  started: number,
): Pick<Run, 'files' | 'tree'> {
  const files = Object.fromEntries(
    [...overrides].map(([path, override]) => [path, digestFile(path, override)]),
  );
  const tree = stampTree(workspace.project);
  // If a file was saved since the view was made, the run gets no `tree`, and so is never valid.
  const isSteady = tree?.every(({ path, changedAt }) => changedAt <= started || path in files);
  return { files, tree: tree && isSteady ? digestTree(tree, files) : undefined };
}

function digestFile(path: string, override: Override): string {
  if (!override.content) return '';
  return (
    digestContent(override.content) +
    (isExecutable({ mode: modeInView(path, override) }) ? 'x' : '')
  );
}

/**
 * Makes a function that gives each review its run: a failure on the state that accepting would
 * give, else an unknown result on it, else the last pass on it, else the last run, as stale.
 * `readTree` lets the caller reuse a scan of the project.
 */
export function markRuns(
  workspace: Workspace,
  readTree: () => Tree | undefined = () => stampTree(workspace.project),
): (review: Review) => LastRun | undefined {
  const [runs, old] = [workspace.spool.runs(), workspace.spool.firstReleaseRun()];
  const valid = runs.length > 0 ? filterValid(workspace, runs, readTree) : [];
  const passes = valid.filter(({ exitCode, restsOn }) => exitCode === 0 && !restsOn);
  const hasPassedSince = (failure: (typeof runs)[number]): boolean => {
    // An unknown result is no failure, so a pass of the same check counts even if it came earlier.
    const from = failure.exitCode === null && !failure.signal ? -1 : runs.indexOf(failure);
    const later = passes.filter((pass) => runs.indexOf(pass) > from);
    return failure.checks.every((check) => later.some(({ checks }) => checks.includes(check)));
  };
  const unresolved = valid.filter((run) => run.exitCode !== 0 && !hasPassedSince(run));
  const best =
    unresolved.findLast(({ exitCode, signal }) => exitCode ?? signal) ??
    unresolved.at(-1) ??
    valid.findLast(({ exitCode }) => exitCode === 0);

  return ({ path, proposal }) => {
    // A run from before the proposal's first revision was about an earlier proposal.
    const { since = 0 } = proposal;
    const run = best ?? runs.findLast(({ files, number }) => path in files && number > since);
    const shown = run ?? (old?.revisions.includes(proposal.revision) ? old : undefined);
    if (!shown) return undefined;
    const { command, exitCode, signal } = shown;
    if (!best) return { command, exitCode, signal, stale: true };
    return {
      command,
      exitCode,
      signal,
      ...(best.restsOn && { stale: true, restsOn: best.restsOn, install: best.install }),
    };
  };
}

/** The runs that saw exactly what accepting all that is pending would give. */
function filterValid<Some extends Run>(
  workspace: Workspace,
  runs: Some[],
  readTree: () => Tree | undefined,
): Some[] {
  const wouldBe = workspace.overrides();
  for (const { path, source, merged, permissions } of pendingReviews(workspace)) {
    wouldBe.set(path, { content: merged, ...permissions });
    if (source) wouldBe.set(source.path, { content: null });
  }
  const digestOnDisk = memoize((path) =>
    isUnreadableEntry(path) ? '' : digestFile(path, { content: readEntry(path) }),
  );
  const digestAfter = memoize((path) => {
    const override = wouldBe.get(path);
    return override ? digestFile(path, override) : digestOnDisk(path);
  });
  const matching = runs.filter(
    ({ files, tree }) =>
      tree !== undefined &&
      Object.entries(files).every(([path, seen]) => seen === digestAfter(path)) &&
      [...wouldBe.keys()].every(
        (path) => path in files || digestAfter(path) === digestOnDisk(path),
      ),
  );
  const tree = matching.length > 0 ? readTree() : undefined;
  return matching.filter((run) => tree && run.tree === digestTree(tree, run.files));
}
