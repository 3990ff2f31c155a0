import type { Arguments } from '../agent/events.ts';
import type { ApprovalMode } from '../config/schema.ts';
import {
  ALLOWED_RANK,
  coversTool,
  type Decision,
  isAboutCommands,
  matchesArguments,
  parseRuleEntry,
  type Rule,
  SHELL_TOOL,
  TIER,
  type ToolIdentity,
} from './rules.ts';
import type { Analysis, CommandPart } from './syntax.ts';

export interface Policy {
  rules: Rule[];
  /** `tools.core`: the only built-in tools and commands that may be used. */
  core?: string[];
  /** The user can switch this during a session, so read it at each use. */
  mode: ApprovalMode;
  interactive: boolean;
  /** Whether plan mode may run commands unasked, where they can be confined. */
  plansWithCommands?: boolean;
}

export interface Call {
  tool: ToolIdentity;
  args: Arguments;
  subagent?: string;
  /** For a shell command: what it runs. */
  analysis?: Analysis;
  /** Set if the command would run confined. `network` says that it asks for the network. */
  confined?: { network: boolean };
}

export interface Verdict {
  decision: Decision;
  /** The rule that decided, or why the user is asked. */
  reason: string;
  /** The parts that an answer of "always" would allow. If unset, that answer is not offered. */
  grantable?: CommandPart[];
}

const SEVERITY = { deny: 2, ask_user: 1, allow: 0 };

/** Decides a call. A command is denied if any of its parts is, and allowed only if all are. */
export function judge(policy: Policy, call: Call): Verdict {
  const { analysis } = call;
  const isHarmless = isHarmlessCall(policy, call);
  const rules = findRules(policy, call);
  const core = findCoreRules(policy, call.tool);
  const found = analysis?.parts ?? [];
  // A call with no command in it is judged as a whole.
  const parts = found.some(({ suspected }) => !suspected) ? found : [undefined, ...found];
  const decided = parts.flatMap((part) => {
    const isListed = core?.some((rule) => matchesArguments(rule, call.args, part) === true) ?? true;
    if (!isListed && !part?.suspected)
      return [{ part, rule: parseRuleEntry('*', 'deny', TIER.absolute, 'tools.core') }];
    const rule = findDecidingRule(rules, call.args, part);
    // What only might be a command can be stopped by a rule about it, and by nothing else.
    if (part?.suspected)
      return rule && rule.decision !== 'allow' && isSpecific(rule) ? [{ part, rule }] : [];
    return [{ part, rule: rule ?? defaultRule(policy.mode, call.tool, isHarmless) }];
  });
  const denial = decided.find(({ rule }) => rule.decision === 'deny');
  if (denial) {
    const { part, rule } = denial;
    const what = part ? `\`${part.text.slice(0, 200)}\`` : call.tool.name;
    return {
      decision: 'deny',
      reason: `${what} is denied by ${rule.source}. ${rule.denyMessage ?? ''}`.trim(),
    };
  }
  const [unseen] = analysis?.unseen ?? [];
  if (unseen && core?.every(isAboutCommands)) {
    return { decision: 'deny', reason: `The command is denied by tools.core, because ${unseen}.` };
  }

  const asked = decided.filter(({ rule }) => rule.decision === 'ask_user');
  const hasRestrictions = rules.some((rule) => rule.decision !== 'allow' && isSpecific(rule));
  const reasonToAsk = findReasonToAsk(
    call,
    decided.map(({ rule }) => rule),
  );
  // Under yolo or confinement, a doubt matters only if it could hide what a rule forbids.
  const doubt = policy.mode === 'yolo' || isHarmless ? hasRestrictions && unseen : reasonToAsk;
  if (doubt) return { decision: 'ask_user', reason: doubt };
  if (asked.length === 0) return { decision: 'allow', reason: decided[0]?.rule.source ?? '' };
  // "Always" is not offered where a rule would outrank it.
  const outranking = asked.find(({ rule }) => rule.rank >= ALLOWED_RANK);
  if (outranking) return { decision: 'ask_user', reason: `${outranking.rule.source} says to ask` };
  return { decision: 'ask_user', reason: '', grantable: asked.flatMap(({ part }) => part ?? []) };
}

