import { defineTool, type CallContext } from '../agent/tool.ts';
import * as z from 'zod';
import { Failure } from '../../base/errors.ts';
import type { Hooks } from '../hooks/hooks.ts';
import { authorize, type Gate } from '../policy/gate.ts';
import type { GuestCall } from './calls.ts';

/** How the guests name our own MCP tool. The rules judge that when it is called. */
const EMACS_COMMAND =
  /^(mcp[_.]+)?(gemini-emacs[_./: ]+)?emacs_command( \(gemini-emacs MCP Server\).*)?$/s;

export function isEmacsCommand({ kind, name }: GuestCall): boolean {
  return kind === 'other' && EMACS_COMMAND.test(name);
}

/** Returns if the hooks and the rules, or the user, allow what a guest asks to do. */
export async function authorizeGuest(
  call: GuestCall,
  { gate, hooks }: { gate: Gate; hooks: Hooks },
  context: CallContext,
): Promise<void> {
  if (isEmacsCommand(call)) return;
  const { name, args, paths, isInProject } = call;
  const before = await hooks.fire('BeforeTool', { toolName: name, toolInput: args }, context, name);
  if (before.halt) throw before.halt;
  if (before.denial) throw new Failure(before.denial);

  // Only in the project is an edit a proposal, and a read what our own tools could do.
  const isFree = isInProject || !/^(read|edit)$/.test(call.kind);
  const tool = defineTool({
    name,
    kind: isFree ? call.kind : 'other',
    description: '',
    schema: z.object({}),
    summarize: () => '',
    run: () => ({ output: '' }),
  });
  const isReal = call.kind === 'edit' && !isInProject && gate.policy.mode !== 'yolo';
  const insist =
    before.question ?? (isReal ? 'it may change real files outside the project' : undefined);
  const each =
    call.kind === 'edit' && isInProject
      ? paths.map((file_path) => ({ ...args, file_path }))
      : [args];
  for (const one of each)
    await authorize(gate, { tool, args: one, unconfined: true }, context, insist);
}
