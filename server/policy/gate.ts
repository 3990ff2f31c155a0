import { randomUUID } from 'node:crypto';
import { Failure } from '../../base/errors.ts';
import { isInside } from '../../base/paths.ts';
import type { Conversation } from '../agent/conversation.ts';
import { type Activity, type Arguments, unlessAborted } from '../agent/events.ts';
import type { CallContext } from '../agent/tool.ts';
import type { Reach, Shell } from '../shell/shell.ts';
import type { ShellMemory } from '../shell/memory.ts';
import { type Grant, grantForCommand, type Grants } from './grants.ts';
import { type Call, judge, type Policy, type Verdict } from './policy.ts';
import { SHELL_TOOL, type ToolIdentity } from './rules.ts';

export interface ApprovalRequest {
  /** The id of the call. */
  id: string;
  tool: string;
  args: Arguments;
  subagent?: string;
  /** What is asked, and why. */
  question: string;
  /** The exact command or arguments. */
  detail: string;
  /** What the answers `always` and `server` would allow, where they are on offer. */
  always?: string;
  server?: string;
}

export interface Approval {
  choice: 'once' | 'always' | 'server' | 'no';
  reason?: string;
}

export type Approver = (
  request: ApprovalRequest,
  signal: AbortSignal,
) => Promise<Approval | boolean> | Approval | boolean;

/** What decides whether a call may run: the rules, earlier approvals, and the user. */
export interface Gate {
  policy: Policy;
  /** Missing where `security.disableAlwaysAllow` is set. */
  grants?: Grants;
  approve?: Approver;
  shell: () => Promise<Shell>;
  root: string;
}

/** Throws unless a call is allowed. `reasonToAsk` turns an allow into a question. */
export async function authorize(
  gate: Gate,
  call: Call & Pick<Reach, 'confine'>,
  context: CallContext,
  reasonToAsk?: string,
): Promise<void> {
  const { tool, args, subagent } = call;
  const policy = { ...gate.policy, rules: [...gate.policy.rules, ...(gate.grants?.rules() ?? [])] };
  const shell = tool.name === SHELL_TOOL ? await gate.shell() : undefined;
  const reach = { inPlace: !!args.in_place, network: !!args.network, confine: call.confine };
  const isJailed = !!(await shell?.confines(reach));
  const confined = isJailed ? { network: reach.network } : undefined;
  const memory = shell?.memoryFor(isJailed);
  const isShellChanged = !!memory?.riskyChanges.length;
  const byRules = memory
    ? await judgeCommand(policy, { ...call, confined }, memory, gate.root)
    : judge(policy, call);
  const verdict: Verdict =
    reasonToAsk && byRules.decision !== 'deny'
      ? { decision: 'ask_user', reason: reasonToAsk }
      : byRules;

  const conclude = (allowed: boolean, by: string, refusal: string): void => {
    context.emit({
      type: 'decision',
      name: tool.name,
      args,
      decision: allowed ? 'allow' : 'deny',
      by,
    });
    if (!allowed) throw new Failure(refusal);
  };
  if (verdict.decision !== 'ask_user')
    return conclude(verdict.decision === 'allow', verdict.reason, verdict.reason);
  const why = verdict.reason && ` (${verdict.reason})`;
  if (!gate.approve) {
    // Small models set every flag that there is.
    const flags = ['in_place', 'network'].filter((name) => shell && args[name]).join(' and ');
    const advice = flags
      ? `Unless it needs that, call again without ${flags}.`
      : 'The user can allow it with a rule in tools.allowed, or with --yolo.';
    return conclude(
      false,
      'nobody to ask',
      `This needs the user's approval${why}, and there is nobody to ask. ${advice}`,
    );
  }

  const offered = gate.grants && suggestGrants(tool, verdict);
  const server = offered && tool.mcp?.server;
  const labels = offered?.map(({ label }) => label);
  const request = {
    id: context.id,
    tool: tool.name,
    args,
    subagent,
    question: formatQuestion({ ...call, confined }, why, shell?.cwd),
    detail: shell ? String(args.command) : JSON.stringify(args, undefined, 2),
    always: labels?.concat(isShellChanged ? 'the changed shell' : []).join(', '),
    server,
  };
  const { choice, reason } = await ask(gate.approve, request, context.signal);
  if (choice === 'server' && server)
    gate.grants?.add({
      toolName: '*',
      mcpName: server,
      decision: 'allow',
      label: `all of ${server}`,
    });
  if (choice === 'always' && offered) {
    gate.grants?.add(...offered);
    memory?.accept();
  }
  conclude(
    ['once', 'always', 'server'].includes(choice),
    'the user',
    `The user refused this${reason ? `: ${reason}` : '.'}`,
  );
}

