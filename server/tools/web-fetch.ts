import * as z from 'zod';
import { errorMessage, Failure } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import type { Environment } from '../../base/paths.ts';
import { defineTool, headAndTail, type Tool } from '../agent/tool.ts';

const MOST_PAGES = 20;

function addressesIn(prompt: string): string[] {
  const found = prompt.match(/\bhttps?:\/\/(?:[^\s<>"()]|\([^\s<>"()]*\))+/gi) ?? [];
  return [...new Set(found.map((address) => address.replace(/[.,;:!?']+$/, '')))];
}

/** Pages are fetched from here. Asking the API to fetch them would cost a request. */
export function webFetch(env: Environment): Tool {
  return defineTool({
    name: 'web_fetch',
    kind: 'fetch',
    description: 'Gets the text of public web pages.',
    schema: z.object({ prompt: z.string().describe('Holds their http(s) addresses.') }),
    oldNames: { url: 'prompt' },
    summarize: ({ prompt }) => addressesIn(prompt).join(' '),
    async run({ prompt }, { signal }) {
      const addresses = addressesIn(prompt);
      if (addresses.length === 0 || addresses.length > MOST_PAGES)
        throw new Failure(`Give 1 to ${MOST_PAGES} http(s) addresses.`);
      const { fetchPage } = await import('../net/page.ts');
      const pages = await Promise.allSettled(
        addresses.map((address) => fetchPage(address, env, signal)),
      );
      const pageChars = Math.floor(LIMITS.readChars / pages.length);
      const texts = pages.map((page, i) =>
        page.status === 'fulfilled'
          ? `--- ${addresses[i]} ---\n${headAndTail(page.value, pageChars)}`
          : `${addresses[i]}: ${errorMessage(page.reason)}`,
      );
      if (pages.every(({ status }) => status === 'rejected')) throw new Failure(texts.join('\n'));
      return { output: texts.join('\n\n') };
    },
  });
}
