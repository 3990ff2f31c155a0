// OpenAI's sign-in service, and the API as it is for a ChatGPT plan, on one loopback address.
import { createHash, generateKeyPairSync, randomUUID, sign } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { failure, responses } from './responses.ts';

const SCOPES = 'openid profile email offline_access resource.invoke chatgpt.tokens.use.direct';
const MODELS = [
  { slug: 'big', visibility: 'list', context_window: 300_000 },
  { slug: 'unlisted', visibility: 'hide' },
];
const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
const refusal = (error) => ({ status: 400, body: { error } });
export const makeKeys = () => generateKeyPairSync('ec', { namedCurve: 'P-256' });

function objectionOfPlan({ stream, input, tools = [], ...rest }) {
  if (stream !== true || input.some(({ role }) => role === 'system')) return 'Unsupported input.';
  if (['max_output_tokens', 'temperature', 'top_p'].some((field) => field in rest))
    return 'Unsupported parameter.';
  if (tools.some(({ type }) => type !== 'namespace')) return 'Functions need a namespace.';
  const calls = input.filter(({ type }) => type === 'function_call');
  return tools[0] && calls.some((one) => one.namespace !== tools[0].name) && 'Missing namespace.';
}

/** `next` gives the model's replies. The fields of `user` say how the next sign-in goes. */
export async function startFakeChatGpt(next) {
  const keys = makeKeys();
  const user = { sub: 'ann', scope: SCOPES, expires_in: 3600, signer: keys.privateKey, claims: {} };
  const [clients, codes, refreshTokens] = [new Map(), new Map(), new Map()];
  const [accessTokens, hosts, grants] = [new Set(), new Set(), []];
  let ids = 0;

  const authorize = (query) => {
    const isNew = query.client_id === 'dynamic_agent_client';
    const isValid =
      (isNew ? query.agent_name_hint : clients.has(query.client_id) && !query.agent_name_hint) &&
      /^urn:uuid:[\da-f-]{36}$/.test(query.ext_agent_host_id) &&
      /^http:\/\/127\.0\.0\.1:\d+\/auth\/callback$/.test(query.redirect_uri) &&
      query.response_type === 'code' &&
      query.code_challenge_method === 'S256' &&
      query.scope === SCOPES &&
      query.resource === `${url}/v1` &&
      query.state &&
      query.nonce;
    if (!isValid) return refusal('invalid_request');
    const [code, client_id] = [randomUUID(), isNew ? `oaiapp_${++ids}` : query.client_id];
    if (isNew || query.prompt === 'consent') clients.set(client_id, user.scope);
    hosts.add(query.ext_agent_host_id);
    codes.set(code, { ...query, client_id });
    const result = user.error ? { error: user.error } : { code, ...(isNew && { client_id }) };
    const back = new URLSearchParams({ ...result, state: query.state });
    return { status: 302, headers: { location: `${query.redirect_uri}?${back}` } };
  };
  const issue = (client_id, more?) => {
    const [access_token, refresh_token] = [`access-${randomUUID()}`, `refresh-${randomUUID()}`];
    accessTokens.add(access_token);
    refreshTokens.set(refresh_token, client_id);
    const [scope, expires_in] = [clients.get(client_id), user.expires_in];
    return { body: { access_token, refresh_token, scope, expires_in, ...more } };
  };
  const identify = ({ client_id: aud, nonce }) => {
    const { sub, claims, signer: key } = user;
    const exp = Math.floor(Date.now() / 1000) + 3600;
    const payload = { iss: url, aud, sub, email: `${sub}@example.com`, nonce, exp, ...claims };
    const signed = `${encode({ alg: 'ES256' })}.${encode(payload)}`;
    const signature = sign('sha256', Buffer.from(signed), { key, dsaEncoding: 'ieee-p1363' });
    return `${signed}.${signature.toString('base64url')}`;
  };
  const token = (form) => {
    grants.push(form.grant_type);
    if (form.resource !== `${url}/v1`) return refusal('invalid_target');
    if (form.grant_type === 'refresh_token') {
      const isValid = refreshTokens.get(form.refresh_token) === form.client_id;
      refreshTokens.delete(form.refresh_token);
      return isValid ? issue(form.client_id) : refusal('invalid_grant');
    }
    const asked = codes.get(form.code);
    codes.delete(form.code);
    const isValid =
      form.grant_type === 'authorization_code' &&
      asked?.client_id === form.client_id &&
      asked.redirect_uri === form.redirect_uri &&
      asked.code_challenge === createHash('sha256').update(form.code_verifier).digest('base64url');
    return isValid
      ? issue(form.client_id, { id_token: identify(asked) })
      : refusal('invalid_grant');
  };
  const revoke = (form) =>
    refreshTokens.get(form.token) === form.client_id && refreshTokens.delete(form.token)
      ? { raw: '' }
      : refusal('invalid_request');
  const respond = async (body) => {
    const objection = objectionOfPlan(body);
    const refused = objection ? failure(400, objection) : responses.refuse(body, { context: 3e5 });
    const reply = refused || (await next(body));
    if (reply.status || reply.raw) return reply;
    const parts = [reply].flat().map((part) => (typeof part === 'string' ? { text: part } : part));
    return { raw: responses.stream(parts, body, () => ++ids) };
  };
  const answer = ({ method, url: target, headers }, sent) => {
    const { pathname, searchParams } = new URL(target, url);
    if (pathname.startsWith('/v1/') && !accessTokens.has(headers.authorization?.slice(7)))
      return failure(401, 'No such user.', { code: 'subscription_sharing_invalid_user' });
    const isForm = headers['content-type'] === 'application/x-www-form-urlencoded';
    const form = isForm ? Object.fromEntries(new URLSearchParams(sent)) : {};
    const jwks = { keys: [keys.publicKey.export({ format: 'jwk' })] };
    const route = {
      'GET /api/accounts/authorize': () => authorize(Object.fromEntries(searchParams)),
      'POST /api/accounts/oauth/token': () => token(form),
      'POST /api/accounts/oauth/revoke': () => revoke(form),
      'GET /.well-known/jwks.json': () => ({ body: jwks }),
      'GET /v1/models': () => ({ body: { models: MODELS } }),
      'POST /v1/responses': () => respond(JSON.parse(sent)),
    }[`${method} ${pathname}`];
    return route?.() ?? failure(404, 'Not found.');
  };

  const server = createServer(async (request, response) => {
    const { status = 200, headers, body, raw } = await answer(request, await text(request));
    response.writeHead(status, headers).end(raw ?? JSON.stringify(body));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  const close = () => server.close().closeAllConnections();
  const env = { GEMINI_EMACS_FAKE_OPENAI: url, OPENAI_BASE_URL: `${url}/v1` };
  return { url, env, close, user, clients, hosts, grants, accessTokens, refreshTokens };
}
