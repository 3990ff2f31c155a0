import { LIMITS } from '../../base/limits.ts';
import type { ToolResult } from '../agent/tool.ts';

/** A capped list of names, as a tool's result. */
export function listing(names: string[], noun: string): ToolResult {
  if (names.length === 0) return { output: `No ${noun}.`, note: `no ${noun}` };
  const over = names.length - LIMITS.listedPaths;
  const lines = [
    ...names.slice(0, LIMITS.listedPaths),
    ...(over > 0 ? [`[${over} more are not shown.]`] : []),
  ];
  return { output: lines.join('\n'), note: `${names.length} ${noun}` };
}
