import { isTable } from '../../base/json.ts';
import type { Arguments } from '../agent/events.ts';
import { OLD_TOOL_NAMES } from '../agent/old-tool-names.ts';
import type { Tool } from '../agent/tool.ts';
import type { ApprovalMode, Settings } from '../config/schema.ts';
import { splitWords } from '../shell/quote.ts';
import type { CommandPart } from './syntax.ts';

export const SHELL_TOOL = 'run_shell_command';

/** All that the rules know of a tool, which may be a guest's. */
export type ToolIdentity = Pick<Tool, 'name' | 'kind' | 'mcp'>;

export type Decision = 'allow' | 'deny' | 'ask_user';

/** A rule, with the fields of Gemini CLI's policy files. */
export interface PolicyRule {
  toolName: string | string[];
  decision: Decision;
  /** From 0 to 999. The highest wins. */
  priority?: number;
  mcpName?: string;
  argsPattern?: string;
  commandPrefix?: string | string[];
  commandRegex?: string;
  modes?: ApprovalMode[];
  interactive?: boolean;
  subagent?: string;
  toolAnnotations?: Arguments;
  denyMessage?: string;
  allowRedirection?: boolean;
  allowCommandSubstitution?: boolean;
}

/** A rule with where it was written. Of the rules that match, the highest `rank` wins. */
export interface Rule extends PolicyRule {
  rank: number;
  source: string;
}

export const TIER = { builtIn: 1, extension: 2, user: 4, admin: 5, absolute: 6 };
/** The rank of `tools.allowed`, and of an answer of "always". */
export const ALLOWED_RANK = TIER.user + 0.3;

/** A rule for an entry of a settings list: `name` or `name(command prefix)`. */
export function parseRuleEntry(
  entry: string,
  decision: Decision,
  rank: number,
  source: string,
): Rule {
  const [, toolName = entry.trim(), commandPrefix] =
    /^\s*([^(]+?)\s*\((.*)\)\s*$/s.exec(entry) ?? [];
  return { toolName, commandPrefix: commandPrefix?.trim() || undefined, decision, rank, source };
}

export function rulesFromSettings({ tools = {} }: Settings): Rule[] {
  const from = (
    key: 'exclude' | 'confirmationRequired' | 'allowed',
    decision: Decision,
    rank: number,
  ): Rule[] =>
    (tools[key] ?? []).map((entry) => parseRuleEntry(entry, decision, rank, `tools.${key}`));
  return [
    ...from('exclude', 'deny', TIER.absolute),
    ...from('confirmationRequired', 'ask_user', TIER.user + 0.35),
    ...from('allowed', 'allow', ALLOWED_RANK),
  ];
}

export function namesTool(pattern: string, { name, mcp }: Pick<Tool, 'name' | 'mcp'>): boolean {
  const names = mcp
    ? [name, `mcp_${mcp.server}_${mcp.tool}`, `${mcp.server}__${mcp.tool}`]
    : [name];
  const wildcards = mcp ? ['*', 'mcp_*', `mcp_${mcp.server}_*`, `${mcp.server}__*`] : ['*'];
  return [...names, ...wildcards].includes(OLD_TOOL_NAMES[pattern] ?? pattern);
}

export function coversTool(rule: PolicyRule, tool: ToolIdentity, args: Arguments = {}): boolean {
  const { mcp } = tool;
  const annotations = Object.entries(rule.toolAnnotations ?? {});
  if (annotations.some(([key, value]) => mcp?.annotations?.[key] !== value)) return false;
  return [rule.toolName].flat().some((pattern) => {
    if (rule.mcpName)
      return mcp && ['*', mcp.server].includes(rule.mcpName) && ['*', mcp.tool].includes(pattern);
    const isSubagent = tool.name === 'invoke_agent' && pattern === args.agent_name;
    if (isSubagent || namesTool(pattern, tool)) return true;
    // Two looser matches count only for rules that restrict: an MCP tool's name without its server,
    // which any server could take, and write_file for delete_file, which Gemini CLI does not have.
    const isLikeWriting = tool.name === 'delete_file' && namesTool(pattern, { name: 'write_file' });
    return rule.decision !== 'allow' && (pattern === mcp?.tool || isLikeWriting);
  });
}

export function isAboutCommands(rule: PolicyRule): boolean {
  return rule.commandPrefix !== undefined || rule.commandRegex !== undefined;
}

/**
 * Whether a rule matches a call, or one part of a shell command. It is 'maybe' if that depends on a
 * word that is known only when the command runs, such as `$x`.
 */
export function matchesArguments(
  rule: PolicyRule,
  args: Arguments,
  part?: CommandPart,
): boolean | 'maybe' {
  const seen = part ? { ...args, command: part.text } : args;
  if (rule.argsPattern !== undefined && !compilePattern(rule.argsPattern).test(canonical(seen)))
    return false;
  if (!isAboutCommands(rule)) return true;
  if (!part) return false;
  if (rule.commandRegex !== undefined) {
    // Gemini CLI matches against JSON, so patterns there end with a quote where others have `$`.
    const pattern = compilePattern(rule.commandRegex, '^');
    if (pattern.test(part.text) || pattern.test(JSON.stringify(part.text).slice(1))) return true;
    const isOpen =
      part.words.includes(undefined) && rule.commandRegex.startsWith(part.words[0] ?? '');
    return isOpen && 'maybe';
  }
  const results = [rule.commandPrefix ?? []]
    .flat()
    .map((prefix) => startsWith(part, prefix, rule.decision !== 'allow'));
  return results.includes(true) || (results.includes('maybe') && 'maybe');
}

/** With `anyFolder`, `rm` also matches `/bin/rm`. */
function startsWith({ words }: CommandPart, prefix: string, anyFolder: boolean): boolean | 'maybe' {
  for (const [i, expected] of splitWords(prefix).entries()) {
    const word = words[i];
    if (word === undefined) return i < words.length && 'maybe';
    if (word !== expected && !(i === 0 && anyFolder && word.endsWith(`/${expected}`))) return false;
  }
  return true;
}

/** Policy files are written for RE2, which sets flags inside the pattern. */
export function compilePattern(pattern: string, anchor: string = ''): RegExp {
  const [, flags = '', rest = pattern] = /^\(\?([ims]+)\)(.*)/s.exec(pattern) ?? [];
  return new RegExp(`${anchor}(?:${rest.replaceAll('(?P<', '(?<')})`, flags);
}

/** Arguments as `argsPattern` sees them: sorted JSON, with NUL around each top-level pair. */
function canonical(value: unknown, mark: string = '\0'): string {
  if (Array.isArray(value)) return `[${value.map((item) => canonical(item, '')).join()}]`;
  if (!isTable(value)) return JSON.stringify(value);
  const keys = Object.keys(value)
    .filter((key) => value[key] !== undefined)
    .toSorted();
  return `{${keys.map((key) => `${mark}${JSON.stringify(key)}:${canonical(value[key], '')}${mark}`).join()}}`;
}
