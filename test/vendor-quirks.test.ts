import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { addCallDelta } from '../server/model/openai/reply.ts';
import { ThinkTags } from '../server/model/wire/think-tags.ts';
import { tool, z } from '../server/sdk.ts';
import { call } from './support/fake-gemini.ts';
import { collect, fuzz, makeProject, shown } from './support/project.ts';
import { delta } from './support/vendors/openai.ts';
import { sse } from './support/vendors/shared.ts';

const list = call('list_directory', { dir_path: '.' });
const error = (status, message, more) => ({ status, body: { error: { message, ...more } } });
const cutInto = (text, cuts) =>
  [0, ...cuts.toSorted((a, b) => a - b)].map((at, i, all) => text.slice(at, all[i + 1]));
const cuts = fc.array(fc.nat(40));

async function open(name, agent) {
  const p = await makeProject({ a: 'In a.', b: 'In b.', 'a.png': 'picture' });
  const v = await p.vendor(name);
  return { p, v, session: p.session({ model: v.model, ...agent }) };
}

describe('calls', () => {
  describe.each(['openai', 'ollama'])('of %s that repeat in one reply', (name) => {
    const [a, b] = ['a', 'b'].map((file_path) => call('read_file', { file_path }));
    const run = async (calls, settings) => {
      const { v, session } = await open(name, { settings });
      v.reply(calls);
      const events = await collect(session.sendStream('Go.'));
      return events.flatMap((one) =>
        one.type === 'tool-call' ? one.summary : one.type === 'warning' ? 'warning' : [],
      );
    };

    test('end it at the fourth time, and are each run once', async () => {
      expect(await run([a, b, a, b, a, b, a, b, list])).toEqual(['warning', 'a', 'b']);
    });

    test('are all run until then, or if loops are allowed', async () => {
      expect(await run([a, b, a, b, a, list])).toEqual([...'ababa.']);
      const settings = { model: { disableLoopDetection: true } };
      expect(await run([a, a, a, a, b], settings)).toEqual([...'aaaab']);
    });
  });

  test('no tool declares a bound that llama.cpp cannot make a grammar of', async () => {
    const inputSchema = z.object({
      maxLength: z.string().max(5000),
      few: z.array(z.string()).max(3),
    });
    const tools = [tool({ name: 'own', description: 'Own.', inputSchema }, () => '')];
    const { v, session } = await open('openai', { tools });
    v.reply('Done.');
    await session.send('Go.');
    const declared = v.requests[0].tools.map((one) => one.function.parameters);
    expect(JSON.stringify(declared)).not.toMatch(/"max(Length|Items)":\d{4}/);
    expect(declared[0].properties).toEqual({
      maxLength: { type: 'string' },
      few: { type: 'array', items: { type: 'string' }, maxItems: 3 },
    });
  });

  test('their pieces are joined, with or without ids and indexes', () => {
    const wanted = fc.array(
      fc.record({ name: fc.constantFrom('a', 'b'), args: fc.object({ maxDepth: 1 }), cuts }),
      { minLength: 1 },
    );
    const habits = fc.record({
      index: fc.constantFrom('counted', 'zero', 'none'),
      id: fc.constantFrom('first', 'each', 'same', 'none'),
    });
    fc.assert(
      fc.property(wanted, habits, (all, habit) => {
        const calls = [];
        for (const [n, { name, args, cuts: places }] of all.entries()) {
          for (const [i, piece] of cutInto(JSON.stringify(args), places).entries()) {
            addCallDelta(calls, {
              index: { counted: n, zero: 0 }[habit.index],
              id: { first: i ? '' : `id${n}`, each: `id${n}`, same: 'id' }[habit.id],
              function: { name: i ? null : name, arguments: piece },
            });
          }
        }
        expect(calls.map(({ name, json }) => [name, json])).toEqual(
          all.map(({ name, args }) => [name, JSON.stringify(args)]),
        );
      }),
      fuzz(500),
    );
  });

  test('they run without ids, as objects or encoded twice, and under the wrong finish reason', async () => {
    const { v, session } = await open('openai');
    const tool_calls = [{ file_path: 'a' }, JSON.stringify('{"file_path":"b"}')].map((given) => ({
      function: { name: 'read_file', arguments: given },
    }));
    v.reply({ raw: sse(delta({ tool_calls }, 'stop')) });
    expect((await session.send('Go.')).text).toBe('Done.');
    expect(v.history()).toMatch(/In a.*In b/);
  });

  test.each(['openai', 'anthropic'])(
    'broken JSON is not run or sent back to %s, and the model is told',
    async (name) => {
      const { p, v, session } = await open(name);
      v.reply([
        { functionCall: { name: 'write_file', json: '{"file_path":"c","content":"cut he' } },
        list,
      ]);
      expect((await session.send('Go.')).text).toBe('Done.');
      expect(v.history()).toMatch(/not a JSON object.*a.png/);
      expect(p.pending()).toEqual({});
    },
  );

  test.each(['openai', 'anthropic'])(
    'a tool that only Gemini would take is made fit for %s',
    async (name) => {
      const inputSchema = z.object({ all: z.array(z.any()).optional() });
      const dotted = tool(
        { name: 'my.tool:1', description: 'Mine.', inputSchema },
        () => 'It ran.',
      );
      const { v, session } = await open(name, { tools: [dotted] });
      v.reply(({ tools: [first] }) => call((first.function ?? first).name));
      await session.send('Go.');
      expect(v.history()).toContain('It ran.');
    },
  );
});

