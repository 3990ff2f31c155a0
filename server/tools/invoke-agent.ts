import * as z from 'zod';
import { Failure } from '../../base/errors.ts';
import { Conversation } from '../agent/conversation.ts';
import type { Activity } from '../agent/events.ts';
import { type Loop, runLoop } from '../agent/loop.ts';
import { defineTool, type Tool } from '../agent/tool.ts';
import { userMessage } from '../model/messages.ts';
import type { Subagent } from '../prompt/subagents.ts';

/** Gives a subagent's model, tools and instructions. */
export type CreateLoop = (
  subagent: Subagent,
  prompt: string,
  signal: AbortSignal,
) => Promise<Omit<Loop, 'conversation'>>;

export function invokeAgent(subagents: Subagent[], createLoop: CreateLoop): Tool {
  return defineTool({
    name: 'invoke_agent',
    kind: 'read',
    description:
      'Hands a task to a subagent, which shares your proposals but sees only the prompt, and gives its report.',
    schema: z.object({ agent_name: z.string(), prompt: z.string().min(1) }),
    summarize: (args) => `${args.agent_name}: ${args.prompt}`,
    async run({ agent_name: name, prompt }, parent) {
      const subagent = subagents.find((one) => one.name === name);
      if (!subagent)
        throw new Failure(`The subagents are ${subagents.map((one) => one.name).join(', ')}.`);
      const { maxTurns = 30, timeoutMinutes = 10, temperature } = subagent;
      const conversation = new Conversation();
      conversation.add(userMessage(prompt));
      const timeout = AbortSignal.timeout(Math.ceil(timeoutMinutes * 60_000));
      const activity: Activity = {
        signal: AbortSignal.any([parent.signal, timeout]),
        emit: (event) => parent.emit({ ...event, subagent: name }),
      };
      try {
        const loop = {
          ...(await createLoop(subagent, prompt, activity.signal)),
          conversation,
          maxSteps: maxTurns,
          temperature,
        };
        return {
          output: (await runLoop(loop, activity)) || 'The subagent finished without a report.',
        };
      } catch (error) {
        throw timeout.aborted
          ? new Failure(`${name} was stopped at its limit of ${timeoutMinutes} minutes.`)
          : error;
      }
    },
  });
}
