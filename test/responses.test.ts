import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findEndpoint } from '../server/config/endpoints.ts';
import { speaksResponses } from '../server/model/responses/attempt.ts';
import { keepReturnable, toOutputItems } from '../server/model/responses/items.ts';
import { call } from './support/fake-gemini.ts';
import { collect, fuzz, makeProject } from './support/project.ts';
import { events, failure } from './support/vendors/responses.ts';

const thought = (text) => ({ text, thought: true });
const list = call('list_directory', { dir_path: '.' });
const done = (item) => ({ type: 'response.output_item.done', item });
const completed = (output = []) => ({ type: 'response.completed', response: { output } });
const incomplete = (reason) => ({
  type: 'response.incomplete',
  response: { incomplete_details: { reason } },
});
const LIST_ITEM = {
  type: 'function_call',
  id: 'fc_1',
  call_id: 'call_a',
  name: 'list_directory',
  arguments: '{ "dir_path": "." }',
};

async function open() {
  const p = await makeProject();
  const v = await p.vendor('responses');
  return { p, v, session: p.session({ model: v.model }) };
}

test('OpenAI itself gets the Responses API, and another address Chat Completions', () => {
  const speaks = (commandEnv) =>
    speaksResponses(findEndpoint('openai', { settings: {}, commandEnv }));
  expect(speaks({})).toBe(true);
  expect(speaks({ OPENAI_BASE_URL: 'http://127.0.0.1:8080' })).toBe(false);
});

test('each request repeats the one before it, with the items as they came, also when resumed', async () => {
  const { p, v } = await open();
  const spaced = { functionCall: { name: 'list_directory', json: LIST_ITEM.arguments } };
  v.reply([thought('One.'), 'I look.', spaced, list], [thought('Two.'), 'First.', 'Second.']);
  expect((await p.run(['-m', v.model, '-p', 'Go.'])).stdout).toContain('First.\n\nSecond.');
  await p.run(['--resume', 'latest', '-p', 'More.']);
  expect(v.requests).toHaveLength(3);
  const [first, second, third] = v.requests.map((one) =>
    JSON.stringify({ ...one, headers: undefined }),
  );
  expect(second.startsWith(first.slice(0, -2))).toBe(true);
  expect(third.startsWith(second.slice(0, -2))).toBe(true);
  expect(v.requests[2].input.slice(1, -1)).toMatchObject([
    { id: 'rs_1', encrypted_content: expect.any(String) },
    { id: 'msg_2_after_rs_1', phase: 'commentary' },
    { id: 'fc_3_after_rs_1', arguments: LIST_ITEM.arguments, status: 'completed' },
    { call_id: 'call_4' },
    { type: 'function_call_output', call_id: 'call_3' },
    { type: 'function_call_output', call_id: 'call_4' },
    { id: 'rs_5' },
    { phase: 'final_answer', content: [{ text: 'First.' }] },
    { phase: 'final_answer', content: [{ text: 'Second.' }] },
  ]);
  expect(v.refused).toEqual([]);
});

test('a server that asks for the Responses API gets it from then on, with the effort', async () => {
  const { p, v } = await open();
  Object.assign(p.env, { OPENAI_BASE_URL: v.url, OPENAI_API_KEY: v.key });
  const session = p.session({ model: 'openai/big' });
  await session.send('/model high');
  v.reply([thought('Hm.'), list]);
  const retries = async () =>
    (await collect(session.sendStream('Go.'))).filter(({ type }) => type === 'retry');
  expect(await retries()).toMatchObject([{ reason: expect.stringContaining('from now on') }]);
  expect(await retries()).toEqual([]);
  expect(v.requests.map(({ reasoning }) => reasoning.effort)).toEqual(['high', 'high', 'high']);

  const chat = await p.vendor('openai');
  await session.close();
  expect((await p.run(['--resume', 'latest', '-p', 'More.'])).code).toBe(0);
  expect(chat.history()).toContain('list_directory');
  expect(chat.history()).not.toContain('encrypted_content');
});

test('ciphertext that comes only at the end goes back, and is dropped if it is refused', async () => {
  const { v, session } = await open();
  const item = { type: 'reasoning', id: 'rs_1', summary: [] };
  const end = completed([{ ...item, encrypted_content: 'for another key' }, LIST_ITEM]);
  v.reply({ raw: events(done(item), done(LIST_ITEM), end) });
  expect((await session.send('Go.')).text).toBe('Done.');
  expect(v.refused).toEqual([expect.stringContaining('invalid_encrypted_content')]);
  expect(v.history()).not.toMatch(/rs_1|fc_1/);
});

