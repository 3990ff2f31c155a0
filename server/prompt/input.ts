import { homedir } from 'node:os';
import { tryStat } from '../../base/disk.ts';
import { Failure } from '../../base/errors.ts';
import { formatBytes, LIMITS } from '../../base/limits.ts';
import { isInside, realPath } from '../../base/paths.ts';
import { mapLines } from '../../proposals/review/line-numbers.ts';
import type { Activity } from '../agent/events.ts';
import { headAndTail, type ToolResult } from '../agent/tool.ts';
import { resolveUserPath } from '../config/locations.ts';
import type { Finder } from '../files/finder.ts';
import { readMany } from '../files/read-many.ts';
import { guessMediaType, type Reader } from '../files/reader.ts';
import { joinText, type Media, type Part } from '../model/messages.ts';
import type { Memory } from './memory.ts';
import { possiblePaths, UNSPACED } from './mentions.ts';

/** The file that a request is about. */
interface Focus {
  path: string;
  /** Where point is. */
  line?: number;
  column?: number;
  region?: { startLine: number; endLine: number; text: string };
}

export interface Input {
  /** May begin with a `/command` or `read_file PATH`, and mention `@path`. */
  text: string;
  focus?: Focus;
  /** Other text for the model to see. Nothing in it is expanded. */
  context?: { name: string; text: string }[];
  media?: Media[];
  /** Sends nothing if an image or a file that it mentions cannot be attached. */
  needsAttachments?: boolean;
  /** The ids of the noted remarks that this prompt carries. They stay noted unless it is sent. */
  remarks?: string[];
}

export type Prompt = string | Input;

interface Sources {
  finder: Finder;
  reader: Reader;
  memory: Memory;
  /** The MCP servers, whose resources can be mentioned too. */
  servers: {
    readResource: (mention: string, signal: AbortSignal) => Promise<ToolResult> | undefined;
  };
}

/** `read_file PATH REQUEST`, which gives a prompt its focus. */
const FOCUS_LINE = /^read_file\s+(?:"((?:[^"\\]|\\.)+)"|((?:\\.|\S)+))\s*([^]*)$/;
// An unquoted path is matched in a lookahead, since the next mention may follow without a space.
const MENTION = new RegExp(
  String.raw`(?<=^|[\s(${UNSPACED}])(?<!\\ )[@＠](?:"([^"\n]+)"|(?=((?:\\.|[^\s\\]){1,1000})))`,
  'gu',
);

function unescaped(text: string): string {
  return text.replaceAll(/\\(.)/g, '$1');
}

export function parsePrompt(prompt: Prompt): Input {
  const input = typeof prompt === 'string' ? { text: prompt } : prompt;
  const size = [input, ...(input.context ?? [])].reduce((sum, { text }) => sum + text.length, 0);
  if (size > LIMITS.inputBytes)
    throw new Failure(
      `The prompt is over the limit of ${formatBytes(LIMITS.inputBytes)}.`,
      'input',
    );
  const [, quoted, bare, request = ''] =
    (input.focus ? undefined : FOCUS_LINE.exec(input.text)) ?? [];
  const path = quoted ?? bare;
  return path === undefined ? input : { ...input, text: request, focus: { path: unescaped(path) } };
}

export function resultToParts({ output, media = [] }: ToolResult): Part[] {
  return [{ text: output }, ...media.map((inlineData) => ({ inlineData }))];
}

/** What goes to the model ahead of a request: its focus and its context. */
export function contextParts({ focus, context = [], media = [] }: Input, sources: Sources): Part[] {
  return [
    ...(focus ? focusParts(focus, sources) : []),
    ...context.map(({ name, text }) => ({
      text: `<context name=${JSON.stringify(name)}>\n${text}\n</context>`,
    })),
    ...media.map((inlineData) => ({ inlineData })),
  ];
}

