import { resolve } from 'node:path';
import { expect, test } from 'vitest';
import { elicit } from '../server/mcp/elicitation.ts';
import { acceptableSchema } from '../server/mcp/schema.ts';
import { call } from './support/fake-gemini.ts';
import { serve } from './support/http.ts';
import { eventually, makeProject, shown } from './support/project.ts';

const newest = {
  command: process.execPath,
  args: [resolve('test/support/newest-server.mjs')],
  trust: true,
};

test('a server of 2026-07-28 gives results, changes its tools, and asks the user at the prompt', async () => {
  const p = await makeProject({}, { settings: { mcpServers: { newest } } });
  const use = p.tools();
  expect(await use('mcp_newest_rows')).toBe('Two rows.\n[1,2]');
  await use('mcp_newest_grow');
  await eventually(async () => expect(await use('mcp_newest_grown')).toBe('New.'));

  p.reply(call('mcp_newest_greet'));
  const shell = p.start(['-i', '/mcp restart']);
  shell.type('Go.');
  await shell.sees('The MCP server newest asks: Who?');
  shell.type('y');
  await shell.sees('Type a line');
  shell.type('/not a command');
  await shell.sees('Done.');
  expect(p.results()).toEqual([{ output: 'Hello, /not a command.' }]);
});

test("a form's fields are checked, and take their defaults", async () => {
  const properties = {
    age: { type: 'integer', minimum: 1 },
    sure: { type: 'boolean', default: true },
    note: { type: 'string' },
    size: { type: 'string', oneOf: [{ const: 's', title: 'Small' }] },
    tags: { type: 'array', items: { enum: ['a', 'b'] } },
  };
  const answer = (...lines) =>
    elicit(
      's',
      { message: 'Hi', requestedSchema: { properties, required: ['age'] } },
      { ask: async () => lines.shift(), env: {} },
    );
  expect(await answer('y', '-', '0', '1.5', '7', '-', '-', 'big', 'small', 'a, c', 'b, a')).toEqual(
    {
      action: 'accept',
      content: { age: 7, sure: true, size: 's', tags: ['b', 'a'] },
    },
  );
  expect(await answer('n')).toEqual({ action: 'decline' });
});

test('a session that the server has forgotten is begun again, and an array is a result', async () => {
  let session = 0;
  const url = await serve(({ request, response, body }) => {
    const { id, method, params } = JSON.parse(body || '{}');
    if (method === 'initialize') response.setHeader('mcp-session-id', String(++session));
    else if (request.headers['mcp-session-id'] !== String(session))
      return response.writeHead(404).end();
    const result = {
      initialize: {
        protocolVersion: params?.protocolVersion,
        capabilities: { tools: {} },
        serverInfo: { name: 'a', version: '1' },
      },
      'tools/list': { tools: [{ name: 'which', inputSchema: { type: 'object' } }] },
      'tools/call': { content: [], structuredContent: [session] },
    }[method];
    return result ? { jsonrpc: '2.0', id, result } : response.writeHead(method ? 202 : 405).end();
  });
  const use = (
    await makeProject({}, { settings: { mcpServers: { a: { url, trust: true } } } })
  ).tools();
  expect(await use('mcp_a_which')).toBe('[1]');
  session = 5;
  expect(await use('mcp_a_which')).toBe('[6]');
});

test("the first transport's error is the one that is reported", async () => {
  const url = await serve(({ request, response }) =>
    request.method === 'POST'
      ? response.writeHead(500).end('The database is down.')
      : response.writeHead(405).end(),
  );
  const p = await makeProject({}, { settings: { mcpServers: { a: { url } } } });
  expect(await shown(p.session(), '/mcp')).toContain('The database is down.');
});

test("a map's schema keeps the type of its values", () => {
  const map = { type: 'object', additionalProperties: { type: 'number' } };
  expect(acceptableSchema({ properties: { map }, additionalProperties: false })).toEqual({
    type: 'object',
    properties: { map },
  });
});
