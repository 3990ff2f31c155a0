import { Failure } from '../../base/errors.ts';
import { unlessAborted } from '../agent/events.ts';
import { defineTool, summarizeArguments, type Tool } from '../agent/tool.ts';
import { type Hook, HOOK_EVENTS } from '../hooks/events.ts';
import { acceptableSchema } from '../mcp/schema.ts';
import type { Subagent } from '../prompt/subagents.ts';
import { joinSections } from '../prompt/system.ts';
import type { Additions } from '../session/contributions.ts';
import type {
  Contribution,
  CustomHook,
  CustomSubagent,
  CustomTool,
  GeminiAgentOptions,
  Session,
} from './types.ts';

/** Turns what a program adds into the session's own values, each bound to `session`. */
export function adaptOptions(options: GeminiAgentOptions, session: Session): Additions {
  const all = listContributions(options);
  return {
    tools: adaptTools(all, session),
    hooks: all.flatMap(({ hooks = [] }) => hooks.map((one) => adaptHook(one, session))),
    skillFolders: all.flatMap(({ skills = [] }) => skills.map(({ path }) => path)),
    subagents: all.flatMap(({ subagents = [] }) =>
      subagents.map((one) => adaptSubagent(one, session)),
    ),
    instructions: () => readInstructions(all, session),
  };
}

function listContributions(options: GeminiAgentOptions = {}): Contribution[] {
  return [options, ...(options.extensions ?? [])];
}

function readInstructions(all: Contribution[], session: Session): Promise<string[]> {
  return Promise.all(
    all.map(async ({ instructions = '' }) =>
      typeof instructions === 'string' ? instructions : instructions(await session.context()),
    ),
  );
}

function adaptTools(all: Contribution[], session: Session): Tool[] {
  return all.flatMap(({ tools = [] }) => tools.map((one) => adaptTool(one, session)));
}

function adaptTool({ name, description, inputSchema, action }: CustomTool, session: Session): Tool {
  const tool = defineTool({
    name,
    description,
    kind: 'custom',
    schema: inputSchema,
    summarize: summarizeArguments,
    async run(args, { signal }) {
      const value = await unlessAborted(
        action(args as never, await session.context(signal)),
        signal,
      );
      return { output: typeof value === 'string' ? value : (JSON.stringify(value) ?? 'Done.') };
    },
  });
  // A program's schema may transform its input, so it is applied only once, in `run`, after the hooks
  // and the rules. It may also be recursive, which the API does not accept.
  return {
    ...tool,
    parameters: acceptableSchema(tool.parameters),
    parse: (args) => args,
    run: async (args, context) => tool.run(tool.parse(args), context),
  };
}

function adaptHook({ action, ...hook }: CustomHook, session: Session): Hook {
  if (!HOOK_EVENTS.includes(hook.event)) {
    throw new Failure(
      `The hook ${hook.name} is for ${hook.event}, which is not an event.`,
      'config',
    );
  }
  return {
    ...hook,
    run: async (input, signal) => action(input as never, await session.context(signal)),
  };
}

function adaptSubagent(
  { agent, instructions = '', ...definition }: CustomSubagent,
  session: Session,
): Subagent {
  const inherited = listContributions(agent?.options);
  return {
    model: agent?.options.model,
    ...definition,
    ownTools: adaptTools(inherited, session),
    async instructions(prompt) {
      const own =
        typeof instructions === 'string'
          ? instructions
          : await instructions(prompt, await session.context());
      return joinSections(own, ...(await readInstructions(inherited, session)));
    },
  };
}
