import { Failure } from '../../base/errors.ts';
import type { CallContext } from '../agent/tool.ts';
import type { Hooks } from '../hooks/hooks.ts';
import { authorize, type Gate } from '../policy/gate.ts';
import { type GuestCall, OWN_SERVER } from './calls.ts';

/** Returns if the hooks and the rules, or the user, allow what a guest asks to do. */
export async function authorizeGuest(
  call: GuestCall,
  { gate, hooks }: { gate: Gate; hooks: Hooks },
  context: CallContext,
  isConfined: boolean,
): Promise<void> {
  const { name, args, mcp, paths, isInProject } = call;
  // Our own server's tool is judged when it is called.
  if (mcp?.server === OWN_SERVER) return;
  const before = await hooks.fire('BeforeTool', { toolName: name, toolInput: args }, context, name);
  if (before.halt) throw before.halt;
  if (before.denial) throw new Failure(before.denial);

  // The rules allow reads and edits unasked, which is safe only inside the project or a jail.
  const isSafe = isInProject || isConfined;
  const keepsKind = isSafe || !/^(read|edit)$/.test(call.kind);
  const tool = { name, mcp, kind: keepsKind ? call.kind : 'other' };
  const editsRealFiles = call.kind === 'edit' && !isSafe && gate.policy.mode !== 'yolo';
  const reasonToAsk =
    before.question ??
    (editsRealFiles ? 'it may change real files outside the project' : undefined);
  // An edit of several files is judged for each, since a rule may name one.
  const calls =
    call.kind === 'edit' && isInProject
      ? paths.map((file_path) => ({ ...args, file_path }))
      : [args];
  for (const one of calls)
    await authorize(gate, { tool, args: one, confine: isConfined }, context, reasonToAsk);
}
