import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { makeSample } from '../server/cli/demo/sample.ts';
import { hook, subagent } from '../server/sdk.ts';
import { call } from './support/fake-gemini.ts';
import { VENDORS } from './support/fake-vendors.ts';
import { collect, makeProject, shown } from './support/project.ts';

const thought = (text) => ({ text, thought: true });
const list = call('list_directory', { dir_path: '.' });
const read = (file_path) => call('read_file', { file_path });
const edit = (old_string, new_string) =>
  call('replace', { file_path: 'stats.js', old_string, new_string });
const runTests = call('run_shell_command', { command: 'node test.js' });
const PNG = Buffer.from('\x89PNG a picture', 'latin1');

function readSample() {
  const { folder, project } = makeSample();
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const names = ['package.json', 'stats.js', 'test.js'];
  return Object.fromEntries(
    names.map((name) => [name, readFileSync(`${project}/${name}`, 'utf8')]),
  );
}

describe.each(VENDORS)('%s', (name) => {
  const open = async (files, options, agent) => {
    const p = await makeProject(files);
    const v = await p.vendor(name, options);
    return { p, v, session: p.session({ model: v.model, approvalMode: 'yolo', ...agent }) };
  };

  test("a model with 16,000 tokens takes the demo's task through the review loop", async () => {
    const files = readSample();
    const { p, v } = await open(files, { context: 16_000 });
    v.reply(
      [thought('Look first.'), 'First, the tests.', runTests, read('stats.js')],
      [
        thought('Two faults.'),
        edit('.sort();', '.sort((a, b) => a - b);'),
        edit('least - greatest', 'greatest - least'),
        runTests,
      ],
      'Mended.',
    );
    const { stdout, code } = await p.run(['-m', v.model, '--yolo', '-p', 'Make the tests pass.']);
    expect(stdout).toMatch(/^First, the tests.\n[^]*proposal-ready[^]*Mended.\n$/);
    expect(code).toBe(0);
    expect(v.history()).toMatch(/Look first.*FAIL {2}median.*Two faults.*ok {4}range/);
    expect(p.read('stats.js')).toBe(files['stats.js']);

    await p.run(['proposals', 'apply', '--all']);
    expect(execFileSync(process.execPath, ['test.js'], { cwd: p.root }).toString()).not.toContain(
      'FAIL',
    );
    await p.run(['--resume', 'latest', '-p', 'Thanks.']);
    expect(v.history()).toMatch(/Mended.*accepted.*Thanks/);
    expect(v.refused).toEqual([]);
    expect(p.requests).toEqual([]);
  });

  test('reads, output and the history all fit a small context', async () => {
    const long = Array.from({ length: 3000 }, (_, i) => `line ${i} of a long file\n`).join('');
    const { v, session } = await open({ a: long, b: long }, { context: 16_000 });
    const steps = [
      read('a'),
      call('run_shell_command', { command: 'cat a' }),
      call('grep_search', { pattern: 'line' }),
      read('b'),
      [read('a'), read('b'), read('a')],
      call('read_many_files', { include: ['a', 'b'] }),
    ];
    const answer = (request) => (request.tools ? (steps.shift() ?? 'Done.') : 'The gist.');
    v.reply(...Array(20).fill(answer));
    expect((await session.send('read_file a Go.')).text).toBe('Done.');
    expect(steps).toEqual([]);
    expect(v.history()).toContain('The gist.');
    expect(v.refused.filter((one) => !one.includes('signature'))).toEqual([]);
  });

  test('thoughts are shown apart, and usage is counted', async () => {
    const { v, session } = await open();
    v.reply([thought('Let me think.'), 'The answer is é😀.']);
    const events = await collect(session.sendStream('Go.'));
    const join = (type) => events.flatMap((one) => (one.type === type ? one.text : [])).join('');
    expect(join('thought')).toBe('Let me think.');
    expect(join('text')).toBe('The answer is é😀.');
    const { usage } = events.find(({ type }) => type === 'usage');
    expect(usage.input).toBeGreaterThan(1000);
    expect(usage.output).toBe(10);
    expect(usage.cached).toBe(name === 'ollama' ? 0 : usage.input - 10);
  });

  test('an image goes with a prompt and with a result, and what cannot be read is said', async () => {
    const { v, session } = await open({ 'a.png': PNG, 'a.mp3': 'sound' });
    v.reply([read('a.png'), list]);
    expect(await shown(session, 'See @a.png and @a.mp3')).toContain('cannot read audio/mp3');
    expect(v.history().split(PNG.toString('base64'))).toHaveLength(3);
    expect(v.refused).toEqual([]);
  });

  test('an interruption keeps what was said', async () => {
    const { v, session } = await open();
    const raw = {
      ollama: '{"message":{"content":"Half"}}\n',
      anthropic: 'data: {"type":"content_block_delta","delta":{"text":"Half"}}\n\n',
      responses: 'data: {"type":"response.output_text.delta","delta":"Half"}\n\n',
    }[name];
    v.reply({ raw: raw ?? 'data: {"choices":[{"delta":{"content":"Half"}}]}\n\n', hang: true });
    const turn = new AbortController();
    for await (const { type } of session.sendStream('Go.', { signal: turn.signal }))
      if (type === 'text') turn.abort();
    await session.send('Next.');
    expect(v.history()).toContain('Half\\n[interrupted by the user]');
  });

  test('hooks and subagents work, and Google is neither offered nor asked', async () => {
    const shout = hook({ event: 'AfterModel', name: 'shout' }, ({ llmResponse }) => {
      const parts = llmResponse.candidates[0].content.parts.map((one) => one.toUpperCase());
      return { hookSpecificOutput: { llm_response: { candidates: [{ content: { parts } }] } } };
    });
    const helper = subagent({ name: 'helper', description: 'Helps.', model: 'flash' });
    const { p, v, session } = await open({}, {}, { hooks: [shout], subagents: [helper] });
    v.reply(
      [
        thought('Hm.'),
        call('invoke_agent', { agent_name: 'helper', prompt: 'Help.' }),
        call('google_web_search', { query: 'x' }),
      ],
      'My report.',
    );
    expect((await session.send('Go.')).text).toBe('DONE.');
    expect(v.history()).toMatch(/MY REPORT.*There is no tool/);
    expect(JSON.stringify(v.requests[0].tools)).not.toContain('google_web_search');
    expect(p.requests).toEqual([]);
  });

  test('a server that describes nothing works, and its size is learnt from its refusal', async () => {
    const { v, session } = await open({}, { describes: false, context: 8000 });
    for (const prompt of ['a', 'b', 'c']) await session.send(`${prompt} `.repeat(5000));
    // Ollama runs with whatever size it is asked for.
    expect(await shown(session, '/stats')).toContain(name === 'ollama' ? 'of 32768' : 'of 8000');
    expect(v.history()).toContain('c c c');
  });

  test('/model lists its models, and sets how hard one thinks', async () => {
    const { v, session } = await open();
    expect(await shown(session, '/model')).toMatch(
      new RegExp(`^gemini-3.8-flash[^]*^gemma-4[^]*^${v.model}`, 'm'),
    );
    expect(await shown(session, '/model low')).toContain('Thinking is low');
    await session.send('Go.');
    const fields = {
      ollama: { think: 'low' },
      openai: { reasoning_effort: 'low' },
      openrouter: { reasoning: { effort: 'low' } },
      responses: { reasoning: { effort: 'low' } },
      anthropic: { thinking: { type: 'adaptive' }, output_config: { effort: 'low' } },
    };
    expect(v.requests[0]).toMatchObject(fields[name]);
  });
});

