import { parseGuest } from '../guest/known.ts';
import { confirmContext } from '../model/context.ts';
import { type Command, table } from '../prompt/command.ts';
import type { Loaded } from '../session/loaded.ts';
import type { Session } from '../session/session.ts';

export function statsCommand(session: Session, { services, runners }: Loaded): Command {
  const countContext = async (signal: AbortSignal): Promise<number | string> => {
    if (parseGuest(session.model)) return runners.contextTokens ?? 'its';
    const model = await services.models.open(session.model, signal);
    await confirmContext(model, signal);
    return model.contextTokens;
  };
  return {
    name: 'stats',
    description: 'Show requests, tokens and tool calls',
    run: async (_args, { signal }) =>
      table([
        ['Conversation', session.id],
        ['Context', `${session.tokens} of ${await countContext(signal)} tokens`],
        ...[...session.stats.models].map(([name, m]) => [
          name,
          `${m.requests} requests (${m.errors} failed); tokens: ${m.input} in (${m.cached} cached), ${m.output} out, ${m.thoughts} thinking`,
        ]),
        ...[...session.stats.tools].map(([name, t]) => [
          name,
          `${t.count} calls (${t.fail} failed), ${t.durationMs} ms`,
        ]),
      ]),
  };
}
