import type { GroundingSupport } from '@google/genai';
import * as z from 'zod';
import { defineTool, type Tool } from '../agent/tool.ts';
import { type Generate, quietly } from '../model/generate.ts';
import { FLASH } from '../model/models.ts';
import { textOf } from '../model/reply.ts';

export function webSearch(generate: Generate): Tool {
  return defineTool({
    name: 'google_web_search',
    kind: 'read',
    description: 'Searches the web, and answers with sources. It costs a request.',
    schema: z.object({ query: z.string().min(1) }),
    summarize: ({ query }) => query,
    async run({ query }, context) {
      const contents = [{ role: 'user', parts: [{ text: query }] }];
      const reply = await generate(
        { model: FLASH, contents, config: { tools: [{ googleSearch: {} }] } },
        quietly(context),
      );
      const { groundingChunks = [], groundingSupports = [] } =
        reply.candidate.groundingMetadata ?? {};
      const sources = groundingChunks.map(
        ({ web }, i) => `[${i + 1}] ${web?.title ?? 'Untitled'} (${web?.uri})`,
      );
      const answer = cited(textOf(reply.parts), groundingSupports);
      return {
        output: sources.length > 0 ? `${answer}\n\nSources:\n${sources.join('\n')}` : answer,
        note: `${sources.length} sources`,
      };
    },
  });
}

/** Marks each supported passage with its sources. The API counts in UTF-8 bytes. */
function cited(text: string, supports: GroundingSupport[]): string {
  const bytes = Buffer.from(text);
  const marks = supports
    .map(({ segment, groundingChunkIndices = [] }) => ({
      at: segment?.endIndex ?? 0,
      mark: groundingChunkIndices.map((i) => `[${i + 1}]`).join(''),
    }))
    .toSorted((a, b) => a.at - b.at);
  const passages = marks.map(
    ({ at, mark }, i) => bytes.toString('utf8', marks[i - 1]?.at ?? 0, at) + mark,
  );
  return passages.join('') + bytes.toString('utf8', marks.at(-1)?.at ?? 0);
}
