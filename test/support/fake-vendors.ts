// Other vendors' HTTP endpoints, on loopback. Each has a model named `big`, takes the replies that
// the fake Gemini takes, and refuses what its real one is known to refuse.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { anthropic } from './vendors/anthropic.ts';
import { ollama } from './vendors/ollama.ts';
import { openai, openrouter } from './vendors/openai.ts';
import { responses } from './vendors/responses.ts';

const PROTOCOLS = { ollama, openai, openrouter, responses, anthropic };
export const VENDORS = Object.keys(PROTOCOLS);

/**
 * With `describes` false, it answers nothing but a chat. `next` gives the reply to each of those.
 * `models` is what it lists, and `workspace` is the id that Anthropic's key needs.
 */
export async function startFakeVendor(name, next, { describes = true, ...given } = {}) {
  const options = { context: 200_000, ...given };
  const protocol = PROTOCOLS[name];
  const key = `key-of-${name}`;
  const refused = [];
  let ids = 0;
  const answer = async ({ url, headers }, body) => {
    const path = url.replace(/\?.*/, '');
    const denial = protocol.checkKey(headers, key, options);
    if (denial) return denial;
    if (path !== protocol.chatPath) {
      const found = describes && protocol.describe(options, body)[path];
      if (!found) return { status: 404, body: '404 page not found' };
      return found.status ? found : { status: 200, body: found };
    }
    const refusal = protocol.refuse(body, options);
    if (refusal) refused.push(JSON.stringify(refusal.body));
    const reply = refusal || (await next({ ...body, headers }));
    if (reply.status || reply.raw !== undefined) return reply;
    const parts = [reply].flat().map((part) => (typeof part === 'string' ? { text: part } : part));
    return { raw: protocol.stream(parts, body, () => ++ids) };
  };
  const server = createServer(async (request, response) => {
    const sent = await text(request).catch(() => '');
    const {
      status = 200,
      headers,
      body,
      raw,
      hang,
    } = await answer(request, JSON.parse(sent || '{}'));
    response.writeHead(status, headers);
    response[hang ? 'write' : 'end'](
      raw ?? (typeof body === 'string' ? body : JSON.stringify(body)),
    );
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  const close = () => server.close().closeAllConnections();
  const [env, endpoint] = [protocol.env(url, key), protocol.endpoint?.(url)];
  return { url, key, refused, close, env, endpoint, model: `${name}/big` };
}
