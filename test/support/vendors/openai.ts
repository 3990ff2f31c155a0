// Chat Completions, as strict as the strictest of OpenAI and llama.cpp; and OpenRouter's form of it.
import { countTokens, isBadName, pieces, sse } from './shared.ts';

const failure = (status, message, more) => ({
  status,
  body: { error: { code: status, message, ...more } },
});
const lacksItems = (schema) =>
  typeof schema === 'object' &&
  schema !== null &&
  ((schema.type === 'array' && !schema.items) || Object.values(schema).some(lacksItems));

function objectionTo({ messages, tools }) {
  if (tools?.length === 0) return "Invalid 'tools': empty array.";
  if (
    tools?.some(
      ({ function: one }) =>
        isBadName(one.name) || lacksItems(one.parameters) || one.parameters.anyOf,
    )
  )
    return "Invalid 'tools[0].function'.";
  const open = [];
  for (const [i, { role, content, tool_calls: calls = [], tool_call_id }] of messages.entries()) {
    if (role === 'tool' ? !tool_call_id || open.shift() !== tool_call_id : open.length > 0)
      return "An assistant message with 'tool_calls' must be followed by tool messages responding to each 'tool_call_id'.";
    if (role !== 'user' && JSON.stringify(content ?? '').includes('image_url'))
      return "Image URLs are only allowed for messages with role 'user'.";
    if (role !== 'tool' && role === messages[i - 1]?.role)
      return 'Conversation roles must alternate.';
    if (content === undefined && calls.length === 0) return "Expected 'content' or 'tool_calls'.";
    open.push(...calls.map(({ id }) => id));
  }
  return open.length > 0 ? 'A call has no response.' : undefined;
}

function refuse(body, { context }) {
  if (!body.model.endsWith('big')) return failure(404, `The model ${body.model} does not exist.`);
  try {
    for (const call of body.messages.flatMap((one) => one.tool_calls ?? []))
      JSON.parse(call.function.arguments);
  } catch {
    return failure(500, 'Failed to parse tool call arguments as JSON');
  }
  if (objectionTo(body)) return failure(400, objectionTo(body));
  const tokens = countTokens(body);
  const message = `request (${tokens} tokens) exceeds the available context size (${context} tokens), try increasing it`;
  return (
    tokens > context && failure(400, message, { type: 'exceed_context_size_error', n_ctx: context })
  );
}

export const delta = (fields, finish_reason = null) => ({
  choices: [{ index: 0, delta: fields, finish_reason }],
});

function stream(parts, body, nextId, think) {
  let index = -1;
  const deltas = parts.flatMap(({ text, thought, functionCall: call }) => {
    if (!call) return thought ? think(text) : pieces(text).map((content) => ({ content }));
    index++;
    return [
      { id: `call_${nextId()}`, function: { name: call.name } },
      ...pieces(call.json ?? JSON.stringify(call.args)).map((piece) => ({
        function: { arguments: piece },
      })),
    ].map((one) => ({ tool_calls: [{ index, ...one }] }));
  });
  const tokens = countTokens(body);
  const usage = {
    prompt_tokens: tokens,
    completion_tokens: 10,
    prompt_tokens_details: { cached_tokens: tokens - 10 },
  };
  const last = body.stream_options?.include_usage ? [{ choices: [], usage }] : [];
  return `${sse(...deltas.map((one) => delta(one)), delta({}, index < 0 ? 'stop' : 'tool_calls'), ...last)}data: [DONE]\n\n`;
}

const checkKey = (headers, key) =>
  headers.authorization !== `Bearer ${key}` &&
  failure(401, `Incorrect API key provided: ${headers.authorization}.`);

export const openai = {
  chatPath: '/v1/chat/completions',
  env: (url, key) => ({ OPENAI_BASE_URL: `${url}/v1`, OPENAI_API_KEY: key }),
  checkKey,
  describe: ({ context, models, template }) => ({
    '/v1/models': { data: models ?? [{ id: 'big' }] },
    '/props': !models && {
      default_generation_settings: { n_ctx: context },
      chat_template_caps: template,
    },
  }),
  refuse,
  stream: (parts, body, nextId) =>
    stream(parts, body, nextId, (text) =>
      pieces(text).map((reasoning_content) => ({ reasoning_content })),
    ),
};

const detail = (fields) => ({
  reasoning_details: [{ type: 'reasoning.text', index: 0, ...fields }],
});

export const openrouter = {
  chatPath: '/api/v1/chat/completions',
  env: (url, key) => ({ OPENROUTER_BASE_URL: `${url}/api/v1`, OPENROUTER_API_KEY: key }),
  checkKey,
  describe: ({ context, models }) => ({
    '/api/v1/models': {
      data: models ?? [{ id: 'big', context_length: context, supported_parameters: ['tools'] }],
    },
  }),
  refuse(body, options) {
    const details = body.messages.flatMap((one) => one.reasoning_details ?? []);
    if (details.some(({ text, signature }) => signature !== btoa(text)))
      return failure(400, 'Provider returned error', {
        metadata: { raw: 'Invalid `signature` in `thinking` block' },
      });
    return refuse(body, options);
  },
  stream: (parts, body, nextId) =>
    `: OPENROUTER PROCESSING\n\n${stream(parts, body, nextId, (whole) => [
      ...pieces(whole).map((text) => ({ reasoning: text, ...detail({ text }) })),
      detail({ signature: btoa(whole) }),
    ])}`,
};
