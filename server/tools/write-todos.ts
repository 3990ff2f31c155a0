import * as z from 'zod';
import { defineTool, type Tool } from '../agent/tool.ts';

export function writeTodos(): Tool {
  const status = z.enum(['pending', 'in_progress', 'completed', 'cancelled']);
  return defineTool({
    name: 'write_todos',
    kind: 'read',
    description: 'Shows the user a checklist for a long task. Send all of it each time.',
    schema: z.object({ todos: z.array(z.object({ description: z.string(), status })) }),
    summarize: () => '',
    run({ todos }, { emit }) {
      emit({ type: 'todos', todos });
      return { output: 'The list is shown.' };
    },
  });
}
