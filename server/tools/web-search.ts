import * as z from 'zod';
import { defineTool, type Tool } from '../agent/tool.ts';
import { type Generate, quietly } from '../model/generate.ts';
import { joinText, userMessage } from '../model/messages.ts';
import { resolveModel } from '../model/vendors.ts';

export function webSearch(generate: Generate): Tool {
  return defineTool({
    name: 'google_web_search',
    kind: 'read',
    description: 'Searches the web, and answers with sources. It costs a request.',
    schema: z.object({ query: z.string().min(1) }),
    summarize: ({ query }) => query,
    async run({ query }, context) {
      const request = {
        model: resolveModel('flash'),
        messages: [userMessage(query)],
        search: true,
      };
      const { parts, cited } = await generate(request, quietly(context));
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
}
