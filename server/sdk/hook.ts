import { json } from 'node:stream/consumers';
import { errorMessage } from '../../base/errors.ts';
import { type HookEvent, type HookInput, type HookOutput, renameKeys } from '../hooks/events.ts';
import { GeminiAgent } from './agent.ts';
import type { Awaitable, CustomHook, SessionContext } from './types.ts';

type HookAction<Event extends HookEvent> = (
  input: HookInput<Event>,
  context: SessionContext,
) => Awaitable<HookOutput<Event> | void>;

export interface RunnableHook extends CustomHook {
  /** Runs the hook as a command of a settings file: reads standard input, and prints its output. */
  runAsCommand: () => Promise<void>;
}

/** A hook, whose input and output have the types of its event. */
export function hook<Event extends HookEvent>(
  definition: { event: Event; name: string; matcher?: string },
  action: HookAction<Event>,
): RunnableHook {
  const run = async (): Promise<void> => {
    const toCamelCase = (key: string): string =>
      key.replaceAll(/_./g, (pair) => pair.slice(1).toUpperCase());
    const input = renameKeys(
      (await json(process.stdin)) as object,
      toCamelCase,
    ) as unknown as HookInput<Event>;
    // A session of its own gives it the project's proposals and rules, and starts nothing else.
    const session = new GeminiAgent({ cwd: input.cwd, servers: false }).session();
    try {
      console.log(
        JSON.stringify(
          (await action(input, { ...(await session.context()), sessionId: input.sessionId })) ?? {},
        ),
      );
    } finally {
      await session.close();
    }
  };
  const runAsCommand = (): Promise<void> =>
    run().catch((error: unknown) => {
      console.error(errorMessage(error));
      process.exitCode = 1;
    });
  return { ...definition, action, runAsCommand };
}
