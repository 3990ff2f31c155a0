import { findClashes } from '../tasks/clashes.ts';
import type { ReasonToWait } from '../checks/last-check.ts';
import type { Check, Cross, Ending } from '../spool/types.ts';
import type { Workspace } from '../workspace.ts';
import { listPaths, pendingReviews } from './review.ts';
import type { Review } from './types.ts';
import { type LastRun, markRuns } from './runs.ts';
import { type ChangeSummary, summarizeChange } from './summary.ts';

const COMMAND_WIDTH = 40;

/** The file of a review, or for a rename `old -> new`. */
export function nameReview(workspace: Workspace, review: Review): string {
  return listPaths(review)
    .map((path) => workspace.name(path))
    .join(' -> ');
}

export function describeChange({ binary, link, added, removed, notes }: ChangeSummary): string {
  return [link ? 'link' : binary ? 'binary' : `+${added} -${removed}`, ...notes].join(', ');
}

export function describeRun(workspace: Workspace, run: LastRun): string {
  const { command, exitCode, signal, stale, restsOn, install } = run;
  const exit = signal ?? (exitCode === null ? 'result unknown' : `exit ${exitCode}`);
  const cross = describeCross(workspace, run);
  const ending = cross ? `${exit}; ${cross}` : exit;
  if (install) return `only after you run ${shorten(install)}: ${shorten(command)}: ${ending}`;
  const why = restsOn ? `, it needed the unproposed ${workspace.name(restsOn)}` : '';
  return `${stale ? `out of date${why}: ` : ''}${shorten(command)}: ${ending}`;
}

/** What follows from running the tests of a change alone, and its code alone. */
export function describeCross(workspace: Workspace, cross: Cross): string | undefined {
  const { testsAlone, codeAlone, mixed, namesNewTest } = cross;
  const fails = (part?: Ending): boolean => !!(part?.exitCode ?? part?.signal);
  const findings = [
    fails(testsAlone) && 'the new tests fail without the change',
    testsAlone?.exitCode === 0 && 'the new tests pass without it too',
    fails(codeAlone) && !namesNewTest && 'your tests, unchanged, fail',
    mixed && `the tests in ${workspace.name(mixed)} cannot be told from its code`,
  ];
  return findings.filter(Boolean).join('; ') || undefined;
}

export function describeWait(wait: ReasonToWait, { ms = 0 }: Check): string {
  return {
    slow: `it took ${Math.ceil(ms / 1000)} s`,
    network: 'it reached the network',
    unconfined: 'it is not confined',
  }[wait];
}

export function describeClashes(tasks: string[]): string[] {
  return tasks.length > 0 ? [`clashes with ${tasks.join(', ')}`] : [];
}

export function shorten(command: string): string {
  const line = command.trim().replaceAll('\n', '; ').replaceAll(/\s+/g, ' ');
  return line.length > COMMAND_WIDTH ? `${line.slice(0, COMMAND_WIDTH - 1)}…` : line;
}

/** The words for each pending review: its kind, its file, its size, any conflict and any run. */
export function describePending(workspace: Workspace): string[][] {
  const [mark, listClashes] = [markRuns(workspace), findClashes(workspace)];
  return pendingReviews(workspace).map((review) => {
    const run = mark(review);
    return [
      review.kind,
      nameReview(workspace, review),
      describeChange(summarizeChange(review)),
      ...(review.conflict ? ['CONFLICT'] : []),
      ...describeClashes(listClashes(review)),
      ...(run ? [describeRun(workspace, run)] : []),
    ];
  });
}
