import * as z from 'zod';
import { defineTool, type Tool } from '../agent/tool.ts';

/** Small models send a list of plain strings. */
function toTodo(item: unknown): unknown {
  return typeof item === 'string' ? { description: item, status: 'pending' } : item;
}

export function writeTodos(): Tool {
  const status = z.enum(['pending', 'in_progress', 'completed', 'cancelled']);
  return defineTool({
    name: 'write_todos',
    kind: 'read',
    description: 'Shows the user a checklist for a long task. Send all of it each time.',
    schema: z.object({ todos: z.array(z.object({ description: z.string(), status })) }),
    modernize: ({ todos, ...args }) => ({
      ...args,
      todos: Array.isArray(todos) ? todos.map(toTodo) : todos,
    }),
    summarize: () => '',
    run({ todos }, { emit }) {
      emit({ type: 'todos', todos });
      return { output: 'The list is shown.' };
    },
  });
}
