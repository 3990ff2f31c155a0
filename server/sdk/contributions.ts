import { Failure } from '../../base/errors.ts';
import { unlessAborted } from '../agent/events.ts';
import { defineTool, summarizeArguments, type Tool } from '../agent/tool.ts';
import { type Hook, HOOK_EVENTS } from '../hooks/events.ts';
import { acceptableSchema } from '../mcp/schema.ts';
import type { Subagent } from '../prompt/subagents.ts';
import { joinSections } from '../prompt/system.ts';
import type {
  Contribution,
  CustomHook,
  CustomSubagent,
  CustomTool,
  SessionContext,
} from './definitions.ts';
import type { GeminiAgentOptions } from './options.ts';

export type ContextFor = (signal?: AbortSignal) => Promise<SessionContext>;

/** What a program adds. The functions below bind each part of it to a session. */
export function contributionsOf(options: GeminiAgentOptions): Contribution[] {
  return [options, ...(options.extensions ?? [])];
}

export function instructionsOf(
  contributions: Contribution[],
  contextFor: ContextFor,
): Promise<string[]> {
  return Promise.all(
    contributions.map(async ({ instructions = '' }) =>
      typeof instructions === 'string' ? instructions : instructions(await contextFor()),
    ),
  );
}

export function toolsOf(contributions: Contribution[], contextFor: ContextFor): Tool[] {
  const toolOf = ({ name, description, inputSchema, action }: CustomTool): Tool => {
    const tool = defineTool({
      name,
      description,
      kind: 'custom',
      schema: inputSchema,
      summarize: summarizeArguments,
      async run(args, { signal }) {
        const value = await unlessAborted(action(args as never, await contextFor(signal)), signal);
        return { output: typeof value === 'string' ? value : (JSON.stringify(value) ?? 'Done.') };
      },
    });
    // Its schema may refer to itself, and may transform, so hooks and rules see the raw arguments.
    return {
      ...tool,
      parameters: acceptableSchema(tool.parameters),
      parse: (args) => args,
      run: async (args, context) => tool.run(tool.parse(args), context),
    };
  };
  return contributions.flatMap(({ tools = [] }) => tools.map(toolOf));
}

export function hooksOf(contributions: Contribution[], contextFor: ContextFor): Hook[] {
  const hookOf = ({ action, ...hook }: CustomHook): Hook => {
    if (!HOOK_EVENTS.includes(hook.event))
      throw new Failure(
        `The hook ${hook.name} is for ${hook.event}, which is not an event.`,
        'config',
      );
    return {
      ...hook,
      run: async (input, signal) => action(input as never, await contextFor(signal)),
    };
  };
  return contributions.flatMap(({ hooks = [] }) => hooks.map(hookOf));
}

export function subagentOf(
  { agent, instructions = '', ...definition }: CustomSubagent,
  contextFor: ContextFor,
): Subagent {
  const inherited = agent ? contributionsOf(agent.options) : [];
  return {
    model: agent?.options.model,
    ...definition,
    ownTools: toolsOf(inherited, contextFor),
    async instructions(prompt) {
      const own =
        typeof instructions === 'string'
          ? instructions
          : await instructions(prompt, await contextFor());
      return joinSections(own, ...(await instructionsOf(inherited, contextFor)));
    },
  };
}
