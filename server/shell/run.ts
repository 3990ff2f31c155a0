import { setTimeout as sleep } from 'node:timers/promises';
import type { Harvest } from '../../proposals/preview/command.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import type { Job } from './job.ts';
import type { CommandRequest, Shell } from './shell.ts';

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
  const countConnections = (): number => shell.confinement?.hosts.connections ?? 0;
  const connections = countConnections();
  const job = await shell.start({
    ...request,
    remember: backgroundMs === undefined && !request.env,
    onOutput(text, stream) {
      if (!waiting) return;
      idle?.refresh();
      request.onOutput?.(text, stream);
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
  try {
    await Promise.race([
      job.exited,
      ...(backgroundMs === undefined ? [] : [sleep(backgroundMs, undefined, { ref: false })]),
    ]);
  } finally {
    waiting = false;
    clearTimeout(idle);
    signal.removeEventListener('abort', interrupt);
  }
  const { pids } = job;
  const jobId = pids.length > 0 ? shell.addJob(job) : undefined;
  const failure = job.exit?.exitCode ? job.output.toString() : undefined;
  const [own, limits] = await Promise.all([
    job.collect(),
    job.isJailed ? shell.confinement?.takeNotes(signal, failure) : undefined,
  ]);
  const run = signal.aborted ? undefined : job.judge(own);
  if (run) workspace.spool.addRun(run);
  const harvests = [...earlier, own];
  return {
    job,
    pids,
    jobId,
    usedNetwork: !!request.network || countConnections() > connections,
    proposed: harvests.flatMap((one) => one.proposed),
    changes: harvests.flatMap((one) => one.changes ?? []),
    ignored: own.ignored,
    output: harvests.flatMap((one) => one.output ?? []),
    notes: [...harvests.flatMap((one) => one.notes), ...(limits ?? [])],
  };
}