test('what a model refuses of reasoning is left out, and the rest stays', async () => {
  const { v, session } = await open();
  await session.send('/model off');
  v.reply(
    failure(400, "Unsupported value: 'none' is not supported.", { param: 'reasoning.effort' }),
    failure(400, 'Your organization must be verified.', { param: 'reasoning.summary' }),
    failure(400, 'Encrypted content is not supported with this model.', { param: 'include' }),
    [thought('Hm.'), list],
  );
  expect((await session.send('Go.')).text).toBe('Done.');
  expect(v.requests.slice(0, 3).map(({ reasoning }) => reasoning)).toEqual([
    { effort: 'none' },
    { effort: 'low', summary: 'auto' },
    { effort: 'low' },
  ]);
  expect(v.history()).not.toMatch(/rs_|fc_/);
  expect(v.refused).toEqual([]);
});

test('a refused level gives way to the nearest, and costs no other level', async () => {
  const { v, session } = await open();
  const message = "'xhigh' is not supported. Supported values are: 'none', 'low' and 'high'.";
  v.reply(failure(400, message, { param: 'reasoning.effort' }));
  for (const prompt of ['/model xhigh', 'Go.', '/model off', 'Go.']) await session.send(prompt);
  expect(v.requests.map(({ reasoning }) => reasoning.effort)).toEqual(['xhigh', 'high', 'none']);
});

const FORMS = {
  'a failed response': (error) => ({ type: 'response.failed', response: { error } }),
  'an error event': (error) => ({ type: 'error', ...error }),
  'a nested error': (error) => ({ type: 'error', error }),
};

test.each(Object.keys(FORMS))('%s is tried again only if its code may pass', async (form) => {
  const { v, session } = await open();
  const fail = (code) => v.reply({ raw: events(FORMS[form]({ code, message: `No, ${v.key}.` })) });
  fail('invalid_prompt');
  await expect(session.send('Go.')).rejects.toThrow('error 400: No, [the key].');
  fail('insufficient_quota');
  await expect(session.send('Go.')).rejects.toThrow('A limit is used up');
  fail('context_length_exceeded');
  v.reply('The gist.');
  await session.send('Go.');
  expect(v.history()).toContain('The gist.');
  fail('server_error');
  const seen = [];
  for await (const { type } of session.sendStream('Go.'))
    if (seen.push(type) && type === 'retry') break;
  expect(seen).toContain('retry');
});

test('a call is not run if its stream or its arguments were cut', async () => {
  const { v, session } = await open();
  const begun = { type: 'response.output_item.added', item: { ...LIST_ITEM, arguments: '' } };
  v.reply(
    { raw: events(done(LIST_ITEM)) },
    { raw: events(begun, incomplete('max_output_tokens')) },
  );
  await session.send('Go.');
  expect(v.requests[1].input).toHaveLength(1);
  expect(v.requests[2].input.slice(1)).toMatchObject([
    { arguments: '{}' },
    { output: expect.stringContaining('may have been cut') },
  ]);
});

test('a filtered reply is a refusal, and one that is not streamed is read', async () => {
  const { v, session } = await open();
  const output = [{ type: 'message', role: 'assistant', content: [{ text: 'Whole.' }] }];
  v.reply(
    { raw: events(done(LIST_ITEM), incomplete('content_filter')) },
    { status: 200, body: { object: 'response', error: null, output } },
  );
  await expect(session.send('Go.')).rejects.toThrow('refused to answer');
  expect((await session.send('Go.')).text).toBe('Whole.');
});

test('whatever items were stored, those sent say what the record says', () => {
  const item = fc.oneof(
    fc.record({ type: fc.constant('reasoning'), encrypted_content: fc.constantFrom('x', null) }),
    fc.constantFrom('a', 'b').map((text) => ({ type: 'message', content: [{ text }] })),
    fc.constantFrom('{}', '{', '{"a":1}').map((json) => ({ ...LIST_ITEM, arguments: json })),
    fc.constant({ type: 'web_search_call' }),
  );
  const functionCall = { id: 'call_a', name: 'list_directory', args: {} };
  const property = fc.property(fc.array(item, { maxLength: 4 }), (items) => {
    const reasoning = { model: 'big', data: { output: keepReturnable(items) } };
    const parts = [{ text: 'a' }, { reasoning }, { functionCall }];
    const sent = toOutputItems({ role: 'model', parts });
    expect(sent.flatMap((one) => one.arguments ?? [])).toEqual(['{}']);
    expect(sent.flatMap(({ content }) => content?.[0].text ?? content ?? [])).toEqual(['a']);
    expect(sent.at(-1).type).not.toBe('reasoning');
    expect(sent.filter((one) => one.encrypted_content === null)).toEqual([]);
  });
  fc.assert(property, fuzz(1000));
});
