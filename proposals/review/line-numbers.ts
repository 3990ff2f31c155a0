import { diffLines, invertSpan, type Span, splitLines } from '../text/lines.ts';
import { readableText } from '../text/unified.ts';
import type { Workspace } from '../workspace.ts';

/** The agent counts the lines of its proposal, and the user those of their own text. */
export interface LineMap {
  toUser: (line: number) => number;
  toAgent: (line: number) => number;
}

export function mapLines(workspace: Workspace, path: string): LineMap {
  const proposal = workspace.spool.get(path);
  const { current = null, result = null } = proposal ? workspace.merged(proposal) : {};
  const [own = [], proposed = []] = [current, result].map((content) =>
    splitLines(readableText(content, proposal?.charset) ?? ''),
  );
  const spans = current && result ? diffLines(own, proposed) : [];
  return {
    toUser: (line) => mapLine(line, spans.map(invertSpan)),
    toAgent: (line) => mapLine(line, spans),
  };
}

/** A line that only the old text has goes to the nearest in the passage that takes its place. */
function mapLine(line: number, spans: Span[]): number {
  const span = spans.findLast(({ start }) => start < line);
  if (!span) return Math.max(1, line);
  const { start, end, newStart, newEnd } = span;
  if (line > end) return line - end + newEnd;
  return Math.max(newStart + 1, Math.min(newEnd, line - start + newStart));
}
