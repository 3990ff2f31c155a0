import { filterRunsOn, planTree } from '../checks/trees.ts';
import type { Cross, Ending, Run, RunResult, StoredRun } from '../spool/types.ts';
import type { Stamps } from '../stamps.ts';
import type { Workspace } from '../workspace.ts';
import type { Review } from './types.ts';

/** The run to show with a proposal: see `markRuns`. */
export interface LastRun extends RunResult, Omit<Cross, 'isTold'> {
  /** Set if accepting all that is pending would give anything but what the run saw. */
  stale?: true;
  /** The file, changed in the preview only, that makes it stale: an edited `.env`, say. */
  restsOn?: string;
  /** The install that the user would have to repeat, if that is what changed the file. */
  install?: string;
}

/**
 * Of the runs on the tree that accepting all would give, the one to show: a failure that has not
 * passed since, else an unknown result, else the last pass. `readStamps` can reuse a scan.
 */
export function findVerdict(
  workspace: Workspace,
  readStamps?: () => Stamps | undefined,
): StoredRun | undefined {
  const runs = workspace.spool.runs();
  const valid =
    runs.length > 0 ? filterRunsOn(workspace, planTree(workspace), runs, readStamps) : [];
  const passes = valid.filter(({ exitCode, restsOn }) => exitCode === 0 && !restsOn);
  const hasPassedSince = (failure: StoredRun): boolean => {
    // An unknown result is no failure, so a pass of the same check counts even if it came earlier.
    const from = failure.exitCode === null && !failure.signal ? -1 : runs.indexOf(failure);
    const later = passes.filter((pass) => runs.indexOf(pass) > from);
    return failure.checks.every((check) => later.some(({ checks }) => checks.includes(check)));
  };
  const unresolved = valid.filter((run) => run.exitCode !== 0 && !hasPassedSince(run));
  return (
    unresolved.findLast(({ exitCode, signal }) => exitCode ?? signal) ??
    unresolved.at(-1) ??
    valid.findLast(({ exitCode }) => exitCode === 0)
  );
}

/** Makes a function that gives each review its run: the verdict, or else its last run, as stale. */
export function markRuns(
  workspace: Workspace,
  readStamps?: () => Stamps | undefined,
): (review: Review) => LastRun | undefined {
  const verdict = findVerdict(workspace, readStamps);
  const summary = verdict && summarizeRun(verdict);
  if (summary) return () => summary;
  const runs = workspace.spool.runs().filter(({ isExperiment }) => !isExperiment);
  const old = workspace.spool.firstReleaseRun();
  return ({ path, proposal }) => {
    // A run from before the proposal's first revision was about an earlier proposal.
    const { since = 0 } = proposal;
    const run = runs.findLast(({ files, number }) => path in files && number > since);
    const shown = run ?? (old?.revisions.includes(proposal.revision) ? old : undefined);
    if (!shown) return undefined;
    const { command, exitCode, signal } = shown;
    return { command, exitCode, signal, stale: true };
  };
}

export function summarizeRun({ command, exitCode, signal, restsOn, install, cross }: Run): LastRun {
  const { testsAlone, codeAlone, mixed, namesNewTest } = cross ?? {};
  const withoutOutput = (part?: Ending): Ending | undefined =>
    part && { exitCode: part.exitCode, signal: part.signal };
  return {
    command,
    exitCode,
    signal,
    ...(restsOn && { stale: true, restsOn, install }),
    testsAlone: withoutOutput(testsAlone),
    codeAlone: withoutOutput(codeAlone),
    mixed,
    namesNewTest,
  };
}
