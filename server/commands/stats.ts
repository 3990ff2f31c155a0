import type { Spent, Stats } from '../agent/stats.ts';
import { parseGuest } from '../guest/known.ts';
import { confirmContext } from '../model/context.ts';
import { type Command, table } from '../prompt/command.ts';
import type { Loaded } from '../session/loaded.ts';
import type { SessionState } from '../session/state.ts';

export function statsCommand(
  session: SessionState,
  stats: Stats,
  { services, runners }: Loaded,
): Command {
  const countContext = async (signal: AbortSignal): Promise<number | string> => {
    if (parseGuest(session.model)) return runners.contextTokens ?? 'its';
    const model = await services.models.open(session.model, signal);
    await confirmContext(model, signal);
    return model.contextTokens;
  };
  return {
    name: 'stats',
    takesNoArguments: true,
    description: 'Show the cost, requests, tokens and tool calls',
    run: async (_args, { signal }) =>
      table([
        ['Conversation', session.conversation.id],
        ['Context', `${session.conversation.tokens} of ${await countContext(signal)} tokens`],
        ...describeSpent(session.conversation.spent),
        ...[...stats.models].map(([name, m]) => [
          name,
          `${m.requests} requests (${m.errors} failed); tokens: ${m.input} in (${m.cached} cached), ${m.output} out, ${m.thoughts} thinking`,
        ]),
        ...[...stats.tools].map(([name, t]) => [
          name,
          `${t.count} calls (${t.fail} failed), ${t.durationMs} ms`,
        ]),
      ]),
  };
}

function describeSpent({ input, cached, cost, unpriced }: Spent): string[][] {
  if (input === 0) return [];
  const dollars = `$${cost.toFixed(cost > 0 && cost < 1 ? 4 : 2)}`;
  const replies = unpriced === 1 ? '1 reply' : `${unpriced} replies`;
  const unknown = `unknown for ${replies}: geminiEmacs.models["NAME"].price can give the price`;
  const costs = [(cost > 0 || unpriced === 0) && `about ${dollars}`, unpriced > 0 && unknown];
  return [
    ['Cost', costs.filter(Boolean).join(', and ')],
    ['Cache', `served ${Math.floor((cached * 100) / input)}% of ${input} input tokens`],
  ];
}
