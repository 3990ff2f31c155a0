// The Gemini API's HTTP endpoint, on loopback. It refuses what the real one is known to refuse.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';

export const KEY = 'test-key';
const LISTED = [
  'gemini-embedding-2',
  'gemma-4-31b-it',
  'gemini-3.5-flash-lite',
  'gemini-3.8-flash',
  'gemini-4-carbon',
  'gemini-4-hydrogen',
];
const WINDOWS = {
  'gemma-4-31b-it': 256_000,
  'gemini-3.8-flash': 1_048_576,
  'gemini-small': 20_000,
};
const SIGNATURE = 'c2lnbmVk';

export const call = (name, args = {}) => ({ functionCall: { name, args } });
export const event = (chunk) => `data: ${JSON.stringify(chunk)}\r\n\r\n`;
export const chunk = (parts, finishReason?) => ({
  candidates: [{ content: { role: 'model', parts }, finishReason }],
});
export const failure = (status, message, details?) => ({
  status,
  body: { error: { code: status, message, details } },
});

/** Why the API would answer a history with 400, if it would. */
export function objectionTo(contents) {
  const count = (content, key) => content?.parts.filter((part) => part[key]) ?? [];
  if (contents.at(-1)?.role !== 'user')
    return 'Requests ending with a model turn are not supported.';
  const lastText = contents.findLastIndex(
    (content) => content.role === 'user' && count(content, 'text').length > 0,
  );
  for (const [i, content] of contents.entries()) {
    if (content.role !== (i % 2 ? 'model' : 'user'))
      return 'Roles must alternate, beginning with user.';
    if (!content.parts?.length) return 'contents.parts must not be empty.';
    if (content.parts.some((part) => Object.keys(part).length === 0))
      return 'A part must have one initialized field.';
    if (content.parts.some((part) => part.text === '' && !part.thoughtSignature))
      return 'Unable to submit request because it must have a text parameter.';
    const calls = count(contents[i - 1], 'functionCall').map((part) => [
      part.functionCall.name,
      part.functionCall.id,
    ]);
    const responses = count(content, 'functionResponse').map((part) => [
      part.functionResponse.name,
      part.functionResponse.id,
    ]);
    if (
      JSON.stringify(calls) !== JSON.stringify(responses) ||
      (calls.length > 0 && content.parts.length > calls.length)
    ) {
      return 'Please ensure that the number of function response parts is equal to the number of function call parts.';
    }
    const [first] = count(content, 'functionCall');
    if (first && i > lastText && !first.thoughtSignature)
      return 'Function call is missing a thought_signature in functionCall parts.';
    if (
      first?.thoughtSignature &&
      ![SIGNATURE, 'skip_thought_signature_validator'].includes(first.thoughtSignature)
    ) {
      return 'Corrupted thought signature.';
    }
  }
  return undefined;
}

function objectionToRequest({ contents, tools = [], generationConfig = {} }) {
  const { thinkingLevel, thinkingBudget } = generationConfig.thinkingConfig ?? {};
  if (thinkingLevel && thinkingBudget)
    return 'You can only set one of thinking budget and thinking level.';
  const declarations = tools.flatMap((tool) => tool.functionDeclarations ?? []);
  if (new Set(declarations.map(({ name }) => name)).size < declarations.length)
    return 'Duplicate function declaration found.';
  for (const { name, parametersJsonSchema: schema } of declarations) {
    if (!/^[A-Za-z_][\w.:-]{0,127}$/.test(name)) return `Invalid function name: ${name}`;
    if (schema && (schema.type !== 'object' || JSON.stringify(schema).includes('"$ref":"')))
      return `Invalid schema for ${name}`;
  }
  return objectionTo(contents);
}

/** A reply is text, a part or parts, or one of `{ status, body }` and `{ raw, hang }`. */
function respond(response, reply) {
  if (reply.status) {
    response.writeHead(reply.status, { 'content-type': reply.type ?? 'application/json' });
    return response.end(typeof reply.body === 'string' ? reply.body : JSON.stringify(reply.body));
  }
  response.writeHead(200, { 'content-type': 'text/event-stream' });
  if (reply.raw !== undefined)
    return reply.hang ? response.write(reply.raw) : response.end(reply.raw);
  const parts = [reply]
    .flat()
    .map((part) => (typeof part === 'string' ? { text: part } : { ...part }));
  Object.assign(parts.find((part) => part.functionCall) ?? {}, { thoughtSignature: SIGNATURE });
  const usageMetadata = { promptTokenCount: 100, candidatesTokenCount: 10, totalTokenCount: 110 };
  return response.end(
    parts.map((part) => event(chunk([part]))).join('') +
      event({ ...chunk([{ text: '' }], 'STOP'), usageMetadata }),
  );
}

/** `next` gives the reply to each request that is not refused. */
export async function startFakeGemini(next) {
  const server = createServer(async (request, response) => {
    if (request.method === 'GET' && request.url.startsWith('/v1beta/models?')) {
      const models = LISTED.map((name) => ({
        name: `models/${name}`,
        supportedGenerationMethods: [
          name.includes('embedding') ? 'embedContent' : 'generateContent',
        ],
      }));
      return respond(response, { status: 200, body: { models } });
    }
    const described = /^\/v1beta\/models\/([^:]+)$/.exec(request.url)?.[1];
    if (request.method === 'GET' && described in WINDOWS) {
      const body = { name: `models/${described}`, inputTokenLimit: WINDOWS[described] };
      return respond(response, { status: 200, body });
    }
    if (request.method === 'GET') return respond(response, failure(404, 'Not found.'));
    const body = await json(request).catch(() => undefined);
    if (!body) return response.destroy();
    const model = /\/models\/([^:]+):streamGenerateContent\?alt=sse$/.exec(request.url)?.[1];
    if (!model) return respond(response, failure(404, 'Not found.'));
    if (
      request.headers['x-goog-api-key'] !== KEY &&
      request.headers.authorization !== 'Bearer test-token'
    ) {
      return respond(
        response,
        failure(400, 'API key not valid. Please pass a valid API key.', [
          { reason: 'API_KEY_INVALID' },
        ]),
      );
    }
    const objection = objectionToRequest(body);
    return respond(
      response,
      objection
        ? failure(400, objection)
        : await next({ ...body, model, url: request.url, headers: request.headers }),
    );
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => server.close().closeAllConnections();
  return { url: `http://127.0.0.1:${server.address().port}`, close };
}

/** A prompt that brings the model's replies along, for when several agents ask at once. */
export const scripted = (words, ...replies) => `${words}\nReplies: ${JSON.stringify(replies)}`;

/** The next reply to such a prompt, or undefined for any other. */
export function followScript({ contents }) {
  const find = ({ parts }) =>
    parts.map(({ text }) => /^Replies: (.*)$/m.exec(text ?? '')?.[1]).findLast(Boolean);
  const start = contents.findLastIndex(({ role, parts }) => role === 'user' && parts[0].text);
  const script = start >= 0 && find(contents[start]);
  return script ? (JSON.parse(script)[(contents.length - 1 - start) / 2] ?? 'Done.') : undefined;
}
