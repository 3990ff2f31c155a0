import { basename } from 'node:path';
import type { Harvest } from '../../proposals/preview/command.ts';
import type { Run } from '../../proposals/spool/types.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import type { Job } from './job.ts';
import { type Stream, waitAtMost } from './process.ts';
import type { CommandRequest, Shell } from './shell.ts';

/** What tests and linters leave behind, which no later command needs. */
const CACHE = /cache|coverage|\.(log|out|lcov|tsbuildinfo)$/i;

export interface RunRequest extends Omit<CommandRequest, 'remember'> {
  signal: AbortSignal;
  /** How long the command may be silent, or 0 for ever. */
  idleMs: number;
  /** Return after this long, and leave the command running. */
  backgroundMs?: number;
  onStart?: (job: Job) => void;
}

export interface RunResult extends Harvest {
  job: Job;
  /** The processes that are still running. */
  pids: number[];
  /** The number of the job, if there are any. */
  jobId?: number;
  /** Whether it was let through to any host. */
  usedNetwork: boolean;
  started: number;
  /** Its result, if it is a check. That is recorded, unless its changes are thrown away. */
  run?: Run;
}

/** Runs a command until its shell ends, and collects what it changed. */
export async function runCommand(
  shell: Shell,
  workspace: Workspace,
  request: RunRequest,
): Promise<RunResult> {
  const { signal, idleMs, backgroundMs } = request;
  const earlier = await shell.collect();
  let idle: NodeJS.Timeout | undefined;
  let waiting = true;
  // Output can arrive before `shell.start` resolves. It is held back, so that `onStart` comes first.
  let early: [text: string, stream: Stream][] | undefined = [];
  const countConnections = (): number => shell.confinement?.hosts.connections ?? 0;
  const [connections, started] = [countConnections(), Date.now()];
  const job = await shell.start({
    ...request,
    remember: backgroundMs === undefined && !request.env,
    onOutput(text, stream) {
      if (!waiting) return;
      idle?.refresh();
      if (early) early.push([text, stream]);
      else request.onOutput?.(text, stream);
    },
  });
  const interrupt = (): void => void job.stop('the user');
  if (signal.aborted) interrupt();
  signal.addEventListener('abort', interrupt);
  const timeOut = (): void => {
    // A command that waits for the user's answer about a host is not stuck.
    if (shell.confinement?.hosts.isAsking) idle?.refresh();
    else void job.stop(`a timeout, after ${idleMs / 1000} s without output`);
  };
  if (idleMs > 0) idle = setTimeout(timeOut, idleMs);
  request.onStart?.(job);
  for (const [text, stream] of early) request.onOutput?.(text, stream);
  early = undefined;
  try {
    await (backgroundMs === undefined ? job.exited : waitAtMost(job.exited, backgroundMs));
  } finally {
    waiting = false;
    clearTimeout(idle);
    signal.removeEventListener('abort', interrupt);
  }
  // Plan mode discards writes. A job that outlived the mode would have its later ones proposed.
  const isPlanning = shell.isPlanning(request);
  if (isPlanning && job.pids.length > 0) await job.stop('plan mode, which keeps no job');
  const { pids } = job;
  const jobId = pids.length > 0 ? shell.addJob(job) : undefined;
  const failure = job.exit?.exitCode ? job.output.toString() : undefined;
  const [own, confinementNotes] = await Promise.all([
    job.collect(),
    job.isJailed ? shell.confinement?.takeNotes(signal, failure) : undefined,
  ]);
  const harvests = [...earlier, own];
  const result = {
    job,
    started,
    pids,
    jobId,
    usedNetwork: !!request.network || countConnections() > connections,
    proposed: harvests.flatMap((one) => one.proposed),
    changes: harvests.flatMap((one) => one.changes ?? []),
    ignored: own.ignored,
    output: harvests.flatMap((one) => one.output ?? []),
    notes: [...harvests.flatMap((one) => one.notes), ...(confinementNotes ?? [])],
  };
  const judged = signal.aborted ? undefined : job.judge(own);
  const run = judged && { ...judged, ...describeRun(shell, result) };
  if (run && !request.discards && !isPlanning) workspace.spool.addRun(run);
  return { ...result, run };
}

/** What a run records of how its command went. */
export function describeRun(shell: Shell, result: RunResult): Partial<Run> {
  const { job, started, usedNetwork, ignored = [], output = [] } = result;
  return {
    output: job.output.toString(),
    ms: Date.now() - started,
    isJailed: job.isJailed,
    hosts: usedNetwork ? (shell.confinement?.hosts.entries ?? []) : undefined,
    hasBuilt: [...ignored, ...output].some((path) => !CACHE.test(basename(path))),
  };
}
