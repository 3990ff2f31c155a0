import { runInNewContext } from 'node:vm';
import * as z from 'zod';
import { Failure } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { defineTool, type Tool } from '../agent/tool.ts';
import { type Finder, withLiteralBrackets } from '../files/finder.ts';
import { grep, type GrepLine } from '../files/grep.ts';
import { listing } from './listing.ts';

const SHOWN_CHARS = 300;

/** Unlike ripgrep's, a JavaScript pattern can take for ever, and only `vm` can interrupt it. */
function dropExcluded(pattern: RegExp, lines: GrepLine[]): GrepLine[] {
  const filter = (): GrepLine[] =>
    lines.filter(({ isMatch, text }) => !isMatch || !pattern.test(text));
  try {
    return runInNewContext('filter()', { filter }, { timeout: 1000 }) as GrepLine[];
  } catch {
    throw new Failure('exclude_pattern takes too long to match. Make it simpler.');
  }
}

/** A line, or of a long one the part around its match. */
function excerpt({ text, column }: GrepLine): string {
  const start = Math.max(0, Math.min(column - SHOWN_CHARS / 3, text.length - SHOWN_CHARS));
  const end = start + SHOWN_CHARS;
  return `${start > 0 ? '…' : ''}${text.slice(start, end)}${end < text.length ? '…' : ''}`;
}

const flag = z.boolean().optional();
// Models write -1 for a count that they do not care about.
const count = z
  .int()
  .overwrite((given) => Math.max(0, given))
  .optional();

const SCHEMA = z.object({
  pattern: z.string(),
  dir_path: z.string().optional().describe('A folder or a file.'),
  include_pattern: z.string().optional().describe('A glob.'),
  exclude_pattern: z.string().optional().describe('A regex for lines to leave out.'),
  names_only: flag,
  case_sensitive: flag,
  fixed_strings: flag,
  context: count,
  before: count,
  after: count,
  no_ignore: flag,
  max_matches_per_file: count,
  total_max_matches: count,
});

function toRipgrepOptions(args: z.output<typeof SCHEMA>): string[] {
  // One match is enough to name a file, unless that match may be left out afterwards.
  const perFile = args.names_only && !args.exclude_pattern ? 1 : args.max_matches_per_file;
  const globs = args.include_pattern ? withLiteralBrackets(args.include_pattern) : [];
  return [
    `--regexp=${args.pattern}`,
    args.case_sensitive ? '--case-sensitive' : '--ignore-case',
    `--before-context=${Math.min(50, args.before ?? args.context ?? 0)}`,
    `--after-context=${Math.min(50, args.after ?? args.context ?? 0)}`,
    ...(args.fixed_strings ? ['--fixed-strings'] : []),
    ...globs.map((glob) => `--glob=${glob}`),
    ...(perFile ? [`--max-count=${perFile}`] : []),
  ];
}

export function grepSearch(finder: Finder): Tool {
  const { workspace } = finder;
  const format = (line: GrepLine): string =>
    [workspace.name(line.path), line.number, excerpt(line)].join(line.isMatch ? ':' : '-');
  return defineTool({
    name: 'grep_search',
    kind: 'read',
    description: 'Searches files with a ripgrep regex.',
    schema: SCHEMA,
    oldNames: { path: 'dir_path', include: 'include_pattern' },
    summarize: (args) => args.pattern,
    async run(args, { signal }) {
      const respectGit = !args.no_ignore;
      const target = finder.resolve(args.dir_path ?? '.', respectGit);
      if (!finder.isFolder(target) && !workspace.see(target))
        throw new Failure(`${args.dir_path}: does not exist.`);
      const unwanted = args.exclude_pattern ? new RegExp(args.exclude_pattern, 'i') : undefined;
      const limit = Math.min(args.total_max_matches || Infinity, LIMITS.matches);
      const lines: GrepLine[] = [];
      let [matches, size, isCut] = [0, 0, false];
      for await (const batch of grep(finder, target, toRipgrepOptions(args), {
        respectGit,
        signal,
      })) {
        for (const line of unwanted ? dropExcluded(unwanted, batch) : batch) {
          isCut = (line.isMatch && matches === limit) || size > LIMITS.readChars / 2;
          if (isCut) break;
          matches += Number(line.isMatch);
          size += Math.min(line.text.length, SHOWN_CHARS) + line.path.length;
          lines.push(line);
        }
        if (isCut) break;
      }
      if (matches === 0) return listing([], 'matches');
      lines.sort((a, b) => Number(a.path > b.path) - Number(a.path < b.path));
      const { output, note } = args.names_only
        ? listing([...new Set(lines.map(({ path }) => workspace.name(path)))], 'files')
        : { output: lines.map(format).join('\n'), note: `${matches} matches` };
      return { output: isCut ? `${output}\n[There are more. Narrow the search.]` : output, note };
    },
  });
}
