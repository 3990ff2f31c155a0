import { LIMITS } from '../../base/limits.ts';
import type { ToolResult } from '../agent/tool.ts';

/** A capped list, as a tool's result. */
export function listing(items: string[], noun: string): ToolResult {
  if (items.length === 0) return { output: `No ${noun}.`, note: `no ${noun}` };
  const over = items.length - LIMITS.listedPaths;
  const lines = [
    ...items.slice(0, LIMITS.listedPaths),
    ...(over > 0 ? [`[${over} more are not shown.]`] : []),
  ];
  return { output: lines.join('\n'), note: `${items.length} ${noun}` };
}
