import { randomUUID } from 'node:crypto';
import { errorMessage, Failure } from '../../base/errors.ts';
import { fitsInToolResult, type Part, respondTo, type ToolCall } from '../model/messages.ts';
import type { Model } from '../model/model.ts';
import { resolveAlias } from '../model/tool-aliases.ts';
import { describeUsage, listParameters, repairArguments } from './arguments.ts';
import { type Activity, type Arguments, Halt } from './events.ts';
import { suggest } from './suggest.ts';
import { OLD_TOOL_NAMES } from './old-tool-names.ts';
import { type CallContext, headAndTail, type Tool, type ToolResult } from './tool.ts';

/** Runs a tool with parsed arguments. The rules and the hooks each wrap one of these. */
export type Invoke = (tool: Tool, args: Arguments, context: CallContext) => Promise<ToolResult>;

export interface Toolbox {
  /** The tools that the model is offered. */
  offered: () => Tool[];
  /** Any tool by name, also one that the rules hide. */
  find: (name: string) => Tool | undefined;
  invoke: Invoke;
}

export interface CallOutcome extends ToolResult {
  ok: boolean;
  halt?: Halt;
}

const NO_ROOM =
  'Not run: the results before it are too large. Ask again if you still need it, or for less.';
/** How much of a result is sent when the results before it have used up the batch's share. */
const LEAST_CHARS = 2000;

/** Other agents' parameters without which a call still does what was meant. */
const HARMLESS = /^(description|explanation|justification|timeout(_ms)?)$/;

/** The tool that a call is for, under whatever name, and its arguments as that tool spells them. */
function resolveCall(
  { name = '', args = {} }: ToolCall,
  { find, offered }: Toolbox,
): { name: string; args: Arguments; tool?: Tool; isAlias?: boolean } {
  const named = find(name) ?? find(OLD_TOOL_NAMES[name] ?? name);
  if (named) return { name, args: repairArguments(named, args), tool: named };
  const names = offered().map((one) => one.name);
  const alias = resolveAlias(name, args, names);
  const tool = alias && find(alias.name);
  if (!tool) return { name, args };
  return { name: tool.name, args: repairArguments(tool, alias.args), tool, isAlias: true };
}

/** Runs one call and reports it. Any error, including `parseError`, becomes its result. */
export async function runCall(
  call: ToolCall,
  toolbox: Toolbox,
  activity: Activity,
  parseError?: string,
): Promise<CallOutcome> {
  const { signal, emit } = activity;
  const { name, args, tool, isAlias } = resolveCall(call, toolbox);
  const { id = `${name}-${randomUUID().slice(0, 8)}` } = call;
  let ignored: string[] = [];
  const started = Date.now();
  let announced = false;
  const announce = (summary: string): void => {
    if (!announced)
      emit({ type: 'tool-call', id, name, args, summary, kind: tool?.kind ?? 'other' });
    announced = true;
  };
  let outcome: CallOutcome;
  try {
    if (!tool) {
      const names = toolbox.offered().map((one) => one.name);
      const hint = suggest(name, names);
      throw new Failure(`There is no tool "${name}".${hint} The tools are: ${names.join(', ')}.`);
    }
    if (parseError) throw new Failure(parseError);
    const unknown = tool.listUnknown?.(args) ?? [];
    // The other agent's tool may do something else with them, such as append to the file.
    const unclear = isAlias ? unknown.filter((key) => !HARMLESS.test(key)) : [];
    if (unclear.length > 0) {
      throw new Failure(
        `There is no tool "${call.name}", and ${name} does not take ${unclear.join(', ')}. ${describeUsage(tool)}`,
      );
    }
    ignored = unknown;
    const parsed = tool.parse(args);
    announce(tool.summarize(parsed));
    signal.throwIfAborted();
    outcome = { ok: true, ...(await toolbox.invoke(tool, parsed, { ...activity, id })) };
  } catch (error) {
    announce('');
    const output =
      signal.aborted && !(error instanceof Failure)
        ? 'Cancelled by the user.'
        : errorMessage(error);
    outcome = { ok: false, output, halt: error instanceof Halt ? error : undefined };
  }
  for (const key of ignored) {
    const hint = suggest(key, listParameters(tool?.parameters));
    outcome.output += `\n[${name} has no parameter ${key}, so it was ignored.${hint}]`;
  }
  const { ok, output, note } = outcome;
  emit({ type: 'tool-result', id, name, ok, output, note, durationMs: Date.now() - started });
  return outcome;
}

interface CallResponses {
  responses: Part[];
  /** Media that cannot be nested in a response, for a message of its own. */
  media: Part[];
  halt?: Halt;
}

/** Answers every call, in order, so that each edit sees the one before it. */
export async function runCalls(
  calls: ToolCall[],
  toolbox: Toolbox,
  { hasTextOnlyResults, contextTokens }: Model,
  activity: Activity,
  broken?: Map<ToolCall, string>,
): Promise<CallResponses> {
  const answers: CallResponses = { responses: [], media: [] };
  // A token is about four characters, so one batch can fill a quarter of the context.
  let charsLeft = contextTokens;
  for (const call of calls) {
    if (answers.halt || activity.signal.aborted) {
      answers.responses.push(respondTo(call, { error: 'Not run: the turn was stopped.' }));
      continue;
    }
    if (charsLeft <= 0 && resolveCall(call, toolbox).tool?.kind === 'read') {
      answers.responses.push(respondTo(call, { error: NO_ROOM }));
      continue;
    }
    const outcome = await runCall(call, toolbox, activity, broken?.get(call));
    const { ok, media = [], halt } = outcome;
    const output = headAndTail(outcome.output, charsLeft > 0 ? contextTokens : LEAST_CHARS);
    charsLeft -= output.length;
    const response = { [ok ? 'output' : 'error']: output.toWellFormed() };
    const inside = hasTextOnlyResults ? [] : media.filter(fitsInToolResult);
    answers.responses.push(respondTo(call, response, inside));
    answers.media.push(
      ...media.filter((one) => !inside.includes(one)).map((inlineData) => ({ inlineData })),
    );
    answers.halt = halt;
  }
  return answers;
}
