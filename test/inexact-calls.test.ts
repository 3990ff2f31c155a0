import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { repairArguments } from '../server/agent/arguments.ts';
import { mayBecomeCall, readTextCalls } from '../server/model/wire/text-calls.ts';
import { tool, z } from '../server/sdk.ts';
import { call } from './support/fake-gemini.ts';
import { collect, fuzz, makeProject } from './support/project.ts';

const WRITE = { name: 'write_file', args: { file_path: 'b', content: 'new' } };
const JSON_CALL = JSON.stringify({ name: WRITE.name, arguments: WRITE.args });
const fenced = (text) => `\`\`\`json\n${text}\n\`\`\``;
const tagged = (text) => `<tool_call>\n${text}\n</tool_call>`;
const read = (text) => readTextCalls(text, { tools: [{ name: 'write_file' }], messages: [] });

async function open(vendor = 'openai', settings?) {
  const p = await makeProject({ 'call.json': JSON_CALL }, { settings });
  const v = await p.vendor(vendor);
  return { p, v, session: p.session({ model: v.model }) };
}

test.each([true, false])(
  "a model's calls are repeated in its text only if its template would drop them (%s)",
  async (dropsCalls) => {
    const p = await makeProject();
    const v = await p.vendor('openai', { template: { supports_tool_calls: !dropsCalls } });
    v.reply(call(WRITE.name, WRITE.args));
    await p.session({ model: v.model }).send('Go.');
    const { content } = v.requests.at(-1).messages.find(({ role }) => role === 'assistant');
    expect(content).toBe(dropsCalls ? tagged(JSON_CALL) : undefined);
  },
);

test('a repeated call is noticed, however Ollama shuffles its arguments', async () => {
  const { v, session } = await open('ollama');
  const [file_path, content] = ['../b', 'new'];
  const orders = [
    { file_path, content },
    { content, file_path },
    { file_path, content },
  ];
  v.reply(...orders.map((args) => call('write_file', args)));
  await expect(session.send('Go.')).rejects.toThrow('repeating itself');
});

describe('a call that Ollama drops', () => {
  const empty = (tokens) => ({
    raw: JSON.stringify({ message: { content: '' }, done: true, eval_count: tokens }),
  });
  const list = call('list_directory', { dir_path: '.' });

  test.each([
    ['the prompt', []],
    ['a result', [list]],
  ])('after %s is asked for again, with the names of the tools', async (_when, before) => {
    const { p, v, session } = await open('ollama');
    v.reply(...before, empty(30), call(WRITE.name, WRITE.args));
    await session.send('Go.');
    const [first, again] = v.requests.slice(before.length);
    expect(again.messages[0]).toEqual(first.messages[0]);
    expect(again.messages.at(-1).content).toMatch(/one of these tools: .*write_file/);
    expect(p.pending()).toEqual({ b: 'new' });
  });

  test('is not suspected when the model has nothing to add to a result', async () => {
    const { v, session } = await open('ollama');
    v.reply(list, empty(1));
    await session.send('Go.');
    expect(v.requests).toHaveLength(2);
  });
});

test.each([
  ['delete_file', { file_path: 'b' }],
  ['replace', { file_path: 'b', old_string: 'one', new_string: 'two' }],
])('%s says what to send instead of a file that does not exist', async (name, args) => {
  const use = (await makeProject()).tools();
  expect(await use(name, args)).toMatch(/b: no such file\. Give a path .* glob/);
});

test('a file with stray folders before it is named, and so are lines that match alike', async () => {
  const use = (await makeProject({ 'src/a': 'x =\n1\nfar\ny =\n1\n', b: '' })).tools();
  expect(await use('read_file', { file_path: 'project/src/a' })).toContain('Did you mean src/a?');
  expect(await use('delete_file', { file_path: 'src/a/b' })).toContain('Did you mean b?');
  expect(await use('replace', { file_path: 'src/a', old_string: '1', new_string: '2' })).toMatch(
    /at lines 2, 5\..*:\nx =\n1\ny =\n1$/,
  );
});

