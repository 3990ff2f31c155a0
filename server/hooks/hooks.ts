import { errorMessage, tryTo } from '../../base/errors.ts';
import { Halt, unlessAborted } from '../agent/events.ts';
import type { ModelContext } from '../model/model.ts';
import type { CommonInput, Hook, HookEvent, HookEvents, HookOutput } from './events.ts';

/** What an event's hooks said, taken together. */
export interface HookResult<Event extends HookEvent> {
  /** The reasons of the hooks that denied, if any did. */
  denial?: string;
  /** The reasons of the hooks that want the user asked, if any do. */
  question?: string;
  /** Set if any said to stop. */
  halt?: Halt;
  /** All their `additionalContext`, ready for the model. */
  context: string;
  outputs: HookEvents[Event]['output'][];
}

/**
 * `subject` is a tool's name, of which a matcher may match a part, or a word such as `startup`,
 * which it must match whole.
 */
function matches({ matcher = '', event }: Hook, subject?: string): boolean {
  if (subject === undefined || ['', '*', subject].includes(matcher.trim())) return true;
  const pattern = event.endsWith('Tool') ? matcher : `^(?:${matcher})$`;
  return tryTo(() => new RegExp(pattern))?.test(subject) ?? false;
}

export class Hooks {
  constructor(
    readonly all: Hook[],
    private readonly common: () => Omit<CommonInput, 'hookEventName' | 'timestamp'>,
  ) {}

  has(...events: HookEvent[]): boolean {
    return this.all.some((hook) => events.includes(hook.event));
  }

  /** Runs the hooks of `event` that match `subject`. One that fails is only reported. */
  async fire<Event extends HookEvent>(
    event: Event,
    given: HookEvents[Event]['input'],
    { signal, emit }: ModelContext,
    subject?: string,
  ): Promise<HookResult<Event>> {
    const matching = this.all.filter((hook) => hook.event === event && matches(hook, subject));
    const chosen = [...new Map(matching.map((hook) => [hook.identity ?? hook, hook])).values()];
    if (chosen.length === 0) return { context: '', outputs: [] };
    let input = {
      ...this.common(),
      hookEventName: event,
      timestamp: new Date().toISOString(),
      ...given,
    };
    const run = async (hook: Hook): Promise<HookOutput<Event> & { name: string }> => {
      try {
        const output = (await unlessAborted(hook.run(input, signal), signal)) as
          HookOutput<Event> | undefined;
        if (output?.systemMessage && !output.suppressOutput)
          emit({ type: 'warning', text: output.systemMessage });
        return { ...output, name: hook.name };
      } catch (error) {
        signal.throwIfAborted();
        const text = `The ${event} hook ${hook.name} failed: ${errorMessage(error)}`;
        emit({ type: 'warning', text });
        return { name: hook.name };
      }
    };
    if (!matching.some((hook) => hook.sequential))
      return combine(await Promise.all(chosen.map(run)));
    const results = [];
    for (const hook of chosen) {
      const result = await run(hook);
      // Each hook sees the tool's arguments as those before it have changed them.
      const change = (result as HookOutput<'BeforeTool'>).hookSpecificOutput?.tool_input;
      if ('toolInput' in input && change)
        input = { ...input, toolInput: { ...(input.toolInput as object), ...change } };
      results.push(result);
    }
    return combine(results);
  }
}

function combine<Event extends HookEvent>(
  results: (HookOutput<Event> & { name: string })[],
): HookResult<Event> {
  const joinReasons = (decisions: string[], verb: string): string | undefined =>
    results
      .filter(({ decision = '' }) => decisions.includes(decision))
      .map(({ reason, name }) => reason || `The hook ${name} ${verb}.`)
      .join('\n') || undefined;
  const stopping = results.find((result) => result.continue === false);
  const outputs = results.flatMap((result) => result.hookSpecificOutput || []);
  const context = outputs.flatMap((output) =>
    'additionalContext' in output && typeof output.additionalContext === 'string'
      ? [output.additionalContext]
      : [],
  );
  return {
    denial: joinReasons(['deny', 'block'], 'denied this'),
    question: joinReasons(['ask'], 'says to ask'),
    halt:
      stopping &&
      new Halt(
        `Stopped by the hook ${stopping.name}. ${stopping.stopReason || stopping.reason || ''}`.trim(),
      ),
    context: context.length > 0 ? `<hook_context>\n${context.join('\n')}\n</hook_context>` : '',
    outputs,
  };
}

/** For events at which a denial ends the turn, as `continue: false` does at any. */
export function haltIfDenied({
  halt,
  denial,
}: Pick<HookResult<HookEvent>, 'halt' | 'denial'>): void {
  if (halt) throw halt;
  if (denial) throw new Halt(`Stopped by a hook: ${denial}`);
}
