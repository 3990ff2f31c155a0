// Maps a guest's tool calls to our own tools' names, so that the transcript and the rules apply.
import { resolve } from 'node:path';
import type * as acp from '@agentclientprotocol/sdk';
import { isTable, valueAt } from '../../base/json.ts';
import { isInside, realPath } from '../../base/paths.ts';
import type { Project } from '../../base/project.ts';
import type { Arguments, ToolKind } from '../agent/events.ts';
import { SHELL_TOOL } from '../policy/rules.ts';
import { quote } from '../shell/quote.ts';

export interface GuestCall {
  name: string;
  kind: ToolKind;
  args: Arguments;
  mcp?: { server: string; tool: string };
  /** The real paths that it names. */
  paths: string[];
  /** Whether it names paths, and all are in the project. */
  isInProject: boolean;
}

/** The name that a guest knows our MCP server by. */
export const OWN_SERVER = 'gemini-emacs';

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
  const mcp = findMcpTool(call);
  if (mcp) {
    const args = isTable(input.arguments)
      ? input.arguments
      : call.rawInput
        ? input
        : { command: title };
    const name = mcp.server === OWN_SERVER ? mcp.tool : `mcp_${mcp.server}_${mcp.tool}`;
    return { name, kind: 'other', args, mcp, paths: [], isInProject: false };
  }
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
  const [name, kind] = (call.kind && TOOLS[call.kind]) ?? [
    `guest_${(call.name ?? title).replaceAll(/\W+/g, '_').slice(0, 40)}`,
    'other',
  ];
  const args =
    kind === 'execute'
      ? { command: readCommand(input.command ?? input.cmd) ?? title }
      : Object.keys(input).length > 0 || paths[0]
        ? { ...input, ...(paths[0] && { file_path: paths[0] }) }
        : { title };
  return { name, kind, args, paths, isInProject };
}

/**
 * ACP does not mark MCP calls, so each guest does it differently. The model writes the arguments, so
 * they are trusted only beside the guest's own mark.
 */
function findMcpTool({
  _meta: meta,
  rawInput,
  kind,
  name,
  title,
}: acp.ToolCallUpdate): GuestCall['mcp'] {
  const ofGemini = ['server_name', 'tool_name'].map((key) =>
    valueAt(meta, ['gemini-cli', 'mcp', key]),
  );
  const ofCodex = meta?.is_mcp_tool_call
    ? ['server', 'tool'].map((key) => valueAt(rawInput, [key]))
    : [];
  const named = kind === 'other' && rawInput ? (name ?? title ?? '') : '';
  const byName =
    (/^mcp__(.+?)__(\S+)$/.exec(named) ?? /^(gemini-emacs)_(\w+)$/.exec(named))?.slice(1) ?? [];
  const [server, tool] = [ofGemini, ofCodex, byName].find(([one]) => one) ?? [];
  return typeof server === 'string' && typeof tool === 'string' ? { server, tool } : undefined;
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