test('a count of -1 is taken for none', async () => {
  const use = (await makeProject({ a: 'x\ny\nx\n' })).tools();
  const counts = { before: -1, after: -1, max_matches_per_file: -1, total_max_matches: -1 };
  expect(await use('grep_search', { pattern: 'x', ...counts })).toBe('a:1:x\na:3:x');
});

test('a call that was made already is not taken for a mistake to search for', async () => {
  const use = (await makeProject({ a: 'one\n', b: 'b\n' })).tools();
  const edit = { file_path: 'a', old_string: 'one', new_string: 'two' };
  expect(await use('replace', { ...edit, old_string: 'x', new_string: 'one' })).not.toContain(
    'already',
  );
  await use('replace', edit);
  expect(await use('replace', edit)).toContain('you may have made this edit already');
  expect(await use('delete_file', { file_path: 'b' })).toContain('Proposed to delete b');
  for (const name of ['delete_file', 'read_file'])
    expect(await use(name, { file_path: 'b' })).toContain('You have deleted or moved it already');
});

test('a checklist of plain strings is taken, and a needless flag is named', async () => {
  const use = (await makeProject()).tools();
  expect(await use('write_todos', { todos: ['Read.'] })).toBe('The list is shown.');
  expect(await use.sh('ls', { in_place: true })).toContain('call again without in_place.');
});

