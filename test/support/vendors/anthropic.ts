// Anthropic's Messages API. Its signatures cover all that came before them, as on its newest models.
import { createHash } from 'node:crypto';
import { countTokens, isBadName, pieces, sse } from './shared.ts';

const failure = (status, type, message) => ({
  status,
  body: { type: 'error', error: { type, message } },
});
const sign = ({ system, tools }, before) =>
  createHash('sha1')
    .update(JSON.stringify([system, tools, before]))
    .digest('base64');

function objectionTo(body, context) {
  const { messages, tools = [], max_tokens } = body;
  if (!max_tokens) return 'max_tokens: Field required';
  if ('temperature' in body) return '`temperature` is deprecated for this model.';
  if (body.thinking?.type === 'enabled')
    return '"thinking.type.enabled" is not supported for this model.';
  if (tools.some(({ name }) => isBadName(name)))
    return 'tools.0.custom.name: String should match pattern';
  if (tools.some(({ input_schema: schema }) => schema.anyOf ?? schema.oneOf ?? schema.allOf))
    return 'input_schema does not support oneOf, allOf, or anyOf at the top level';
  if (messages.at(-1).role !== 'user') return 'The conversation must end with a user message.';
  const pick = (message, type) => message?.content.filter((block) => block.type === type) ?? [];
  const ids = messages.flatMap((message) => pick(message, 'tool_use').map(({ id }) => id));
  if (new Set(ids).size < ids.length || ids.some((id) => !/^[\w-]+$/.test(id ?? '')))
    return '`tool_use` ids must be unique, and match the pattern';
  for (const [i, message] of messages.entries()) {
    if (message.content.length === 0 || pick(message, 'text').some(({ text }) => !text.trim()))
      return 'text content blocks must contain non-whitespace text';
    const asked = pick(messages[i - 1], 'tool_use').map(({ id }) => id);
    if (String(asked) !== String(pick(message, 'tool_result').map((one) => one.tool_use_id)))
      return '`tool_use` ids were found without `tool_result` blocks immediately after';
    if (pick(message, 'thinking').some((one) => one.signature !== sign(body, messages.slice(0, i))))
      return `messages.${i}.content.0: Invalid \`signature\` in \`thinking\` block`;
    if (
      message.content.some(
        ({ type }) => !/^(text|image|document|thinking|tool_(use|result))$/.test(type),
      )
    )
      return 'Input tag does not match any of the expected tags';
  }
  const tokens = countTokens(body);
  return tokens > context ? `prompt is too long: ${tokens} tokens > ${context} maximum` : undefined;
}

function* stream(parts, body, nextId) {
  const usage = {
    input_tokens: 10,
    cache_read_input_tokens: countTokens(body) - 10,
    output_tokens: 1,
  };
  yield { type: 'message_start', message: { usage } };
  for (const [index, { text, thought, functionCall: call }] of parts.entries()) {
    const [content_block, type, field, whole] = call
      ? [
          { type: 'tool_use', id: `toolu_${nextId()}`, name: call.name, input: {} },
          'input_json',
          'partial_json',
          call.json ?? JSON.stringify(call.args),
        ]
      : thought
        ? [{ type: 'thinking', thinking: '', signature: '' }, 'thinking', 'thinking', text]
        : [{ type: 'text', text: '' }, 'text', 'text', text];
    const deltas = pieces(whole).map((piece) => ({ type: `${type}_delta`, [field]: piece }));
    if (thought) deltas.push({ type: 'signature_delta', signature: sign(body, body.messages) });
    yield { type: 'content_block_start', index, content_block };
    yield { type: 'ping' };
    yield* deltas.map((delta) => ({ type: 'content_block_delta', index, delta }));
    yield { type: 'content_block_stop', index };
  }
  const stop_reason = parts.some((part) => part.functionCall) ? 'tool_use' : 'end_turn';
  yield { type: 'message_delta', delta: { stop_reason }, usage: { output_tokens: 10 } };
  yield { type: 'message_stop' };
}

export const anthropic = {
  chatPath: '/v1/messages',
  env: (url, key) => ({ ANTHROPIC_BASE_URL: url, ANTHROPIC_API_KEY: key }),
  checkKey(headers, key, { workspace }) {
    if (headers['x-api-key'] !== key || !headers['anthropic-version'])
      return failure(401, 'authentication_error', 'invalid x-api-key');
    return (
      headers['anthropic-workspace-id'] !== workspace &&
      failure(400, 'invalid_request_error', 'anthropic-workspace-id is required')
    );
  },
  describe: ({ context, models = [{ id: 'big' }] }) => ({
    '/v1/models': { data: models },
    '/v1/models/big': {
      max_input_tokens: context,
      max_tokens: 64_000,
      capabilities: {
        effort: { supported: true },
        thinking: { types: { adaptive: { supported: true } } },
      },
    },
  }),
  refuse(body, { context, models = [{ id: 'big' }] }) {
    if (!models.some(({ id }) => id === body.model))
      return failure(404, 'not_found_error', `model: ${body.model}`);
    const objection = objectionTo(body, context);
    return objection && failure(400, 'invalid_request_error', objection);
  },
  stream: (parts, body, nextId) =>
    [...stream(parts, body, nextId)].map((one) => `event: ${one.type}\n${sse(one)}`).join(''),
};
