import { expect, test } from 'vitest';
import { quote } from '../server/shell/quote.ts';
import { call } from './support/fake-gemini.ts';
import { makeProject, shown } from './support/project.ts';

const runs = (command, more = {}, group = {}) => [
  { ...group, hooks: [{ type: 'command', command, ...more }] },
];
const says = (output, group) => runs(`echo ${quote(JSON.stringify(output))}`, {}, group);
const gives = (hookSpecificOutput, group) => says({ hookSpecificOutput }, group);
const withHooks = (hooks, more) =>
  makeProject({ a: 'A', b: 'B' }, { settings: { hooks, ...more } });
const READ = ['read_file', { file_path: 'a' }];

test('all eleven events fire, each with a transcript that exists', async () => {
  const events = [
    'SessionStart',
    'BeforeAgent',
    'BeforeModel',
    'BeforeToolSelection',
    'AfterModel',
    'BeforeTool',
    'Notification',
    'AfterTool',
    'AfterAgent',
    'PreCompress',
    'SessionEnd',
  ];
  const log = `read -r input; [[ $input =~ \\"transcript_path\\":\\"([^\\"]+) && -f \${BASH_REMATCH[1]} ]] && echo "$input" >> "$GEMINI_PROJECT_DIR/../log"`;
  const p = await withHooks(Object.fromEntries(events.map((name) => [name, runs(log)])));
  const use = p.tools({ approve: () => true });
  await use.sh('echo hi');
  await use.session.send('/compress');
  await use.session.close();
  const inputs = p
    .read('../log')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect([...new Set(inputs.map((input) => input.hook_event_name))]).toEqual(events);
  expect(inputs).toContainEqual(
    expect.objectContaining({
      session_id: use.session.id,
      cwd: p.root,
      tool_input: { command: 'echo hi' },
      tool_response: expect.objectContaining({ llmContent: 'Output: hi\nExit Code: 0' }),
    }),
  );
  expect(inputs).toContainEqual(
    expect.objectContaining({ prompt: 'Go.', prompt_response: 'Done.', stop_hook_active: false }),
  );
});

test.each([
  ['echo fine', 'A'],
  ['echo warn >&2; exit 1', 'A'],
  ['exit 3', 'A'],
  ['echo No. >&2; exit 2', 'Error: No.'],
  ['exit 2', 'Error: The hook guard denied this.'],
  ['echo Broken.; exit 127', 'Error: Broken.'],
  [`echo '{"decision":"block","reason":"No."}'`, 'Error: No.'],
  [`echo '{"decision":"deny","reason":"No.","continue":"yes"}'`, 'Error: No.'],
  [`echo '{"decision":"allow"}'; exit 2`, 'A'],
  [`echo '{"decision":"ask"}'`, expect.stringContaining('nobody to ask')],
  ['echo No.; sleep 60; exit 2', 'A', 300],
  ['sleep 5 & echo No.; exit 2', 'Error: No.'],
])('a BeforeTool hook that does `%s`', async (command, result, timeout = 2000) => {
  const p = await withHooks({ BeforeTool: runs(command, { name: 'guard', timeout }) });
  expect(await p.tools()(...READ)).toEqual(result);
});

test('matchers choose, sequential hooks see earlier changes, and a disabled or repeated one does not run', async () => {
  const BeforeTool = [
    ...gives({ tool_input: { file_path: 'b' } }, { matcher: '^read_', sequential: true }),
    ...[1, 2].flatMap(() => runs('cat >> ../seen')),
    ...says({ decision: 'deny' }, { matcher: 'write_file|(' }),
    ...runs('exit 2', { name: 'off' }),
  ];
  const p = await withHooks({ BeforeTool }, { hooksConfig: { disabled: ['off'] } });
  const use = p.tools();
  expect(await use(...READ)).toBe('B');
  expect(JSON.parse(p.read('../seen')).tool_input).toEqual({ file_path: 'b' });
  expect(await shown(use.session, '/hooks')).toMatch(/^BeforeTool +\^read_ /);
});