describe('<think>', () => {
  const split = (pieces) => {
    const tags = new ThinkTags();
    const parts = [...pieces.flatMap((piece) => tags.feed(piece)), ...tags.end()];
    const join = (thought) =>
      parts.flatMap((part) => (part.thought === thought ? part.text : [])).join('');
    return [join(true), join(undefined)];
  };

  test.each([
    ['\n<think>a < b</th</think>\n\nSo <think>.', 'a < b</th', 'So <think>.'],
    ['  if (a) <think></think>', '', '  if (a) <think></think>'],
    ['<think>Never closed</', 'Never closed</', ''],
    ['<thi', '', '<thi'],
  ])('%j is parted the same however it comes', (whole, thought, text) => {
    fc.assert(
      fc.property(
        cuts,
        (places) => void expect(split(cutInto(whole, places))).toEqual([thought, text]),
      ),
      fuzz(200),
    );
  });

  test('is neither shown as text nor kept, even if the template opened it', async () => {
    const { v, session } = await open('openai');
    v.reply('<think>Secret.</think>\n\nOne.', 'Hidden.\n</think>\n\nTwo.');
    expect((await session.send('Go.')).text).toBe('One.');
    for (const prompt of ['Go.', 'Go.']) await session.send(prompt);
    expect(v.history()).not.toMatch(/Secret|Hidden/);
  });
});

