import * as z from 'zod';
import { defineTool, type Tool } from '../agent/tool.ts';
import type { Ask } from '../mcp/elicitation.ts';

export const ASK_TOOL = 'ask_user';

const NOBODY_TO_ASK = 'Nobody is there to answer. Choose yourself, and say what you assumed.';

const QUESTION = z.object({
  question: z.string().min(1),
  header: z.string().optional().describe('A word or two.'),
  type: z.enum(['choice', 'text', 'yesno']).optional(),
  options: z
    .array(z.object({ label: z.string().min(1), description: z.string().optional() }))
    .optional(),
  multiSelect: z.boolean().optional(),
  placeholder: z.string().optional(),
});

type Question = z.output<typeof QUESTION>;

export function askUser(ask?: Ask): Tool {
  return defineTool({
    name: ASK_TOOL,
    kind: 'read',
    description:
      'Asks the user, and waits. Only for a choice that matters, and that you cannot look up.',
    schema: z.object({ questions: z.array(QUESTION).min(1).max(4) }),
    summarize: ({ questions }) => questions.map(({ header = '' }) => header).join(' '),
    async run({ questions }, { signal }) {
      if (!ask) return { output: NOBODY_TO_ASK };
      const answers: string[] = [];
      for (const question of questions)
        answers.push(`${question.question}\nThe user: ${await askQuestion(question, ask, signal)}`);
      return { output: answers.join('\n\n') };
    },
  });
}

/** The user may type anything. If that is only options' numbers, their labels are given instead. */
async function askQuestion(given: Question, ask: Ask, signal: AbortSignal): Promise<string> {
  const { question, type, multiSelect: isMultiple, placeholder } = given;
  const yesOrNo = [{ label: 'Yes' }, { label: 'No' }];
  const options: NonNullable<Question['options']> =
    type === 'yesno' ? yesOrNo : (given.options ?? []);
  const lines = options.map(
    ({ label, description }, i) => `${i + 1}. ${label}${description ? `: ${description}` : ''}`,
  );
  const choices = options.map(({ label }) => label);
  const text = [placeholder ? `${question} (${placeholder})` : question, ...lines].join('\n');
  const answer = (await ask(text, signal, { question, choices, isMultiple })).trim();
  const chosen = choices.includes(answer)
    ? []
    : answer.split(/[\s,]+/).map((word) => choices[Number(word) - 1]);
  return chosen[0] && chosen.every(Boolean) ? chosen.join(', ') : answer || '(no answer)';
}
