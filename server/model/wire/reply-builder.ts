import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { errorMessage } from '../../../base/errors.ts';
import { isTable } from '../../../base/json.ts';
import { ModelError } from '../errors.ts';
import { hasToolResults, joinPlainParts, joinText, type Part, type ToolCall } from '../messages.ts';
import type { Chunk, ModelContext, ModelRequest, Reply, Usage } from '../model.ts';
import { detectRepeatedText } from '../repeated-text.ts';
import { mayBecomeCall, readTextCalls } from './text-calls.ts';
import { ThinkTags } from './think-tags.ts';

/** Why a reply ended. Whether it has calls is read from its parts: servers often misreport that. */
export type Ending = 'done' | 'length' | 'blocked';

const FINISH_REASONS = { done: 'STOP', length: 'MAX_TOKENS', blocked: 'SAFETY' };
/** The end of a tool call that the server failed to parse, and so passed on as text. */
const CALL_AS_TEXT = /(<\/tool_call>|<\/function>|\[END_TOOL_REQUEST\])\s*$/;
/** Thoughts with only a closing tag, because the chat template put `<think>` in the prompt. */
const UNOPENED_THOUGHTS = /^(?![^]*<think>)[^]*?\n<\/think>\n\n/;
/** How often a reply may make one call. It may well run the tests before and after an edit. */
const MAX_REPEATS = 3;
const REPEATED_CALLS =
  'The reply was stopped, since it kept repeating its calls. Each is run once.';
const ONLY_TEXT =
  'The model has again written a call as text, so that is taken for an example, and not run.';

/** Collects a streamed reply. Each piece goes through the user's hooks before it is shown. */
export class ReplyBuilder {
  readonly #parts: Part[] = [];
  readonly #broken = new Map<ToolCall, string>();
  readonly #tags = new ThinkTags();
  /** The text so far, not yet shown since it may be a call. Undefined once it has been shown. */
  #held?: string = '';
  readonly #repeatsText = detectRepeatedText();
  #repeatsCalls = false;
  /** Set once words have followed the calls with which the text opens. */
  #hasTextAfterCalls = false;

  constructor(
    private readonly request: ModelRequest,
    private readonly context: ModelContext,
  ) {}

  async addText(text?: string | null): Promise<void> {
    if (text) await this.#add({ parts: this.#tags.feed(text) });
  }

  async addThought(text?: string | null): Promise<void> {
    if (text) await this.#add({ parts: [{ text, thought: true }] });
  }

  /** Keeps what must go back to this model with the reply. */
  addReasoning(data: object): void {
    this.#parts.push({ reasoning: { model: this.request.model.name, data } });
  }

