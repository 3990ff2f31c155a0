import * as z from 'zod';
import { Failure } from '../../base/errors.ts';
import type { Workspace } from '../../proposals/workspace.ts';
import { defineTool, type Tool, type ToolResult } from '../agent/tool.ts';
import type { Job } from '../shell/job.ts';
import type { Shell } from '../shell/shell.ts';
import { describeEnd, describeHarvest } from './run-shell-command.ts';

export function listJobs(shell: Shell): string {
  const lines = [...shell.jobs].map(
    ([pid, job]) => `${pid} ${job.pids.length > 0 ? 'running' : 'ended'}: ${job.command}`,
  );
  return lines.join('\n') || 'No background jobs.';
}

/** A job, by its own number or that of any of its processes. */
export function findJob(shell: Shell, pid: number): Job {
  const job = shell.jobs.get(pid) ?? [...shell.jobs.values()].find((one) => one.pids.includes(pid));
  if (!job) throw new Failure(`${pid} is not one of this conversation's background jobs.`);
  return job;
}

export async function reportJob(job: Job, workspace: Workspace): Promise<ToolResult> {
  const state = job.pids.length > 0 ? ['Still running.'] : describeEnd(job);
  const lines = [
    job.output.toString().trimEnd() || '(no output)',
    ...state,
    ...describeHarvest(await job.collect(), workspace),
  ];
  return { output: lines.join('\n') };
}

export function backgroundJobs(workspace: Workspace, shell: () => Promise<Shell>): Tool[] {
  const defineJobTool = (
    name: string,
    description: string,
    act: (job: Job) => Promise<void> | void,
  ): Tool =>
    defineTool({
      name,
      description,
      kind: 'read',
      schema: z.object({ pid: z.int() }),
      summarize: ({ pid }) => String(pid),
      async run({ pid }) {
        const job = findJob(await shell(), pid);
        await act(job);
        return reportJob(job, workspace);
      },
    });
  return [
    defineTool({
      name: 'list_background_processes',
      description: 'Lists your background jobs.',
      kind: 'read',
      schema: z.object({}),
      summarize: () => '',
      run: async () => ({ output: listJobs(await shell()) }),
    }),
    defineJobTool('read_background_output', "Reads a background job's output.", () => {}),
    defineJobTool('stop_background_process', 'Stops a background job.', (job) =>
      job.stop('the model'),
    ),
  ];
}
