import { pendingReviews } from '../review/review.ts';
import type { Spool } from '../spool/spool.ts';
import type { Check, StoredRun } from '../spool/types.ts';
import { isActive, readStatus } from '../tasks/status.ts';
import type { Workspace } from '../workspace.ts';
import { filterRunsOn, type Overrides } from './trees.ts';

/** Why a check is not run again unless the user asks. */
export type ReasonToWait = 'slow' | 'network' | 'unconfined';

/**
 * The task's last check, with the builds that ran on the same tree put before its command. Without
 * those, it might test what was built from another tree.
 */
export function findLastCheck(spool: Spool): (Check & { number: number }) | undefined {
  const runs = spool.runs();
  const last = runs.findLast(({ isExperiment }) => !isExperiment) ?? runs.at(-1);
  if (!last) {
    const { check } = spool.requireTask();
    return check ? { command: check, isJailed: true, number: Infinity } : undefined;
  }
  const describePlace = ({ files, tree, folder }: StoredRun): string =>
    JSON.stringify([files, tree, folder]);
  const builds = runs.filter(
    (run) =>
      run.hasBuilt &&
      run.exitCode === 0 &&
      !hasStep(last, run.command) &&
      describePlace(run) === describePlace(last),
  );
  const steps = [...new Map([...builds, last].map((run) => [run.command, run])).values()];
  const { folder, variables, conversation, number } = last;
  return {
    command: steps.map(({ command }) => command).join('\n'),
    ms: steps.reduce((sum, { ms = 0 }) => sum + ms, 0),
    hosts: steps.findLast(({ hosts }) => hosts)?.hosts,
    isJailed: steps.every(({ isJailed }) => isJailed),
    folder,
    variables,
    conversation,
    number,
  };
}

/** Whether `command` is the check, or one of the builds before it. */
export function hasStep(check: Check, command: string): boolean {
  return `\n${check.command}\n`.includes(`\n${command}\n`);
}

export function findReasonToWait(
  { isJailed, hosts, ms = 0 }: Check,
  seconds: number,
): ReasonToWait | undefined {
  if (!isJailed) return 'unconfined';
  if (hosts) return 'network';
  return ms > seconds * 1000 ? 'slow' : undefined;
}

/** The last check, if it may be run unasked on what is pending, and has run on that change before. */
export function findDueCheck(workspace: Workspace, seconds: number): Check | undefined {
  const { spool } = workspace;
  const check = spool.hasProposals ? findLastCheck(spool) : undefined;
  if (!check || findReasonToWait(check, seconds) || isActive(readStatus(spool))) return undefined;
  const reviews = pendingReviews(workspace);
  const isOfChange = reviews.some(({ proposal }) => check.number > (proposal.since ?? 0));
  return isOfChange && !reviews.some(({ conflict }) => conflict) ? check : undefined;
}

/** The last run of `check` on exactly `tree`, if there has been one. */
export function findRun(
  workspace: Workspace,
  check: Check,
  tree: Overrides,
): StoredRun | undefined {
  const runs = workspace.spool
    .runs()
    .filter(({ command }) => `\n${check.command}`.endsWith(`\n${command}`));
  return filterRunsOn(workspace, tree, runs).at(-1);
}
