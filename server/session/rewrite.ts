import { join } from 'node:path';
import * as z from 'zod';
import { LIMITS } from '../../base/limits.ts';
import { isInside, realPath } from '../../base/paths.ts';
import { diffFiles } from '../../proposals/commit/diffs.ts';
import { readHead, requireGit } from '../../proposals/git.ts';
import type { Activity } from '../agent/events.ts';
import { headAndTail } from '../agent/tool.ts';
import type { Finder } from '../files/finder.ts';
import { haltIfDenied } from '../hooks/hooks.ts';
import { type Message, userMessage } from '../model/messages.ts';
import { joinSections } from '../prompt/system.ts';
import type { Loaded } from './loaded.ts';

const INSTRUCTIONS = `You rewrite one passage of a text in the user's editor.
Reply with the text that takes the place of <passage>, and nothing else: no explanation, no tags and no code fence.
Keep its indentation and its conventions, and change only what was asked for. What is before and after it stays as it is.`;

const LOG_COMMITS = 15;
const LOG_CHARS = 8000;
const STAGED_CHARS = 30_000;

/** A passage of a buffer, and what the user wants of it. */
export const rewriteSchema = z.object({
  /** The buffer's name, and its file if it has one. */
  name: z.string(),
  path: z.string().optional(),
  before: z.string(),
  passage: z.string().max(LIMITS.readChars),
  after: z.string(),
  /** Set if the passage is the message for what is staged in git. */
  isCommit: z.boolean().optional(),
  /** Each instruction, with the result that it had. The last has none yet. */
  rounds: z.array(z.object({ instruction: z.string(), result: z.string().optional() })).min(1),
});

/** Gets the new text in one request, which is no part of the conversation. */
export async function rewrite(
  { name, path, before, passage, after, isCommit, rounds }: z.output<typeof rewriteSchema>,
  { services, toolkit, runners }: Loaded,
  activity: Activity,
): Promise<string> {
  const { finder, hooks } = services;
  // This throws for a file that .geminiignore hides.
  if (path && isInside(finder.workspace.project.root, realPath(path))) finder.resolve(path, false);
  haltIfDenied(
    await hooks.fire('BeforeAgent', { prompt: rounds.at(-1)?.instruction ?? '' }, activity),
  );
  const text = `${isCommit ? describeStaged(finder) : ''}In ${name}:\n<before>\n${before}</before>\n<passage>\n${passage}</passage>\n<after>\n${after}</after>\n`;
  const messages = rounds.flatMap(({ instruction, result }, i): Message[] => [
    userMessage(i === 0 ? text + instruction : instruction),
    ...(result === undefined
      ? []
      : [{ role: 'model' as const, parts: [{ text: result || '\n' }] }]),
  ]);
  const runner = await runners.prepare(activity);
  const reply = await runner.ask(
    joinSections(INSTRUCTIONS, toolkit.memory.text),
    messages,
    activity,
  );
  return unwrapAndPad(passage, extractCodeBlock(name, passage, reply.replaceAll('\r\n', '\n')));
}

/** The project's last commit messages, and what is staged but for the files that are hidden. */
function describeStaged(finder: Finder): string {
  const { root } = finder.workspace.project;
  const format = ['--no-merges', '--format=%B%n---'];
  const log = readHead(root) ? requireGit(root, ['log', `-${LOG_COMMITS}`, ...format]) : '';
  const files = [...diffFiles(root, '--cached')].filter(([name]) =>
    finder.isVisible(join(root, name)),
  );
  const staged = headAndTail(
    files.map(([name, hunks]) => `File: ${name}\n${hunks}`).join(''),
    STAGED_CHARS,
  );
  return `<log>\n${headAndTail(log, LOG_CHARS)}</log>\n<staged>\n${staged}</staged>\n`;
}

/** If a reply about code has one fenced block, that is the new text, and the rest an explanation. */
function extractCodeBlock(name: string, passage: string, reply: string): string {
  const isProse = /\.(md|markdown|mdx|org|rst|txt)\b|^[^.]*$/i.test(name);
  const blocks = [...reply.matchAll(/^```[^\n`]*\n[^]*?^```$/gm)];
  const [block] = isProse || passage.includes('```') || blocks.length > 1 ? [] : blocks;
  // A fence after the passage's first line is part of the code, as in a docstring.
  const firstLine = passage.trim().split('\n')[0] ?? '';
  return block && !reply.slice(0, block.index).includes(firstLine) ? block[0] : reply;
}

/** Removes a fence or tags around the reply, and gives it the passage's outer newlines. */
function unwrapAndPad(passage: string, reply: string): string {
  const fenced = /^\s*(`{3,})/.test(passage)
    ? undefined
    : /^\s*(`{3,})[^\n`]*\n([^]*?)\n?\1\s*$/.exec(reply)?.[2];
  const text = (fenced ?? reply).replace(/^\s*<passage>\n?([^]*)<\/passage>\s*$/, '$1');
  const [start = '', end = ''] = [/^\n*/.exec(passage)?.[0], /\n*$/.exec(passage)?.[0]];
  return start + text.replaceAll(/^\n+|\n+$/g, '') + end;
}