/** Whether every call of a tool would be denied, so that the model need not know of it. */
export function isAlwaysDenied(policy: Policy, tool: ToolIdentity, subagent?: string): boolean {
  if (findCoreRules(policy, tool)?.length === 0) return true;
  const confined = tool.name === SHELL_TOOL ? { network: false } : undefined;
  const call = { tool, args: {}, subagent, confined };
  const first = findRules(policy, call).find(
    (rule) => rule.decision !== 'deny' || !isSpecific(rule),
  );
  return (
    (first ?? defaultRule(policy.mode, tool, isHarmlessCall(policy, call))).decision === 'deny'
  );
}

/** Whether it is a confined command, in a mode that runs those without asking. */
function isHarmlessCall({ mode, plansWithCommands }: Policy, { confined }: Call): boolean {
  return (
    confined?.network === false && (mode === 'confined' || (mode === 'plan' && !!plansWithCommands))
  );
}

/** Whether a rule is about some calls of a tool, and not all of them. */
function isSpecific(rule: Rule): boolean {
  return isAboutCommands(rule) || rule.argsPattern !== undefined;
}

/** The rules about a call's tool, the winner first. */
function findRules(policy: Policy, call: Call): Rule[] {
  const [{ rules, mode, interactive }, { tool, args, subagent }] = [policy, call];
  const isHarmless = isHarmlessCall(policy, call);
  // What plan mode denies, only a rule that names that mode can allow.
  const isDeniedByPlan = mode === 'plan' && defaultRule(mode, tool, isHarmless).decision === 'deny';
  const isLikeDefault = mode === 'confined' || isHarmless;
  return rules
    .filter(
      (rule) =>
        (rule.modes?.some((one) => one === mode || (one === 'default' && isLikeDefault)) ??
          (!isDeniedByPlan || rule.decision === 'deny')) &&
        (rule.interactive ?? interactive) === interactive &&
        (rule.subagent ?? subagent) === subagent &&
        coversTool(rule, tool, args),
    )
    .toSorted((a, b) => b.rank - a.rank || SEVERITY[b.decision] - SEVERITY[a.decision]);
}

/** The entries of `tools.core` for a tool, or undefined if that setting does not limit it. */
function findCoreRules({ core }: Policy, tool: ToolIdentity): Rule[] | undefined {
  if (tool.mcp || tool.kind === 'custom') return undefined;
  return core
    ?.map((entry) => parseRuleEntry(entry, 'allow', 0, 'tools.core'))
    .filter((rule) => coversTool(rule, tool));
}

/** The first rule that matches. If an earlier one that restricts might match, the user is asked. */
function findDecidingRule(rules: Rule[], args: Arguments, part?: CommandPart): Rule | undefined {
  let doubtful: Rule | undefined;
  for (const rule of rules) {
    const match = matchesArguments(rule, args, part);
    if (match === true) return rule.decision === 'deny' ? rule : (doubtful ?? rule);
    if (match === 'maybe' && rule.decision !== 'allow')
      doubtful ??= { ...rule, decision: 'ask_user' };
  }
  return doubtful;
}

/** What holds where no rule does. An edit is only a proposal, so it needs no approval. */
function defaultRule(
  mode: ApprovalMode,
  { kind, mcp }: ToolIdentity,
  isHarmless: boolean = false,
): Rule {
  const rule = (decision: Decision): Rule =>
    parseRuleEntry('*', decision, TIER.builtIn, `${mode} mode`);
  if (kind === 'read' || mode === 'yolo' || isHarmless) return rule('allow');
  if (mode === 'plan')
    return rule(kind === 'fetch' || mcp?.annotations?.readOnlyHint ? 'ask_user' : 'deny');
  return rule(
    kind === 'edit' || kind === 'custom' || (kind === 'fetch' && mode === 'auto_edit')
      ? 'allow'
      : 'ask_user',
  );
}

/** Why to ask about a command even though the rules allow each of its parts. */
function findReasonToAsk({ args, analysis, confined }: Call, rules: Rule[]): string | undefined {
  if (!analysis) return undefined;
  if (args.in_place) return 'it runs on your real files';
  if (confined?.network) return 'it needs the network';
  // A rule that allows the whole tool allows whatever a command might hide.
  const isBlanket =
    rules.length > 0 && rules.every((rule) => rule.decision === 'allow' && !isSpecific(rule));
  if (analysis.redirects && !rules.every((rule) => rule.allowRedirection))
    return 'it redirects to or from a file';
  if (analysis.substitutes && !rules.every((rule) => rule.allowCommandSubstitution))
    return "it uses a command's output";
  return analysis.unseen[0] ?? (isBlanket ? undefined : analysis.doubts[0]);
}