  /** Broken arguments are stored as `{}`, since servers refuse a history with invalid JSON. */
  addCall(id: string | undefined, name: string, given: unknown): void {
    const functionCall: ToolCall = { id: id || inventId(), name: name || 'unnamed', args: {} };
    try {
      functionCall.args = parseArguments(given);
    } catch (error) {
      const advice =
        'Make the call again. If it was long, it may have been cut: do it in smaller steps.';
      this.#broken.set(
        functionCall,
        `The arguments are not a JSON object (${errorMessage(error)}). ${advice}`,
      );
    }
    this.#parts.push({ functionCall });
  }

  /**
   * Whether to stop reading after `calls`, the complete ones so far. A small model can repeat its
   * calls, or make up their results, until its context is full, which can take an hour.
   */
  shouldStop(calls: unknown[]): boolean {
    const repeats = calls.filter((call) => isDeepStrictEqual(call, calls.at(-1))).length;
    this.#repeatsCalls = repeats > MAX_REPEATS && !this.request.allowRepetition;
    return this.#repeatsCalls || this.#hasTextAfterCalls;
  }

  /** The reply, if it is a usable one. Without an `ending`, the stream was cut. */
  async finish(ending: Ending | undefined, counts: Partial<Usage>): Promise<Reply> {
    if (!ending) {
      const what = this.#parts.length > 0 ? 'cut off' : 'empty';
      throw new ModelError(`The reply was ${what}.`, 'unusable');
    }
    const usage = this.#completeUsage(counts);
    await this.#add({
      parts: this.#tags.end(),
      finishReason: FINISH_REASONS[ending],
      usage: {
        promptTokenCount: usage.input,
        candidatesTokenCount: usage.output,
        totalTokenCount: usage.total,
      },
    });
    if (this.#repeatsCalls) this.context.emit({ type: 'warning', text: REPEATED_CALLS });
    const kept = this.#repeatsCalls ? withoutRepeats(this.#parts) : this.#parts;
    const parts = joinPlainParts(kept.filter((part) => !part.thought))
      .map((part) => (part.text ? { text: part.text.replace(UNOPENED_THOUGHTS, '') } : part))
      .filter((part) => part.text?.trim() !== '');
    const reply = { parts, usage, broken: this.#broken };
    const withCalls = ending === 'done' ? this.#withTextCalls(reply) : undefined;
    const unshown = this.#held && (withCalls ? joinText(withCalls.parts) : this.#held);
    if (unshown) this.context.emit({ type: 'text', text: unshown });
    return withCalls ?? this.#validate(reply, ending);
  }

  /** `reply` with real calls for those in its text, if it has no others. */
  #withTextCalls(reply: Reply): Reply | undefined {
    if (reply.parts.some((part) => part.functionCall)) return undefined;
    const written = readTextCalls(joinText(reply.parts), this.request);
    if (!written) return undefined;
    const { text, problem } = written;
    const calls = written.calls.map((call) => ({ id: inventId(), ...call }));
    if (problem) for (const call of calls) this.#broken.set(call, problem);
    // `readTextCalls` leaves out a call that was refused in the last reply.
    if (problem && calls.length === 0) this.context.emit({ type: 'warning', text: ONLY_TEXT });
    const parts = [
      ...reply.parts.filter((part) => !part.text),
      ...(text ? [{ text }] : []),
      ...calls.map((functionCall) => ({ functionCall })),
    ];
    return { ...reply, parts };
  }

  #validate(reply: Reply, ending: Ending): Reply {
    const { model, tools = [], messages } = this.request;
    const text = joinText(reply.parts);
    if (ending !== 'blocked' && reply.parts.some((part) => part.functionCall)) return reply;
    if (tools.length > 0 && CALL_AS_TEXT.test(text)) {
      const advice = 'Check its chat template, or choose another model.';
      throw new ModelError(`The server gave the model's call as text. ${advice}`, 'unusable');
    }
    if (ending === 'blocked')
      throw new ModelError(`${model.name} refused to answer.`, 'refused', { isBlocked: true });
    if (text && ending === 'done') return reply;
    if (text) return { ...reply, warning: 'The reply ended early (MAX_TOKENS).' };
    if (ending === 'length' && reply.usage.input > model.contextTokens / 2)
      throw new ModelError('The context was full before the model could answer.', 'overflow');
    if (ending === 'length')
      throw new ModelError('The model was still thinking at its limit. Try /model low.', 'final');
    // A model may have nothing to add to its tools' results.
    if (ending === 'done' && this.#parts.length === 0 && hasToolResults(messages.at(-1)))
      return reply;
    throw new ModelError('The reply was empty.', 'unusable', { isEmpty: true });
  }

  async #add(chunk: Chunk): Promise<void> {
    const { onChunk } = this.request;
    this.context.signal.throwIfAborted();
    for (const part of onChunk ? await onChunk(chunk) : chunk.parts) {
      const { text, thought } = part;
      if (!text) continue;
      this.#parts.push(part);
      if (thought) this.context.emit({ type: 'thought', text });
      else this.#show(text);
    }
  }

  #show(piece: string): void {
    const text = (this.#held ?? '') + piece;
    const mayBeCall = this.#held !== undefined && this.request.tools?.length && mayBecomeCall(text);
    // Repeating text is let through, since the agent's loop can stop only what it is shown.
    const mustWait = mayBeCall && !this.#repeatsText(piece);
    this.#held = mustWait ? text : undefined;
    if (!mustWait) return this.context.emit({ type: 'text', text });
    // Lines of prose after opening calls are made-up results, so `shouldStop` ends the reply there.
    const written = piece.includes('\n') ? readTextCalls(text, this.request) : undefined;
    if (written?.calls[0] && !written.problem && written.text.includes('\n'))
      this.#hasTextAfterCalls = !mayBecomeCall(written.text);
  }

  /** Estimates the counts that a server does not give, since they decide when to compress. */
  #completeUsage({ input, output, thoughts = 0, cached = 0, ...rest }: Partial<Usage>): Usage {
    const { system, tools, messages } = this.request;
    input ||= estimateTokens([system, tools, messages]);
    output ??= estimateTokens(joinPlainParts(this.#parts.filter((part) => !part.thought)));
    return { ...rest, input, output, thoughts, cached, total: input + output + thoughts };
  }
}

function withoutRepeats(parts: Part[]): Part[] {
  const keys = parts.map(
    ({ functionCall: call }) => call && JSON.stringify([call.name, call.args]),
  );
  return parts.filter((_, i) => !keys[i] || keys.indexOf(keys[i]) === i);
}

/** Nine letters and digits, which is the one form that every server takes. */
function inventId(): string {
  return randomBytes(5).toString('hex').slice(0, 9);
}

function estimateTokens(value: unknown): number {
  const json = JSON.stringify(value, (key, one: unknown) => (key === 'inlineData' ? '' : one));
  return Math.ceil(json.length / 4);
}

/** Some servers give an object, and some encode it twice. */
function parseArguments(given: unknown): Record<string, unknown> {
  if (typeof given === 'string') return given.trim() ? parseArguments(JSON.parse(given)) : {};
  if (given === undefined || given === null) return {};
  if (!isTable(given)) throw new Error(`they are ${JSON.stringify(given).slice(0, 100)}`);
  return given;
}
