import { relative } from 'node:path';
import { pendingReviews } from '../review/review.ts';
import { type LastRun, markRuns } from '../review/runs.ts';
import { summarizeChange } from '../review/summary.ts';
import { describeRun } from '../review/words.ts';
import { DEFAULT_TASK, type Task } from '../spool/types.ts';
import { stampFiles, type Stamps } from '../stamps.ts';
import type { Workspace } from '../workspace.ts';
import { findClashes } from './clashes.ts';
import { isActive, readStatus, type Status } from './status.ts';

/** How long a task that only answered stays listed, unless the user looks at it. */
const UNSEEN_MS = 24 * 3600 * 1000;
/** In the order of the list: those that wait for the user come first. */
const STATES = ['asking', 'failed', 'ready', 'done', 'working', 'queued'] as const;

export interface TaskSummary extends Pick<Task, 'id' | 'name' | 'branch' | 'commit' | 'group'> {
  state: (typeof STATES)[number];
  /** The question, the failure, or the last thing that was done or said. */
  text: string;
  /** The files that it would change, from the project's root. */
  files: string[];
  added: number;
  removed: number;
  /** How many of them conflict with the user's files. */
  conflicts: number;
  /** The other tasks that change the same lines. */
  clashes: string[];
  lastRun?: LastRun & { text: string };
  /** In US dollars, if every price is known. */
  costUsd?: number;
  model?: string;
  conversation?: string;
  /** In ISO 8601. */
  created: string;
}

/** The tasks that are at work, or that have something for the user. `scan` is as for `markRuns`. */
export function listTasks(workspace: Workspace, scan?: () => Stamps | undefined): TaskSummary[] {
  let stamps: Stamps | undefined;
  const readStamps = scan ?? (() => (stamps ??= stampFiles(workspace.project)));
  return workspace.spool
    .listTasks()
    .flatMap((task) => summarize(task, workspace.forTask(task.id), readStamps) ?? [])
    .toSorted((a, b) => STATES.indexOf(a.state) - STATES.indexOf(b.state));
}

function summarize(
  { created, ...task }: Task,
  workspace: Workspace,
  readStamps: () => Stamps | undefined,
): TaskSummary | undefined {
  const { spool, project } = workspace;
  const status = readStatus(spool);
  const reviews = spool.hasProposals ? pendingReviews(workspace) : [];
  if (reviews.length === 0 && !isActive(status) && isFinished(workspace, status)) return undefined;
  const changes = reviews.map(summarizeChange);
  const latest = reviews.at(-1);
  const run = latest && markRuns(workspace, readStamps)(latest);
  const {
    state = 'idle',
    text = '',
    cost = 0,
    unpriced = 0,
    time = 0,
    conversation,
  } = status ?? {};
  return {
    id: task.id,
    name: task.name,
    state: state !== 'idle' ? state : latest ? 'ready' : 'done',
    text,
    files: reviews.map(({ path }) => relative(project.root, path)),
    added: changes.reduce((sum, { added }) => sum + added, 0),
    removed: changes.reduce((sum, { removed }) => sum + removed, 0),
    conflicts: reviews.filter(({ conflict }) => conflict).length,
    clashes: latest ? [...new Set(reviews.flatMap(findClashes(workspace)))] : [],
    lastRun: run && { ...run, text: describeRun(workspace, run) },
    costUsd: unpriced === 0 ? Number(cost.toFixed(8)) : undefined,
    model: task.model,
    conversation,
    branch: task.branch,
    commit: task.commit,
    group: task.group,
    // `default` has always been there, so its age is that of its change.
    created: new Date(created || (reviews[0]?.proposal.revision ?? 0) / 1000 || time).toISOString(),
  };
}

/** Whether a task that is not at work, and has nothing pending, has nothing left to tell either. */
function isFinished({ spool }: Workspace, status?: Status): boolean {
  if (!status || spool.task === DEFAULT_TASK || spool.lastOutcomeTime > status.time) return true;
  return status.state !== 'failed' && (!!status.isSeen || Date.now() > status.time + UNSEEN_MS);
}