describe('a call written as text', () => {
  test.each([
    JSON_CALL,
    fenced(JSON_CALL),
    tagged(JSON_CALL),
    `<tool_call>${JSON_CALL}`,
    `[TOOL_CALLS][${JSON_CALL}]`,
    `[TOOL_CALLS]write_file[ARGS]${JSON.stringify(WRITE.args)}`,
    `[TOOL_REQUEST]\n${JSON_CALL}\n[END_TOOL_REQUEST]`,
    `<|python_tag|>${JSON_CALL.replace('arguments', 'parameters')}`,
    `<function=write_file>${JSON.stringify(WRITE.args)}</function>`,
    tagged(
      '<function=write_file>\n<parameter=file_path>\nb\n</parameter>\n<parameter=content>\nnew\n</parameter>\n</function>',
    ),
    JSON.stringify({
      tool_calls: [
        { id: 'x', function: { name: WRITE.name, arguments: JSON.stringify(WRITE.args) } },
      ],
    }),
  ])('is held back and read from %j', (text) => {
    expect(read(text)).toEqual({ calls: [WRITE], text: '' });
    for (let end = 1; end <= text.length; end++)
      expect(mayBecomeCall(text.slice(0, end))).toBe(true);
  });

  test.each([
    `Send \`${JSON_CALL}\` for that.`,
    `${tagged(JSON_CALL)} is how it looks.`,
    `> ${JSON_CALL}`,
    '{"name": "get_weather", "arguments": {}}',
    '{"name": "write_file", "description": "Writes.", "parameters": {}}',
    `{"examples": [\n${JSON_CALL}\n]}`,
  ])('is not seen in %j', (text) => expect(read(text)).toBeUndefined());

  test.each([
    tagged(JSON_CALL.slice(0, -1)),
    `In {braces}, like this:\n${JSON_CALL.replace('new', '\\d')}\nShall I?`,
    `<tools>\n{"type": "function", "function": ${JSON_CALL}\n</tools>\nIt is written.`,
    `[TOOL_CALLS][${JSON_CALL.replaceAll('"', "'")}]`,
  ])('is sent back to be mended if it is %j', (text) =>
    expect(read(text)).toMatchObject({
      calls: [{ name: 'write_file' }],
      problem: expect.stringContaining('not valid JSON'),
    }),
  );

  test.each([
    ['objects', '{"a":\n'.repeat(20_000)],
    ['tagged lists', '<tool_call>[{"a": 1},\n'.repeat(20_000)],
    ['a string', `{"a": "${'say \\"so\\" '.repeat(50_000)}\\\n`],
  ])('is found quickly after %s left open', (_what, unclosed) => {
    const started = performance.now();
    expect(read(unclosed + JSON_CALL).calls).toEqual([WRITE]);
    expect(performance.now() - started).toBeLessThan(3000);
  });

  test('keeps any arguments, however many calls there are, and never runs after words', () => {
    const calls = fc.array(
      fc.record({
        name: fc.constant('write_file'),
        args: fc.dictionary(
          fc.constantFrom('a', 'name'),
          fc.oneof(fc.string(), fc.constantFrom('```', '</tool_call>', JSON_CALL)),
        ),
      }),
      { minLength: 1 },
    );
    fc.assert(
      fc.property(
        calls,
        fc.constantFrom(String, fenced, tagged),
        fc.nat(2),
        (all, wrap, indent) => {
          const text = all
            .map(({ name, args }) => wrap(JSON.stringify({ name, arguments: args }, null, indent)))
            .join('\n');
          expect(read(text)).toEqual({ calls: all, text: '' });
          expect(read(`For example:\n${text}`).problem).toContain('Not run');
        },
      ),
      fuzz(200),
    );
  });

  test.each(['openai', 'ollama', 'anthropic'])('runs for %s, and is not shown', async (name) => {
    const { p, v, session } = await open(name);
    v.reply(`${tagged(JSON_CALL)}\nWriting.`);
    const events = await collect(session.sendStream('Go.'));
    expect(events.flatMap((one) => (one.type === 'text' ? one.text : [])).join('')).toBe(
      'Writing.Done.',
    );
    expect(p.pending()).toEqual({ b: 'new' });
    expect(v.refused).toEqual([]);
  });

  test('does not get past a rule', async () => {
    const { p, v, session } = await open('openai', { tools: { exclude: ['write_file'] } });
    v.reply(tagged(JSON_CALL), tagged(JSON_CALL.replace('write_file', 'Write')));
    await session.send('Go.');
    expect(v.requests).toHaveLength(3);
    expect(p.pending()).toEqual({});
  });

  test('runs if the reply opens with it in tags, and what is made up after it is not read', async () => {
    const { p, v, session } = await open();
    const later = `<tool_call>${JSON_CALL.replace('"b"', '"c"')}</tool_call>`;
    v.reply(
      `<tool_call>\n${JSON_CALL}\n</tool_call>\nIt is written.\nSo,\n${'on\n'.repeat(99)}${later}`,
    );
    await session.send('Go.');
    expect(p.pending()).toEqual({ b: 'new' });
    expect(v.history()).toContain('It is written.');
    expect(v.history()).not.toMatch(/(on\\n){9}/);
  });

  test.each([`Like this:\n${fenced(JSON_CALL)}`, JSON_CALL.slice(0, -1)])(
    'is asked about once in %j',
    async (text) => {
      const { p, v, session } = await open();
      v.reply(text, text);
      const events = await collect(session.sendStream('Go.'));
      expect(events.map((one) => (one.type === 'text' ? one.text : '')).join('')).toContain(text);
      expect(events.filter(({ type }) => type === 'warning')).toMatchObject([
        { text: expect.stringContaining('taken for an example') },
      ]);
      expect(v.requests).toHaveLength(2);
      expect(v.history()).toMatch(/Not run: .*send it again as a tool call/);
      expect(p.pending()).toEqual({});
    },
  );

  test('is not asked about again for having its arguments in another order', async () => {
    const { p, v, session } = await open();
    const other = JSON.stringify({
      name: WRITE.name,
      arguments: { content: 'new', file_path: 'b' },
    });
    v.reply(`Like this:\n${JSON_CALL}`, `Like this:\n${other}`);
    await session.send('Go.');
    expect(v.requests).toHaveLength(2);
    expect(p.pending()).toEqual({});
  });

  test('runs when it comes again as the refusal advises, words and all', async () => {
    const { p, v, session } = await open();
    v.reply(`Like this:\n${JSON_CALL}`, `Sorry. Here it is:\n<tool_call>${JSON_CALL}</tool_call>`);
    await session.send('Go.');
    expect(v.requests[1].messages.at(-1).content).toMatch(/between <tool_call>.*<\/tool_call>/);
    expect(p.pending()).toEqual({ b: 'new' });
  });

  test("runs after words only when it is in its template's tags, and the model insists", async () => {
    const { p, v, session } = await open();
    const text = `I will write it.\n${tagged(JSON_CALL)}`;
    v.reply(text);
    await session.send('Go.');
    expect(p.pending()).toEqual({});
    v.reply(text, text);
    await session.send('Go on.');
    expect(p.pending()).toEqual({ b: 'new' });
  });

  test.each([
    ['a file', 'Show call.json.', [call('read_file', { file_path: 'call.json' })]],
    ['an attachment', 'Show @call.json', []],
    ['the prompt', `Indent this: ${JSON_CALL}`, []],
  ])('is an answer if it comes from %s', async (_source, prompt, before) => {
    const { p, v, session } = await open();
    const answer = fenced(JSON.stringify(JSON.parse(JSON_CALL), null, 2));
    v.reply(...before, answer);
    expect((await session.send(prompt)).text).toBe(answer);
    expect(p.pending()).toEqual({});
  });
});