/** Asks whether confined commands may reach `host`, and notes a yes. Gives why not, after a no. */
export async function askAboutHost(
  { approve, grants }: { approve: Approver; grants?: Grants },
  host: string,
  { activity, conversation }: { activity: Activity; conversation: Conversation },
): Promise<string | undefined> {
  const { signal, emit } = activity;
  const [name, args] = [SHELL_TOOL, { host }];
  const whose = host.startsWith('localhost:') ? ', on your own machine' : '';
  const request = {
    id: randomUUID(),
    tool: name,
    args,
    question: `Let this conversation's commands connect to ${host}${whose}?`,
    detail: '',
    always: grants && `connections to ${host}`,
  };
  const { choice, reason } = await ask(approve, request, signal);
  const isAllowed = choice === 'once' || choice === 'always';
  if (choice === 'always' && grants) grants.addHost(host);
  else if (isAllowed) conversation.note({ host });
  emit({ type: 'decision', name, args, decision: isAllowed ? 'allow' : 'deny', by: 'the user' });
  return isAllowed ? undefined : `The user refused ${host}${reason ? `: ${reason}` : '.'}`;
}

async function ask(
  approve: Approver,
  request: ApprovalRequest,
  signal: AbortSignal,
): Promise<Approval> {
  const answer = await unlessAborted(approve(request, signal), signal);
  return typeof answer === 'boolean' ? { choice: answer ? 'once' : 'no' } : answer;
}

async function judgeCommand(
  policy: Policy,
  call: Call,
  { state, riskyChanges }: ShellMemory,
  root: string,
): Promise<Verdict> {
  const { analyze } = await import('./syntax.ts');
  const analysis = analyze(String(call.args.command), state);
  if (!call.args.dir_path && !isInside(root, state.cwd))
    analysis.doubts.push('the shell is outside the project');
  const verdict = judge(policy, { ...call, analysis });
  if (riskyChanges.length === 0) return verdict;
  const doubts = [...analysis.doubts, `an earlier command changed ${riskyChanges.join(', ')}`];
  const withChangedShell = judge(policy, { ...call, analysis: { ...analysis, doubts } });
  // "Always" also accepts the changed shell, so that one answer settles a virtual environment.
  return { ...withChangedShell, grantable: verdict.decision === 'allow' ? [] : verdict.grantable };
}

function suggestGrants({ name, mcp }: ToolIdentity, { grantable }: Verdict): Grant[] | undefined {
  if (!grantable) return undefined;
  if (name !== SHELL_TOOL)
    return [{ toolName: mcp?.tool ?? name, mcpName: mcp?.server, decision: 'allow', label: name }];
  const grants = grantable.map(grantForCommand);
  return grants.every((grant) => grant !== undefined) ? grants : undefined;
}

/** `why` is the rules' reason. For `in_place` or `network`, the model's description replaces it. */
function formatQuestion({ tool, args, confined }: Call, why: string, cwd?: string): string {
  if (tool.mcp)
    return `Call ${tool.mcp.tool} on the MCP server ${tool.mcp.server}, which works on your real files?${why}`;
  if (cwd === undefined) return `Allow ${tool.name}?${why}`;
  const folder = typeof args.dir_path === 'string' ? args.dir_path : cwd;
  const said =
    typeof args.description === 'string' && args.description.replaceAll(/\s+/g, ' ').trim();
  const purpose = said ? ` (the model says: ${said.slice(0, 120)})` : '';
  if (args.in_place) return `Run IN PLACE, on your real files in ${folder}?${purpose}`;
  if (confined?.network) return `Run WITH THE NETWORK, in the preview of ${folder}?${purpose}`;
  return `Run in the preview of ${folder}?${why}`;
}
