import { Failure } from '../../base/errors.ts';
import { APPROVAL_MODES, type ApprovalMode } from '../config/schema.ts';
import { type Command, table } from '../prompt/command.ts';
import type { Loaded } from '../session/loaded.ts';
import { checkModeAllowed, chooseModeAfterPlan } from '../session/mode.ts';
import { OPTION_PREFIX } from '../session/runners.ts';
import type { Setup } from '../session/setup.ts';
import type { SessionState } from '../session/state.ts';
import type { Job } from '../shell/job.ts';

export function modeCommand(session: SessionState, { setup, services, runners }: Loaded): Command {
  const { policy } = setup;
  return {
    name: 'mode',
    description: `Show or change what needs approval: /mode ${APPROVAL_MODES.join(', ')}`,
    async run(name) {
      if (name.startsWith(OPTION_PREFIX)) return runners.setOption(name, true);
      const mode = APPROVAL_MODES.find((one) => one === name);
      if (name && !mode) throw new Failure(`The modes are ${APPROVAL_MODES.join(', ')}.`, 'input');
      if (mode && mode !== policy.mode) switchMode(mode, session, setup);
      // A guest starts again for a new mode, and only then is it known whether it is confined.
      if (mode) await runners.startGuest();
      const effective = runners.effectiveMode;
      const why = effective === policy.mode ? '' : ', since this guest is not confined';
      const jobs = (await services.shell.ifMade())?.jobs ?? new Map<number, Job>();
      const guestModes = name ? [] : runners.listOptions(true);
      return [
        `The mode is ${effective}${why}.`,
        ...describeJobs(jobs, policy.mode),
        table(guestModes.map((one) => [one.name, one.note ?? ''])),
      ]
        .join('\n')
        .trim();
    },
  };
}

export function buildCommand(session: SessionState, setup: Setup): Command {
  const { config, options, policy } = setup;
  return {
    name: 'build',
    description: 'Leave plan mode, and carry out the last plan, or the one that follows',
    givesWay: true,
    run(plan, { emit }) {
      if (!plan && policy.mode !== 'plan')
        throw new Failure('There is no plan to build. /mode plan begins one.', 'input');
      if (policy.mode === 'plan') {
        const mode = session.modeBeforePlan ?? chooseModeAfterPlan(config, options.usualMode);
        switchMode(mode, session, setup);
      }
      emit({ type: 'info', text: `The mode is ${policy.mode}.` });
      const order = plan
        ? `Carry out this plan. I may have edited it, so where it differs from yours, it holds.\n\n${plan}`
        : 'Carry out your plan.';
      return [{ text: order }];
    },
  };
}

/** Nothing restarts: the rules, the tools, the prompt and the shell read the mode at each use. */
function switchMode(mode: ApprovalMode, session: SessionState, { config, policy }: Setup): void {
  checkModeAllowed(mode, config.settings);
  if (policy.mode !== 'plan') session.modeBeforePlan = policy.mode;
  policy.mode = session.chosenMode = mode;
}

/** A running job stays as confined or as free as it began, so those that differ are named. */
function describeJobs(jobs: Map<number, Job>, mode: ApprovalMode): string[] {
  return [...jobs]
    .filter(([, job]) => job.isJailed !== (mode === 'confined') && job.pids.length > 0)
    .map(([pid, { isJailed }]) =>
      isJailed
        ? `The job ${pid} goes on confined, and the project's secret files stay hidden until it ends.`
        : `The job ${pid} goes on unconfined. /jobs stop ${pid} stops it.`,
    );
}
