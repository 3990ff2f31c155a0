import { diffLines, splitLines } from '../text/lines.ts';
import { readableText } from '../text/unified.ts';
import type { Workspace } from '../workspace.ts';

/** The agent counts the lines of its proposal, and the user those of their own text. */
export interface LineMap {
  toUser: (line: number) => number;
  toAgent: (line: number) => number;
}

/** A line that only one side has stands for the nearest in the passage that takes its place. */
export function mapLines(workspace: Workspace, path: string): LineMap {
  const proposal = workspace.spool.get(path);
  const { current = null, result = null } = proposal ? workspace.merged(proposal) : {};
  const [own = [], proposed = []] = [current, result].map((content) =>
    splitLines(readableText(content, proposal?.charset) ?? ''),
  );
  const spans = current && result ? diffLines(own, proposed) : [];
  const cross = (line: number, passages: [number, number, number, number][]): number => {
    const [from = 0, to = 0, start = 0, end = 0] =
      passages.findLast(([first]) => first < line) ?? [];
    return line > to ? line - to + end : Math.max(start + 1, Math.min(end, line - from + start));
  };
  return {
    toUser: (line) =>
      cross(
        line,
        spans.map((one) => [one.newStart, one.newEnd, one.start, one.end]),
      ),
    toAgent: (line) =>
      cross(
        line,
        spans.map((one) => [one.start, one.end, one.newStart, one.newEnd]),
      ),
  };
}
