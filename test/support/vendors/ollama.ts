// Ollama's native API. Like the real one, it silently drops messages unless it is told not to.
import { countTokens, pieces } from './shared.ts';

const failure = (status, error) => ({ status, body: { error } });
const CAPABILITIES = {
  big: ['completion', 'tools', 'thinking', 'vision'],
  plain: ['completion'],
  embed: ['embedding'],
};

function* stream(parts, body, nextId) {
  for (const { text, thought, functionCall: call } of parts) {
    const tool_calls = call && [
      { id: `call_${nextId()}`, function: { index: 0, name: call.name, arguments: call.args } },
    ];
    if (call) yield { message: { content: '', tool_calls }, done: false };
    for (const piece of pieces(text ?? ''))
      yield { message: { content: '', [thought ? 'thinking' : 'content']: piece }, done: false };
  }
  yield {
    message: { content: '' },
    done: true,
    done_reason: 'stop',
    prompt_eval_count: countTokens(body),
    eval_count: 10,
  };
}

export const ollama = {
  chatPath: '/api/chat',
  env: (url) => ({ OLLAMA_HOST: url.replace('http://127.0.0.1', '0.0.0.0') }),
  checkKey: () => false,
  describe: ({ context }, { model } = {}) => ({
    '/api/tags': { models: ['embed', 'plain', 'big'].map((name) => ({ name })) },
    '/api/ps': { models: [] },
    '/api/show': CAPABILITIES[model]
      ? {
          capabilities: CAPABILITIES[model],
          model_info: { 'general.architecture': 'a', 'a.context_length': context },
        }
      : failure(404, `model '${model}' not found`),
  }),
  refuse(body) {
    const { model, messages, tools, think, options } = body;
    const can = (what) => CAPABILITIES[model].includes(what);
    if (!CAPABILITIES[model])
      return failure(404, `model "${model}" not found, try pulling it first`);
    if (tools && !can('tools')) return failure(400, `${model} does not support tools`);
    if (think && !can('thinking')) return failure(400, `"${model}" does not support thinking`);
    if (messages.some((one) => one.images) && !can('vision'))
      return failure(500, 'this model is missing data required for image input');
    const calls = messages.flatMap((one) => one.tool_calls ?? []);
    if (
      messages.some((one) => typeof one.content !== 'string') ||
      calls.some((one) => typeof one.function.arguments !== 'object')
    )
      return failure(400, 'json: cannot unmarshal into Go struct field');
    const isTooLong = () => countTokens(body) > (options?.num_ctx ?? 4096);
    if (body.truncate !== false) while (isTooLong() && messages.length > 2) messages.splice(1, 1);
    return (
      body.truncate === false &&
      isTooLong() &&
      failure(400, 'the prompt is longer than the context length currently available to the model')
    );
  },
  stream: (parts, body, nextId) =>
    [...stream(parts, body, nextId)].map((one) => `${JSON.stringify(one)}\n`).join(''),
};
