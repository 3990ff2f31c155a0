// The Responses API, as a server that stores nothing.
import { countTokens, isBadName, pieces } from './shared.ts';

export const failure = (status, message, more?) => ({
  status,
  body: { error: { message, type: 'invalid_request_error', param: null, code: null, ...more } },
});
export const events = (...all) =>
  all.map((one) => `event: ${one.type}\ndata: ${JSON.stringify(one)}\n\n`).join('');
const seal = ({ id, summary }) => btoa(encodeURI(id + summary[0]?.text));
const count = ({ instructions, tools, input }) =>
  countTokens({ system: instructions, tools, messages: input });

const FIELDS =
  /^(model|stream|store|instructions|input|tools|tool_choice|reasoning|include|prompt_cache_key|max_output_tokens|temperature|top_p)$/;

function objectionToItem(item, before, after) {
  const { type = 'message', id, role, content, call_id } = item;
  if ([id, call_id].some((one) => one !== undefined && isBadName(one))) return 'Invalid id.';
  if (type === 'reasoning' && !item.encrypted_content)
    return `Item with id '${id}' not found. Items are not persisted when \`store\` is set to false.`;
  if (type === 'reasoning' && !after?.id)
    return `Item '${id}' of type 'reasoning' was provided without its required following item.`;
  const needed = /_after_(rs_\d+)$/.exec(id)?.[1];
  if (needed && !before.some((one) => one.id === needed))
    return `Item '${id}' was provided without its required 'reasoning' item: '${needed}'.`;
  const kinds = role === 'assistant' ? /^(output_text|refusal)$/ : /^input_(text|image|file)$/;
  if (type === 'message' && Array.isArray(content) && content.some((one) => !kinds.test(one.type)))
    return 'Invalid value in content.';
  if (type === 'function_call' && (typeof item.arguments !== 'string' || isBadName(item.name)))
    return 'Invalid function call.';
  return undefined;
}

function objectionTo(body) {
  const { input, tools = [], store, prompt_cache_key = '' } = body;
  const unknown = Object.keys(body).find((field) => !FIELDS.test(field));
  if (unknown) return `Unknown parameter: '${unknown}'.`;
  if (store !== false) return 'Store must be set to false.';
  if (prompt_cache_key.length > 64) return 'The cache key is too long.';
  const functions = tools.flatMap((tool) => (tool.type === 'namespace' ? tool.tools : tool));
  if (functions.some(({ name, strict }) => !name || isBadName(name) || strict !== false))
    return "Invalid 'tools[0]'.";
  const ids = (type) => input.flatMap((one) => (one.type === type ? one.call_id : []));
  const calls = ids('function_call');
  if (new Set(calls).size < calls.length || String(calls) !== String(ids('function_call_output')))
    return 'No tool output found for function call.';
  return input.map((one, i) => objectionToItem(one, input.slice(0, i), input[i + 1])).find(Boolean);
}

function refuse(body, { context }) {
  if (!body.model.endsWith('big')) return failure(404, `The model ${body.model} does not exist.`);
  if (objectionTo(body)) return failure(400, objectionTo(body));
  if (body.input.some((one) => one.type === 'reasoning' && one.encrypted_content !== seal(one)))
    return failure(400, 'The encrypted content could not be verified.', {
      code: 'invalid_encrypted_content',
    });
  const message = `This model's maximum context length is ${context} tokens.`;
  return count(body) > context && failure(400, message, { code: 'context_length_exceeded' });
}

function stream(parts, body, nextId) {
  const namespace = body.tools?.find(({ type }) => type === 'namespace')?.name;
  const phase = parts.some((part) => part.functionCall) ? 'commentary' : 'final_answer';
  let after = '';
  const output = parts.map(({ text, thought, functionCall: call }) => {
    const number = nextId();
    if (thought) {
      const item = { id: `rs_${number}`, type: 'reasoning', summary: [{ text }] };
      after = `_after_${item.id}`;
      const isAsked = body.include?.includes('reasoning.encrypted_content');
      return { ...item, ...(isAsked && { encrypted_content: seal(item) }) };
    }
    const item = { id: `${call ? 'fc' : 'msg'}_${number}${after}`, status: 'completed' };
    const content = [{ type: 'output_text', text, annotations: [] }];
    if (!call) return { ...item, type: 'message', role: 'assistant', phase, content };
    const json = call.json ?? JSON.stringify(call.args);
    const named = { call_id: `call_${number}`, name: call.name, namespace };
    return { ...item, type: 'function_call', ...named, arguments: json };
  });
  const streamed = output.flatMap((item, output_index) => {
    const { id, type } = item;
    const kind = { reasoning: 'reasoning_summary_text', message: 'output_text' }[type];
    return [
      { type: 'response.output_item.added', output_index, item: { id, type } },
      ...pieces(item.arguments ?? parts[output_index].text).map((delta) => ({
        type: `response.${kind ?? 'function_call_arguments'}.delta`,
        output_index,
        delta,
      })),
      { type: 'response.output_item.done', output_index, item },
    ];
  });
  const usage = {
    input_tokens: count(body),
    input_tokens_details: { cached_tokens: count(body) - 10 },
    output_tokens: 15,
    output_tokens_details: { reasoning_tokens: 5 },
  };
  return events({ type: 'response.created', response: { error: null } }, ...streamed, {
    type: 'response.completed',
    response: { status: 'completed', error: null, output, usage },
  });
}

export const responses = {
  chatPath: '/v1/responses',
  env: (_url, key) => ({ RESPONSES_KEY: key }),
  /** No endpoint of this protocol is built in. */
  endpoint: (url) => ({ protocol: 'responses', url, keyVariable: 'RESPONSES_KEY' }),
  checkKey: (headers, key) =>
    headers.authorization !== `Bearer ${key}` &&
    failure(401, `Incorrect API key provided: ${headers.authorization}.`),
  describe: ({ context }) => ({
    '/v1/models': { data: [{ id: 'big', context_window: context }] },
    '/v1/chat/completions': failure(
      400,
      'Function tools with reasoning_effort are not supported for big in /v1/chat/completions. Please use /v1/responses instead.',
    ),
  }),
  refuse,
  stream,
};
