import { Failure } from '../../base/errors.ts';
import type { Command } from '../prompt/command.ts';
import type { Session } from '../session/session.ts';

export function buildCommand(session: Pick<Session, 'mode' | 'leavePlanMode'>): Command {
  return {
    name: 'build',
    description: 'Leave plan mode, and carry out the last plan, or the one that follows',
    givesWay: true,
    async run(plan, { emit }) {
      if (!plan && session.mode !== 'plan')
        throw new Failure('There is no plan to build. /mode plan begins one.', 'input');
      emit({ type: 'info', text: `The mode is ${await session.leavePlanMode()}.` });
      const order = plan
        ? `Carry out this plan. I may have edited it, so where it differs from yours, it holds.\n\n${plan}`
        : 'Carry out your plan.';
      return [{ text: order }];
    },
  };
}
