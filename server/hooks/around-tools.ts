import { errorMessage, Failure } from '../../base/errors.ts';
import type { Invoke } from '../agent/calls.ts';
import { type Arguments, Halt } from '../agent/events.ts';
import type { CallContext, Tool, ToolResult } from '../agent/tool.ts';
import type { Hooks } from './hooks.ts';

const MOST_TAIL_CALLS = 5;

export interface ToolSteps {
  /** Throws unless the rules allow a call. With `reasonToAsk`, the user is asked even so. */
  authorize: (
    tool: Tool,
    args: Arguments,
    context: CallContext,
    reasonToAsk?: string,
  ) => Promise<void>;
  run: Invoke;
  find: (name: string) => Tool | undefined;
}

/**
 * Runs a call between its BeforeTool and AfterTool hooks. The rules judge it as the hooks have
 * changed it, so a hook can forbid but never allow.
 */
export function aroundTools(hooks: Hooks, steps: ToolSteps): Invoke {
  const invoke = async (
    tool: Tool,
    given: Arguments,
    context: CallContext,
    depth: number,
  ): Promise<ToolResult> => {
    const { name } = tool;
    const call = {
      toolName: name,
      mcpContext: tool.mcp && { server_name: tool.mcp.server, tool_name: tool.mcp.tool },
    };
    const before = await hooks.fire('BeforeTool', { ...call, toolInput: given }, context, name);
    if (before.halt) throw before.halt;
    if (before.denial) {
      context.emit({ type: 'decision', name, args: given, decision: 'deny', by: 'a hook' });
      throw new Failure(before.denial);
    }
    const changes = before.outputs.flatMap((output) => output.tool_input ?? []);
    const args =
      changes.length > 0 ? tool.parse(Object.assign({}, given, ...changes) as Arguments) : given;
    await steps.authorize(tool, args, context, before.question);
    if (!hooks.has('AfterTool')) return steps.run(tool, args, context);

    let failed = false;
    const result = await steps.run(tool, args, context).catch((error: unknown): ToolResult => {
      if (context.signal.aborted || error instanceof Halt) throw error;
      failed = true;
      return { output: errorMessage(error) };
    });
    const toolResponse = {
      llmContent: result.output,
      returnDisplay: result.note ?? '',
      error: failed ? { message: result.output } : undefined,
    };
    const after = await hooks.fire(
      'AfterTool',
      { ...call, toolInput: args, toolResponse },
      context,
      name,
    );
    if (after.halt) throw after.halt;
    if (after.denial) throw new Failure(after.denial);
    const tail = after.outputs.flatMap((output) => output.tailToolCallRequest ?? []).at(-1);
    if (tail) {
      const next = steps.find(tail.name);
      if (!next || depth === MOST_TAIL_CALLS)
        throw new Failure(`A hook asked for ${tail.name}, which cannot be called here.`);
      return invoke(next, next.parse(tail.args ?? {}), context, depth + 1);
    }
    const output = after.context ? `${result.output}\n\n${after.context}` : result.output;
    if (failed) throw new Failure(output);
    return { ...result, output };
  };
  return (tool, args, context) => invoke(tool, args, context, 0);
}