describe("another agent's tool", () => {
  test('runs as ours', async () => {
    const p = await makeProject({ a: 'one\ntwo\n' });
    const use = p.tools();
    expect(await use('Read', { filePath: 'a', offset: '1', limit: '1' })).toMatch(/\]\ntwo\n$/);
    expect(await use('functions.grep', { query: 'two' })).toBe('a:2:two');
    await use('str_replace_editor', {
      command: 'str_replace',
      path: 'a',
      old_str: 'one',
      new_str: '1',
    });
    await use('Edit', { file_path: 'a', old_string: 'two', new_string: '2', replace_all: 'true' });
    expect(p.pending()).toEqual({ a: '1\n2\n' });
  });

  test('is asked about under our name', async () => {
    const asked = [];
    const approve = (request) => (asked.push([request.tool, request.args]), false);
    const use = (await makeProject()).tools({ approve });
    expect(await use('bash', { cmd: 'touch a', in_place: 'True' })).toMatch(/^Error/);
    expect(asked).toEqual([['run_shell_command', { command: 'touch a', in_place: true }]]);
  });

  test.each([
    [
      'apply_patch',
      { input: '*** Begin Patch' },
      'Call replace with {file_path: string, old_string',
    ],
    ['write', { path: 'b', content: 'x', append: true }, 'write_file does not take append'],
    ['shell', { command: ['sh', '-c', 'ls'] }, 'Call run_shell_command with {command: string'],
    ['write', { path: 'b', file: 'c', content: 'x' }, 'does not take path, file'],
    ['constructor', {}, 'The tools are: read_file'],
  ])('such as %s is explained if its meaning is in doubt', async (name, args, advice) => {
    const p = await makeProject();
    expect(await p.tools()(name, args)).toContain(advice);
    expect(p.pending()).toEqual({});
  });
});

describe('a value sent as a string', () => {
  const repair = (value, schema) =>
    repairArguments(
      { kind: 'other', mcp: {}, parameters: { type: 'object', properties: { value: schema } } },
      { value },
    ).value;

  test('is converted only where no string is allowed', () => {
    const typed = fc.oneof(
      fc.tuple(fc.integer(), fc.constant('integer')),
      fc.tuple(fc.boolean(), fc.constant('boolean')),
      fc.tuple(fc.array(fc.string()), fc.constant('array')),
    );
    fc.assert(
      fc.property(typed, ([value, type]) => {
        const text = JSON.stringify(value);
        expect(repair(text, { anyOf: [{ type }, { type: 'null' }] })).toEqual(value);
        for (const schema of [{ type: [type, 'string'] }, {}, true])
          expect(repair(text, schema)).toBe(text);
      }),
      fuzz(200),
    );
  });

  test.each([
    ['', 'integer'],
    ['12345678901234567890', 'integer'],
    ['no', 'boolean'],
    ["['a', 'b']", 'array'],
  ])('such as %j is not guessed to be %s', (text, type) =>
    expect(repair(text, { type })).toBe(text),
  );

  test("reaches a program's tool converted, at any depth", async () => {
    const inputSchema = z.object({
      rows: z.array(z.object({ n: z.number() })),
      tags: z.array(z.string()),
    });
    const echo = tool({ name: 'echo', description: 'Echoes.', inputSchema }, (args) => args);
    const use = (await makeProject()).tools({ tools: [echo] });
    expect(await use('echo', { rows: '[{"n": "1.5"}]', tags: '[id].tsx' })).toBe(
      '{"rows":[{"n":1.5}],"tags":["[id].tsx"]}',
    );
  });
});