describe('failures', () => {
  test.each([
    ['openai', 'is cut', { raw: sse(delta({ content: 'Half' })) }],
    ['openai', 'is cut in an event', { raw: 'data: {"choi' }],
    ['openai', 'is only thoughts', [{ text: 'Hm.', thought: true }]],
    ['openai', 'is a call as text', '<tool_call>{"name": "read_file"</tool_call>'],
    [
      'openrouter',
      'fails late',
      { raw: sse(delta({ content: 'Half' }), { error: { code: 502, message: 'Gone.' } }) },
    ],
    [
      'openrouter',
      'asks for a wait',
      { ...error(429, 'Slow down.'), headers: { 'retry-after': '0.01' } },
    ],
    [
      'anthropic',
      'is overloaded',
      { raw: `event: error\n${sse({ type: 'error', error: { type: 'overloaded_error' } })}` },
    ],
    [
      'ollama',
      'fails late',
      { raw: '{"message":{"content":"Half"}}\n{"error":"error parsing tool call"}\n' },
    ],
  ])('a reply of %s that %s is asked for again', async (name, _what, reply) => {
    const { v, session } = await open(name);
    v.reply(reply);
    expect((await session.send('Go.')).text).toBe('Done.');
    expect(session.transcript).toHaveLength(2);
  });

  test.each([
    [
      'openai',
      error(429, 'You exceeded your current quota.', { code: 'insufficient_quota' }),
      'A limit is used up',
    ],
    [
      'openrouter',
      { raw: JSON.stringify({ error: { code: 402, message: 'No credit.' } }) },
      'A limit is used up',
    ],
    ['openai', { raw: '{"object":"error","message":"Not loaded.","code":400}' }, 'Not loaded.'],
    [
      'openai',
      { raw: sse({ choices: [{ error: { code: 400, message: 'Too rude.' } }] }) },
      'Too rude.',
    ],
    ['ollama', { raw: '<html>Welcome</html>' }, 'a web page'],
    ['anthropic', error(400, 'Your credit balance is too low.'), 'A limit is used up'],
    [
      'openai',
      error(400, '"auto" tool choice requires --enable-auto-tool-choice'),
      'can call tools',
    ],
    [
      'openai',
      { status: 307, headers: { location: 'http://other.invalid/' }, body: '' },
      'has moved to http://other.invalid/',
    ],
  ])('what %s cannot mend is not asked again (%#)', async (name, reply, message) => {
    const { v, session } = await open(name);
    v.reply(reply);
    await expect(session.send('Go.')).rejects.toThrow(message);
    expect(v.requests).toHaveLength(1);
  });

  test('[DONE] stands for a missing finish reason', async () => {
    const { v, session } = await open('openai');
    v.reply({ raw: `${sse(delta({ content: 'Whole.' }))}data: [DONE]\n\n` });
    expect((await session.send('Go.')).text).toBe('Whole.');
  });

  test('a server that does not stream, or count, is understood', async () => {
    const { v, session } = await open('openai');
    v.reply({
      raw: JSON.stringify(
        { choices: [{ message: { content: 'Whole.' }, finish_reason: 'length' }] },
        null,
        2,
      ),
    });
    expect(await shown(session, 'Go.')).toBe('The reply ended early (MAX_TOKENS).');
    expect(session.transcript[1].parts).toEqual([{ text: 'Whole.' }]);
    expect(session.tokens).toBeGreaterThan(1000);
  });

  test('a setting or an image that is refused is left out, and the user is told', async () => {
    const { v, session } = await open('openai');
    v.reply(
      error(400, "Unsupported parameter: 'reasoning_effort'."),
      error(500, 'image input is not supported - hint: provide the mmproj'),
    );
    await session.send('/model high');
    const events = await collect(session.sendStream('See @a.png'));
    expect(events.flatMap((one) => (one.type === 'retry' ? one.reason : []))).toEqual([
      expect.stringContaining('reasoning_effort is left out'),
      expect.stringContaining('media is left out'),
    ]);
    expect(v.requests[2].reasoning_effort).toBeUndefined();
    expect(v.history()).toContain('image/png is left out');
  });

  test('a template that knows only single calls gets parallel ones in turn', async () => {
    const { v, session } = await open('openai');
    v.reply([list, list], error(400, 'This model only supports single tool-calls at once!'));
    await session.send('Go.');
    const roles = v.requests[2].messages.map(({ role }) => role);
    expect(roles).toEqual(['system', 'user', 'assistant', 'tool', 'assistant', 'tool']);
    await session.send('More.');
    expect(v.requests[3].messages.slice(0, 6)).toEqual(v.requests[2].messages);
  });

  test("Claude's thinking is dropped once what it was signed over has changed", async () => {
    let instructions = 'One.';
    const { v, session } = await open('anthropic', { instructions: () => instructions });
    v.reply([{ text: 'Hm.', thought: true }, list]);
    await session.send('Go.');
    expect(v.history()).toContain('Hm.');
    instructions = 'Two.';
    for (const prompt of ['Go.', 'Go.']) expect((await session.send(prompt)).text).toBe('Done.');
    expect(v.refused).toHaveLength(1);
  });
});

test('Claude is asked to cache, directly and through OpenRouter', async () => {
  const { p, v, session } = await open('anthropic');
  await session.send('Go.');
  expect(v.requests[0].cache_control).toEqual({ type: 'ephemeral' });
  const router = await p.vendor('openrouter');
  await p.agent({ model: 'openrouter/anthropic/big' }).send('Go.');
  expect(router.requests[0].messages.map(({ content }) => content.at(-1).cache_control)).toEqual(
    Array(2).fill({ type: 'ephemeral' }),
  );
});

test("an endpoint's own name is not taken for the server's reason to refuse", async () => {
  const p = await makeProject({ 'a.png': 'picture' });
  const v = await p.vendor('openai');
  const vision = { protocol: 'openai', url: p.env.OPENAI_BASE_URL, keyVariable: 'OPENAI_API_KEY' };
  p.write('~/.gemini/settings.json', { geminiEmacs: { endpoints: { vision } } });
  v.reply(error(400, 'That role is not supported.'));
  const session = p.session({ model: v.model.replace('openai', 'vision') });
  await expect(session.send('See @a.png')).rejects.toThrow('That role is not supported.');
  expect(v.requests).toHaveLength(1);
});