test('a matcher that is no regular expression is named, since its guard would never run', async () => {
  const p = await withHooks({
    BeforeTool: ['*', '*_file'].flatMap((matcher) => runs('exit 2', {}, { matcher })),
  });
  expect((await p.run(['-p', '/hooks'])).stderr).toMatch(
    /^.*"\*_file" is no regular expression.*\n$/,
  );
});

test('a hook can neither override a denial nor smuggle a command past one', async () => {
  const output = { decision: 'allow', hookSpecificOutput: { tool_input: { command: 'rm a' } } };
  const p = await withHooks(
    { BeforeTool: says(output) },
    { tools: { exclude: ['run_shell_command(rm)'] } },
  );
  expect(await p.tools({ approvalMode: 'yolo' }).sh('ls')).toContain('denied by tools.exclude');
});

test.each([
  [gives({ additionalContext: 'Note.' }), 'A\n\n<hook_context>\nNote.\n</hook_context>'],
  [says({ decision: 'deny', reason: 'Hidden.' }), 'Error: Hidden.'],
  [
    gives({ tailToolCallRequest: { name: 'glob', args: { pattern: 'b' } } }, { matcher: 'read' }),
    'b',
  ],
])('an AfterTool hook changes the result', async (AfterTool, result) => {
  expect(await (await withHooks({ AfterTool })).tools()(...READ)).toBe(result);
});

test('hooks add context to a session and a prompt, discard a prompt, and send the model back', async () => {
  const p = await withHooks({
    SessionStart: [
      ...gives({ additionalContext: 'STARTED' }, { matcher: 'startup' }),
      ...gives({ additionalContext: 'CLEARED' }, { matcher: 'clear' }),
    ],
    BeforeAgent: [
      ...gives({ additionalContext: 'EXTRA' }),
      ...runs('! grep -q password || exit 2'),
    ],
    AfterAgent: runs(`grep -q 'active":true' || { echo Again.; exit 2; }`),
  });
  const session = p.session();
  expect((await session.send('My password')).reason).toBe('stopped');
  expect(p.requests).toEqual([]);
  await session.send('Go.');
  expect(JSON.stringify(p.requests[1].contents)).toMatch(
    /^(?!.*password).*EXTRA.*Go\..*Done\..*Again\./,
  );
  for (const prompt of ['/clear', 'Go.']) await session.send(prompt);
  expect(
    [0, 2].map((i) => p.requests[i].systemInstruction.parts[0].text.match(/STARTED|CLEARED/g)),
  ).toEqual([['STARTED'], ['CLEARED']]);
});

test('model hooks change a request, its tools and its reply, or answer for the model', async () => {
  const response = (text) => ({
    llm_response: { candidates: [{ content: { role: 'model', parts: [text] } }] },
  });
  const p = await withHooks({
    BeforeModel: gives({
      llm_request: {
        model: 'pro',
        config: { temperature: 0.1 },
        messages: [{ role: 'user', content: 'Redacted.' }],
      },
    }),
    BeforeToolSelection: gives({ toolConfig: { mode: 'ANY', allowedFunctionNames: ['glob'] } }),
    AfterModel: runs(
      `! grep -q '"Done' || echo ${quote(JSON.stringify({ hookSpecificOutput: response('Changed.') }))}`,
    ),
  });
  p.reply(call('glob', { pattern: 'a' }));
  expect((await p.agent().send('Secret.')).text).toBe('Changed.');
  expect(p.requests[1]).toMatchObject({
    model: 'gemini-3.1-pro-preview',
    generationConfig: { temperature: 0.1 },
    toolConfig: { functionCallingConfig: { mode: 'ANY' } },
  });
  expect(p.requests[1].contents[0].parts).toEqual([{ text: 'Redacted.' }]);
  expect(p.offered()).toEqual(['glob']);
  expect(p.results()).toEqual([{ output: 'a' }]);

  const cached = await withHooks({ BeforeModel: gives(response('Cached.')) });
  expect((await cached.agent().send('Go.')).text).toBe('Cached.');
  expect(cached.requests).toEqual([]);
});
