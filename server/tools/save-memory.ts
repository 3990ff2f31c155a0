import * as z from 'zod';
import { defineTool, type Tool } from '../agent/tool.ts';
import type { Memory } from '../prompt/memory.ts';

export function saveMemory(memory: Memory): Tool {
  return defineTool({
    name: 'save_memory',
    kind: 'other',
    description: 'Keeps a short fact for later conversations, if the user asks you to.',
    schema: z.object({ fact: z.string().trim().min(1).max(2000) }),
    summarize: ({ fact }) => fact,
    run: ({ fact }) => ({ output: `Saved in ${memory.add(fact)}.` }),
  });
}
