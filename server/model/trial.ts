import { Failure } from '../../base/errors.ts';
import type { Settings } from '../config/schema.ts';
import { createGenerate } from './generate.ts';
import { joinText, userMessage } from './messages.ts';
import type { Model, ModelEvent } from './model.ts';

const TOOL = {
  name: 'report_status',
  description: 'Reports a status.',
  parameters: { type: 'object', properties: { status: { type: 'string' } }, required: ['status'] },
};

/** Asks `model` to call a tool, as a turn would but in a few tokens. Throws unless it does. */
export async function tryToolCall(model: Model, settings: Settings): Promise<string> {
  const messages = [userMessage(`Call ${TOOL.name} with the status "ok".`)];
  const emit = (event: ModelEvent): void => {
    // A retry without a wait only leaves out a feature that was refused, as a turn's would.
    if (event.type === 'retry' && event.delayMs > 0) throw new Failure(event.reason);
  };
  const { parts, usage, broken } = await createGenerate(settings)(
    { model, messages, tools: [TOOL], think: true },
    { signal: new AbortController().signal, emit },
  );
  if (parts.some(({ functionCall: call }) => call?.name === TOOL.name && !broken?.has(call)))
    return `${model.name} called a tool, in ${usage.total} tokens`;
  const said = JSON.stringify(joinText(parts).slice(0, 100));
  throw new Failure(
    `${model.name} answered ${said}, but did not call the tool properly. Choose a model that can call tools.`,
  );
}
