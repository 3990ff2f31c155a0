// A guest's calls in the terms of our own tools, which the transcript and the rules know.
import { resolve } from 'node:path';
import type * as acp from '@agentclientprotocol/sdk';
import { isInside, type Project, realPath } from '../../base/paths.ts';
import type { Arguments, ToolKind } from '../agent/events.ts';
import { isTable } from '../config/files.ts';
import { SHELL_TOOL } from '../policy/rules.ts';
import { quote } from '../shell/quote.ts';

export interface GuestCall {
  name: string;
  kind: ToolKind;
  args: Arguments;
  /** The real paths that it names. */
  paths: string[];
  /** Whether it is known to change, or to read, only the project. */
  isInProject: boolean;
}

const TOOLS: Partial<Record<acp.ToolKind, [name: string, kind: ToolKind]>> = {
  read: ['read_file', 'read'],
  search: ['grep_search', 'read'],
  edit: ['replace', 'edit'],
  move: ['replace', 'edit'],
  delete: ['delete_file', 'edit'],
  execute: [SHELL_TOOL, 'execute'],
  fetch: ['web_fetch', 'fetch'],
};
const PATH_ARGUMENTS = /^(file_?path|path|dir_path|source|destination|move_path)$/i;

export function translateCall(call: acp.ToolCallUpdate, { root, cwd }: Project): GuestCall {
  const title = call.title ?? '';
  const input = isTable(call.rawInput) ? call.rawInput : {};
  const named = [
    ...(call.locations ?? []).map(({ path }) => path),
    ...(call.content ?? []).flatMap((one) => (one.type === 'diff' ? one.path : [])),
    ...Object.entries(input).flatMap(([key, value]) =>
      PATH_ARGUMENTS.test(key) && typeof value === 'string' ? value : [],
    ),
  ];
  const paths = [
    ...new Set(named.map((path) => realPath(resolve(cwd, path.replaceAll('\0', ''))))),
  ];
  const isInProject = paths.length > 0 && paths.every((path) => isInside(root, path));
  const [name, kind] = (call.kind && TOOLS[call.kind]) ?? [call.name ?? title, 'other'];
  const args =
    kind === 'execute'
      ? { command: readCommand(input.command ?? input.cmd) ?? title }
      : Object.keys(input).length > 0 || paths[0]
        ? { ...input, ...(paths[0] && { file_path: paths[0] }) }
        : { title };
  return { name, kind, args, paths, isInProject };
}

function readCommand(given: unknown): string | undefined {
  if (!Array.isArray(given)) return typeof given === 'string' ? given : undefined;
  const words = given.map(String);
  const isScript =
    words.length === 3 &&
    /^(\/(usr\/)?bin\/)?(ba|z)?sh$/.test(words[0] ?? '') &&
    /^-l?c$/.test(words[1] ?? '');
  return isScript ? words[2] : words.map(quote).join(' ');
}
