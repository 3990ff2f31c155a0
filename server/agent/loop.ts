import { Failure } from '../../base/errors.ts';
import { confirmContext, SMALLEST_CONTEXT } from '../model/context.ts';
import { ModelError, type ErrorCategory } from '../model/errors.ts';
import type { Generate } from '../model/generate.ts';
import { shapeHistory } from '../model/history.ts';
import {
  joinText,
  listCalls,
  type Message,
  type Part,
  withoutSignatures,
} from '../model/messages.ts';
import type { Model, ModelEvent, Reply } from '../model/model.ts';
import { detectRepeatedText } from '../model/repeated-text.ts';
import { runCalls, type Toolbox } from './calls.ts';
import type { Conversation } from './conversation.ts';
import { type Activity, Halt } from './events.ts';
import { detectRepeatedCalls } from './repeated-calls.ts';
import { countOldMessages, withStubs } from './stubs.ts';

const REPEATING = 'The model was repeating itself, so the turn was stopped.';

export interface Loop {
  conversation: Conversation;
  model: Model;
  /** Gives another model to go on with, when this one has met a limit or has refused. */
  replaceModel?: (limit: ModelError) => Promise<Model | undefined>;
  generate: Generate;
  toolbox: Toolbox;
  system: () => Promise<string>;
  temperature?: number;
  /** Called before each request, for the user's decisions and prompts since the last one. */
  takeUpdates?: () => Promise<Part[]>;
  /** Shortens the history if it is long, or if `force`. Gives whether it did. */
  compressIfNeeded?: (force: boolean) => Promise<boolean>;
  /** Called when stubs have replaced more old results, so the model no longer has their text. */
  onStubbed?: () => void;
  maxSteps?: number;
  allowRepetition?: boolean;
}

/** Runs the model and its calls until it has no more to do, and gives its last reply. */
export async function runLoop(loop: Loop, activity: Activity): Promise<string> {
  const { conversation, toolbox, maxSteps = Infinity } = loop;
  const repeatsCalls = detectRepeatedCalls();
  for (let step = 0; step < maxSteps; step++) {
    conversation.add({ role: 'user', parts: (await loop.takeUpdates?.()) ?? [] });
    const { parts, usage, warning, isBlocked, broken } = await askWithFallback(loop, activity);
    const reply: Message = { role: 'model', parts };
    conversation.add(reply);
    conversation.tokens = usage.input + usage.output;
    if (warning)
      activity.emit({ type: 'warning', text: warning, ending: isBlocked ? 'blocked' : 'length' });
    if (parts.some((part) => part.inlineData)) {
      activity.emit({
        type: 'warning',
        text: 'The reply holds an image or other media, which is not shown.',
      });
    }
    const calls = listCalls(reply);
    if (calls.length === 0) return joinText(parts);

    const { responses, media, halt } = await runCalls(calls, toolbox, loop.model, activity, broken);
    conversation.add({ role: 'user', parts: responses });
    conversation.add({ role: 'user', parts: media });
    activity.signal.throwIfAborted();
    if (halt) throw halt;
    if (!loop.allowRepetition && repeatsCalls(parts, responses)) throw new Failure(REPEATING);
  }
  throw new Failure(`The turn was stopped at its limit of ${maxSteps} steps.`, 'turnLimit');
}

/** Asks the model. If it is out of quota or declines, goes on with the one that replaces it. */
async function askWithFallback(loop: Loop, activity: Activity): Promise<Reply> {
  for (;;) {
    try {
      if (loop.conversation.tokens > SMALLEST_CONTEXT)
        await confirmContext(loop.model, activity.signal);
      await loop.compressIfNeeded?.(false);
      return await askOrRecover(loop, activity);
    } catch (error) {
      if (!(error instanceof ModelError)) throw error;
      const { category, details } = error;
      const next =
        (category === 'quota' || details.isPerModel) && (await loop.replaceModel?.(error));
      if (next) {
        // A refusal can come in mid-reply, and what was streamed until then is void.
        if (details.isBlocked) activity.emit({ type: 'retry', reason: error.message, delayMs: 0 });
        loop.model = next;
        continue;
      }
      // Left in, what was refused would make every later request fail as well.
      if (category === 'refused' || category === 'overflow') loop.conversation.withdraw();
      if (category === 'overflow')
        error.message +=
          ' The last message was taken back: send less at once, or use a larger context.';
      throw error;
    }
  }
}

/** Asks the model. If the API rejects the history, repairs it and asks again, once for each cause. */
async function askOrRecover(loop: Loop, activity: Activity): Promise<Reply> {
  const { conversation } = loop;
  const repaired = new Set<ErrorCategory>();
  for (;;) {
    try {
      return await ask(loop, activity);
    } catch (error) {
      if (!(error instanceof ModelError) || repaired.has(error.category)) throw error;
      const { category } = error;
      repaired.add(category);
      if (category === 'signature') conversation.replace(withoutSignatures(conversation.record));
      else if (category !== 'overflow' || !(await loop.compressIfNeeded?.(true))) throw error;
    }
  }
}

async function ask(loop: Loop, { signal, emit }: Activity): Promise<Reply> {
  const { conversation, model } = loop;
  // A token is about four characters, so this is an eighth of the context, or more of a small one.
  const step = Math.max(model.contextTokens / 2, Math.min(model.contextTokens * 1.5, 100_000));
  const old = countOldMessages(conversation.record, step);
  if (old > conversation.stubbed) loop.onStubbed?.();
  conversation.stubbed = old;
  const request = {
    model,
    tools: loop.toolbox.offered(),
    system: await loop.system(),
    messages: shapeHistory(withStubs(conversation.record, old)),
    think: true,
    allowRepetition: loop.allowRepetition,
    options: { temperature: loop.temperature },
  };
  let repeatsText = detectRepeatedText();
  let said = '';
  const watch = (event: ModelEvent): void => {
    emit(event);
    if (event.type === 'retry') [said, repeatsText] = ['', detectRepeatedText()];
    if (event.type !== 'text') return;
    said += event.text;
    if (!loop.allowRepetition && repeatsText(event.text)) throw new Failure(REPEATING);
  };
  try {
    return await loop.generate(request, { signal, emit: watch });
  } catch (error) {
    // The user has read what came before the interruption, and may refer to it.
    if (said && signal.aborted && !(error instanceof Halt)) {
      conversation.add({ role: 'model', parts: [{ text: `${said}\n[interrupted by the user]` }] });
    }
    throw error;
  }
}