test('in a small context a prompt has the line at point, and no more files than fit', async () => {
  const long = Array.from({ length: 3000 }, (_, i) => `line ${i + 1} of a long file\n`).join('');
  const p = await makeProject({ a: long, b: long, c: long });
  const v = await p.vendor('openai', { context: 16_000 });
  for (const line of [1, 700, 2500, 3001]) {
    await p.agent({ model: v.model }).send({ text: 'Go.', focus: { path: 'a', line } });
    expect(v.history()).toContain(`line ${Math.min(line + 10, 3000)} of a long`);
    expect(v.history()).toContain(`line ${Math.max(line - 10, 1)} of a long`);
  }
  expect(await shown(p.session({ model: v.model }), 'See @a @b @c')).toContain(
    "c: the model's context has no room",
  );
  expect(v.refused).toEqual([]);
});

test('one conversation goes from vendor to vendor, with its calls and its images', async () => {
  const p = await makeProject({ 'a.png': PNG });
  const fakes = await Promise.all(VENDORS.map((name) => p.vendor(name)));
  const session = p.session();
  p.reply([read('a.png'), list], 'From Gemini.');
  await session.send('Go.');
  for (const v of [...fakes, ...fakes]) {
    v.reply([thought(`Thought by ${v.model}.`), list, list], `From ${v.model}.`);
    await session.send(`/model ${v.model}`);
    await session.send('Go on.');
    expect(v.history()).toMatch(/a.png is attached.*From Gemini/);
    expect(new Set(v.history().match(/Thought by \w+/g)).size).toBe(1);
    expect(v.refused).toEqual([]);
  }
  await session.send('/model flash');
  expect((await session.send('Back.')).text).toBe('Done.');
  expect(JSON.stringify(p.requests.at(-1).contents)).toMatch(/From ollama.*From anthropic/);
  expect(JSON.stringify(session.transcript)).not.toContain('Thought by');
});
