import { resolve } from 'node:path';
import { realPath } from '../../base/paths.ts';
import type { Invoke, Toolbox } from '../agent/calls.ts';
import type { Tool } from '../agent/tool.ts';
import { aroundTools } from '../hooks/around-tools.ts';
import type { Hooks } from '../hooks/hooks.ts';
import { authorize, type Gate } from '../policy/gate.ts';
import { hides } from '../policy/policy.ts';
import type { Memory } from '../prompt/memory.ts';

export interface ToolboxParts {
  gate: Gate;
  hooks: Hooks;
  memory: Memory;
  cwd: string;
}

/** `tools` behind the hooks and the rules. Of two with one name, the first counts. */
export function toolboxOf(
  tools: () => Tool[],
  { gate, hooks, memory, cwd }: ToolboxParts,
  subagent?: string,
): Toolbox {
  const find = (name: string): Tool | undefined => tools().find((tool) => tool.name === name);
  const run: Invoke = async (tool, args, context) => {
    const result = await tool.run(args, context);
    const path = tool.mcp || tool.kind === 'custom' ? undefined : (args.file_path ?? args.dir_path);
    return typeof path === 'string'
      ? memory.annotate(result, realPath(resolve(cwd, path)))
      : result;
  };
  return {
    find,
    offered: () =>
      tools().filter(
        (tool, i, all) =>
          all.findIndex(({ name }) => name === tool.name) === i &&
          !hides(gate.policy, tool, subagent),
      ),
    invoke: aroundTools(hooks, {
      find,
      run,
      authorize: (tool, args, context, insist) =>
        authorize(gate, { tool, args, subagent }, context, insist),
    }),
  };
}
