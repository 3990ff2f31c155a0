import { Failure } from '../../base/errors.ts';
import { APPROVAL_MODES, type ApprovalMode } from '../config/schema.ts';
import { type Command, table } from '../prompt/command.ts';
import type { Loaded } from '../session/loaded.ts';
import { OPTION_PREFIX } from '../session/runners.ts';
import type { Session } from '../session/session.ts';
import type { Job } from '../shell/job.ts';

export function modeCommand(
  session: Pick<Session, 'mode' | 'effectiveMode' | 'setMode'>,
  { services, runners }: Loaded,
): Command {
  return {
    name: 'mode',
    description: `Show or change what needs approval: /mode ${APPROVAL_MODES.join(', ')}`,
    async run(name) {
      if (name.startsWith(OPTION_PREFIX)) return runners.setOption(name, true);
      const mode = APPROVAL_MODES.find((one) => one === name);
      if (name && !mode) throw new Failure(`The modes are ${APPROVAL_MODES.join(', ')}.`, 'input');
      if (mode && mode !== session.mode) await session.setMode(mode);
      // A guest starts again for a new mode, and only then is it known whether it is confined.
      if (mode) await runners.startGuest();
      const effective = session.effectiveMode;
      const why = effective === session.mode ? '' : ', since this guest is not confined';
      const jobs = (await services.shell.ifMade())?.jobs ?? new Map<number, Job>();
      const guestModes = name ? [] : runners.listOptions(true);
      return [
        `The mode is ${effective}${why}.`,
        ...describeJobs(jobs, session.mode),
        table(guestModes.map((one) => [one.name, one.note ?? ''])),
      ]
        .join('\n')
        .trim();
    },
  };
}

/** A running job stays as confined or as free as it began, so those that differ are named. */
function describeJobs(jobs: Map<number, Job>, mode?: ApprovalMode): string[] {
  return [...jobs]
    .filter(([, job]) => job.isJailed !== (mode === 'confined') && job.pids.length > 0)
    .map(([pid, { isJailed }]) =>
      isJailed
        ? `The job ${pid} goes on confined, and the project's secret files stay hidden until it ends.`
        : `The job ${pid} goes on unconfined. /jobs stop ${pid} stops it.`,
    );
}