function focusParts(
  { path: given, line: usersLine, column = 0, region }: Focus,
  { finder, reader, memory }: Sources,
): Part[] {
  const { workspace } = finder;
  const path = finder.reveal(given);
  const { toAgent } = mapLines(workspace, path);
  const line = usersLine === undefined ? undefined : toAgent(usersLine);
  const first = line === undefined ? 1 : reader.findStart(path, line);
  const isNew = line !== undefined && !workspace.see(path);
  const { output, media } = isNew
    ? { output: '(This file does not exist.)' }
    : reader.read(path, first);
  const facts = [
    `The user is looking at ${workspace.name(path)}${workspace.spool.get(path) ? ', shown here with your pending proposal' : ''}.`,
    line !== undefined && `Point is on line ${line}, column ${column}.`,
    `<file>\n${output}\n</file>`,
    region &&
      `They have selected lines ${toAgent(region.startLine)}-${toAgent(region.endLine)}:\n<region>\n${headAndTail(region.text, LIMITS.readChars)}\n</region>`,
  ];
  return resultToParts(memory.annotate({ output: facts.filter(Boolean).join('\n'), media }, path));
}

/** The contents of what `text` mentions with `@`. A mention that names nothing is just text. */
export async function mentionedParts(
  { text, needsAttachments }: Input,
  sources: Sources,
  { signal, emit }: Activity,
): Promise<Part[]> {
  const mentions = new Set(
    [...text.matchAll(MENTION)].map(([, quoted, bare = '']) => quoted ?? unescaped(bare)),
  );
  const parts: Part[] = [];
  const attached = new Set<string | undefined>();
  for (const mention of [...mentions].slice(0, LIMITS.listedPaths)) {
    const names = possiblePaths(mention);
    try {
      if (joinText(parts).length > sources.reader.maxAttachedChars)
        throw new Failure(`${mention}: the model's context has no room for more.`);
      const { name, result } = (await readFirst(names, sources, signal)) ?? {};
      const image = names.find(guessMediaType);
      if (!result && needsAttachments && image) throw new Failure(`${image}: no such file.`);
      if (!result || attached.has(name)) continue;
      attached.add(name);
      parts.push(...resultToParts(result));
      emit({ type: 'info', text: `Attached ${name}${result.note ? ` (${result.note})` : ''}.` });
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      // Only a real file or an image stops the prompt, since `@/components` may be just prose.
      const isReal = (name: string): unknown =>
        guessMediaType(name) ?? tryStat(toAbsolutePath(name, sources.finder));
      if (needsAttachments && names.some(isReal)) {
        emit({ type: 'draft', text });
        throw new Failure(
          `Not sent, because this could not be attached: ${error.message}`,
          'input',
        );
      }
      emit({ type: 'warning', text: `Not attached: ${error.message}` });
    }
  }
  return parts;
}

/** The first of `names` that can be read. If none can, throws why the first was refused. */
async function readFirst(
  names: string[],
  sources: Sources,
  signal: AbortSignal,
): Promise<{ name: string; result: ToolResult } | undefined> {
  let refusal: Failure | undefined;
  for (const name of names) {
    try {
      // Each try at an MCP resource costs a request, so only the longest and shortest are tried.
      const mayBeResource = name === names[0] || name === names.at(-1);
      const resource = mayBeResource ? sources.servers.readResource(name, signal) : undefined;
      const result = await (resource ?? attachment(name, sources, true));
      if (result) return { name, result };
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      refusal ??= error;
    }
  }
  if (refusal) throw refusal;
  return undefined;
}

function toAbsolutePath(name: string, { workspace }: Finder): string {
  return resolveUserPath(name.slice(0, 255).replaceAll('\0', ''), workspace.project.cwd, homedir());
}

/**
 * The contents of a file or a folder, or undefined if `name` is neither. A name that the user has
 * typed may be one that git ignores.
 */
export async function attachment(
  name: string,
  { finder, reader, memory }: Omit<Sources, 'servers'>,
  isTypedByUser: boolean = false,
): Promise<ToolResult | undefined> {
  if (name.length > 255) return undefined;
  // The user may attach media from outside the project, where screenshots usually are.
  const written = toAbsolutePath(name, finder);
  if (
    isTypedByUser &&
    guessMediaType(name) &&
    !isInside(finder.workspace.project.root, realPath(written))
  )
    return tryStat(written) && reader.read(written);
  const path = isTypedByUser ? finder.reveal(name) : finder.resolve(name);
  if (!finder.isFolder(path) && !finder.workspace.see(path)) return undefined;
  return memory.annotate(await readMany(finder, reader, { include: [path] }), path);
}
