import * as z from 'zod';
import { defineTool, type Tool } from '../agent/tool.ts';
import { ModelError } from '../model/errors.ts';
import { type Generate, withoutTextEvents } from '../model/generate.ts';
import { joinText, userMessage } from '../model/messages.ts';
import type { Model } from '../model/model.ts';

/** `isPossible` turns false after a quota error, since that is how a key without search fails. */
export function webSearch(
  generate: Generate,
  openModel: (signal: AbortSignal) => Promise<Model>,
): Tool & { isPossible: () => boolean } {
  let isPossible = true;
  const tool = defineTool({
    name: 'google_web_search',
    kind: 'read',
    description: 'Searches the web. It costs a request.',
    schema: z.object({ query: z.string().min(1) }),
    summarize: ({ query }) => query,
    async run({ query }, context) {
      const request = {
        model: await openModel(context.signal),
        messages: [userMessage(query)],
        search: true,
      };
      const { parts, cited } = await generate(request, withoutTextEvents(context)).catch(
        (error: unknown) => {
          if (error instanceof ModelError && error.category === 'quota') isPossible = false;
          throw error;
        },
      );
      // Google's terms ask that these be shown with the results.
      const suggestions = cited?.suggestions.join('\n');
      if (suggestions)
        context.emit({ type: 'info', text: `Google Search suggests:\n${suggestions}` });
      const answer = cited?.text ?? joinText(parts);
      const sources = (cited?.sources ?? []).map(
        ({ title = 'Untitled', uri }, i) => `[${i + 1}] ${title} (${uri})`,
      );
      return {
        output: sources.length > 0 ? `${answer}\n\nSources:\n${sources.join('\n')}` : answer,
        note: `${sources.length} sources`,
      };
    },
  });
  return { ...tool, isPossible: () => isPossible };
}
