import { symlinkSync } from 'node:fs';
import { Readable, Writable } from 'node:stream';
import * as acp from '@agentclientprotocol/sdk';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { ElicitRequestSchema } from '@modelcontextprotocol/sdk/types.js';
import { describe, expect, onTestFinished, test } from 'vitest';
import { call, chunk, event, failure } from './support/fake-gemini.ts';
import { CLI, eventually, makeProject } from './support/project.ts';

const edit = (old_string, new_string, file_path = 'a') =>
  call('replace', { file_path, old_string, new_string });

describe('ACP', () => {
  /** `buffers` is the client's text by path. Without it, the client has no file access. */
  async function connect(p, { buffers, answer = () => 0, cwd = p.root } = {}) {
    const { child } = p.start(['--acp'], { cwd: p.base });
    const [updates, asked] = [[], []];
    const { agent } = acp
      .client({ name: 'test' })
      .onNotification(
        'session/update',
        ({ params }) =>
          void updates.push({
            ...params.update,
            ...(params.update.content?.text === 'After.' && { to: params.sessionId }),
          }),
      )
      .onRequest('fs/read_text_file', ({ params }) => ({
        content: buffers[params.path] ?? p.read(params.path),
      }))
      .onRequest('fs/write_text_file', ({ params }) => void (buffers[params.path] = params.content))
      .onRequest('session/request_permission', ({ params }) => {
        asked.push(params.toolCall);
        const option = params.options.at(answer(params.toolCall));
        return {
          outcome: option
            ? { outcome: 'selected', optionId: option.optionId }
            : { outcome: 'cancelled' },
        };
      })
      .connect(acp.ndJsonStream(Writable.toWeb(child.stdin), Readable.toWeb(child.stdout)));
    await agent.request('initialize', {
      protocolVersion: 1,
      clientCapabilities: { fs: { readTextFile: !!buffers, writeTextFile: !!buffers } },
    });
    const { sessionId, configOptions } = await agent.request('session/new', {
      cwd,
      mcpServers: [],
    });
    const prompt = (text, ...more) =>
      agent.request('session/prompt', { sessionId, prompt: [{ type: 'text', text }, ...more] });
    return { agent, sessionId, configOptions, prompt, updates, asked };
  }

  test('a session that names a task leaves its proposals there', async () => {
    const p = await makeProject({ a: 'one\n' });
    const { agent } = await connect(p, { answer: () => 99 });
    const named = { cwd: p.root, _meta: { task: 'count on' } };
    const { sessionId } = await agent.request('session/new', { ...named, mcpServers: [] });
    p.reply(edit('one', 'two'));
    await agent.request('session/prompt', { sessionId, prompt: [{ type: 'text', text: 'Go.' }] });
    expect(JSON.parse((await p.run(['tasks', 'list', '--json'])).stdout)).toMatchObject([
      { name: 'count on', state: 'ready', files: ['a'] },
    ]);
    expect((await agent.request('session/list', named)).sessions).toMatchObject([{ sessionId }]);
    expect((await agent.request('session/list', { cwd: p.root })).sessions).toEqual([]);
  });

  test('streams a turn, asks for permission, and writes a proposal only once it is approved', async () => {
    const p = await makeProject({ a: 'one\r\n', b: 'one\n' });
    const seen = [];
    const answer = ({ title }) => (seen.push(p.read('a')), title === 'modify b' ? -1 : 0);
    const { prompt, updates, asked } = await connect(p, { answer });
    p.reply([
      'Editing.',
      edit('one', 'two'),
      edit('one', 'two', 'b'),
      call('run_shell_command', { command: 'cat a' }),
    ]);
    expect(await prompt('Go.')).toEqual({ stopReason: 'end_turn' });
    expect(updates).toContainEqual({
      sessionUpdate: 'agent_message_chunk',
      content: { type: 'text', text: 'Editing.' },
    });
    expect(asked[0].toolCallId).toBe(updates.find(({ kind }) => kind === 'execute').toolCallId);
    expect(asked[1].content).toEqual([
      { type: 'diff', path: p.path('a'), oldText: 'one\n', newText: 'two\n' },
    ]);
    expect(seen.slice(0, 2)).toEqual(['one\r\n', 'one\r\n']);
    expect(p.read('a')).toBe('two\r\n');
    expect(p.read('b')).toBe('one\n');
    expect(p.pending()).toEqual({});
    await prompt('Next.');
    expect(p.told()).toContain('a: accepted.\nb: rejected.');
  });

  test("uses the client's unsaved text, and writes through the client, with what was typed meanwhile", async () => {
    const p = await makeProject({ a: 'disk\n' });
    const buffers = { [p.path('a')]: 'unsaved\n-\nend\n' };
    const answer = () => ((buffers[p.path('a')] += 'typed\n'), 0);
    const { prompt } = await connect(p, { buffers, answer });
    p.reply(edit('unsaved', 'edited'));
    await prompt('See', { type: 'resource_link', name: 'a', uri: `file://${p.path('a')}` });
    expect(JSON.stringify(p.requests[0].contents)).toContain('unsaved');
    expect(buffers[p.path('a')]).toBe('edited\n-\nend\ntyped\n');
    expect(p.read('a')).toBe('disk\n');
  });

  test('a cancelled turn leaves its proposals pending, and loads again in another process', async () => {
    const p = await makeProject({ a: 'one' });
    const first = await connect(p);
    p.reply(['Working.', edit('one', 'two')], { raw: '', hang: true });
    const turn = first.prompt('Remember.');
    await eventually(() => expect(p.requests).toHaveLength(2));
    await first.agent.notify('session/cancel', { sessionId: first.sessionId });
    expect(await turn).toEqual({ stopReason: 'cancelled' });
    expect(p.read('a')).toBe('one');
    expect(p.pending()).toEqual({ a: 'two' });

    const { agent, updates } = await connect(p);
    await agent.request('session/load', {
      sessionId: first.sessionId,
      cwd: p.root,
      mcpServers: [],
    });
    expect(updates.filter(({ content }) => content).map(({ content }) => content.text)).toEqual([
      'Remember.',
      'Working.',
    ]);
    p.reply(failure(404, 'No such model.'));
    await expect(
      agent.request('session/prompt', {
        sessionId: first.sessionId,
        prompt: [{ type: 'text', text: 'Go.' }],
      }),
    ).rejects.toThrow('No such model.');
  });

  test('a client gets text with the line endings and the paths that it gave', async () => {
    const p = await makeProject({ a: 'one\r\nend\r\n', b: 'one\r\nend\r\n' });
    symlinkSync(p.root, p.path('../link'));
    const [a, b] = [p.path('../link/a'), p.path('../link/b')];
    const buffers = { [a]: 'one\nend\n', [b]: 'one\r\nend\r\n' };
    const { prompt, asked } = await connect(p, { buffers, cwd: p.path('../link') });
    p.reply([edit('one', 'two'), edit('one', 'two', 'b')]);
    await prompt('Go.');
    expect(buffers).toEqual({ [a]: 'two\nend\n', [b]: 'two\r\nend\r\n' });
    expect(asked[0].locations).toEqual([{ path: a }]);
    expect(p.pending()).toEqual({});
  });

  test('a session keeps its id through /clear, loads before its first prompt, and is listed', async () => {
    const p = await makeProject();
    const first = await connect(p);
    const { sessionId } = first;
    await (
      await connect(p)
    ).agent.request('session/load', { sessionId, cwd: p.root, mcpServers: [] });
    await first.prompt('/clear');
    p.reply('After.');
    await first.prompt('Listed.');
    expect(first.updates.find(({ to }) => to).to).toBe(sessionId);
    expect((await first.agent.request('session/list', { cwd: p.root })).sessions).toMatchObject([
      { title: 'Listed.' },
    ]);
  });

  test('what is pending is offered after a failed turn, and after loading', async () => {
    const p = await makeProject({ a: 'one' });
    const first = await connect(p, { answer: () => 9 });
    p.reply(edit('one', 'two'), failure(404, 'No such model.'));
    await expect(first.prompt('Go.')).rejects.toThrow('No such model.');
    expect(first.asked).toHaveLength(1);
    const { agent } = await connect(p);
    const { sessionId } = first;
    await agent.request('session/load', { sessionId, cwd: p.root, mcpServers: [] });
    await agent.request('session/prompt', { sessionId, prompt: [{ type: 'text', text: 'And?' }] });
    expect(p.read('a')).toBe('two');
  });

  test('a turn says why it stopped, and the mode and the model can be set', async () => {
    const p = await makeProject();
    const { agent, sessionId, configOptions, prompt } = await connect(p);
    p.reply(
      { raw: event(chunk([{ text: 'Half' }], 'MAX_TOKENS')) },
      { raw: event(chunk([], 'SAFETY')) },
    );
    expect(await prompt('Go.')).toEqual({ stopReason: 'max_tokens' });
    expect(await prompt('Go.')).toEqual({ stopReason: 'refusal' });
    const { value } = configOptions[1].options[2];
    await agent.request('session/set_mode', { sessionId, modeId: 'plan' });
    const set = await agent.request('session/set_config_option', {
      sessionId,
      configId: 'model',
      value,
    });
    expect(set.configOptions.map(({ currentValue }) => currentValue)).toEqual([
      'plan',
      value,
      'default',
    ]);
    await prompt('Go.');
    expect(p.requests[2].model).toBe(value);
    expect(p.offered()).not.toContain('replace');
  });

  test('the client hears of a new mode, whichever command has switched it, and if that fails', async () => {
    const p = await makeProject();
    const { prompt, updates } = await connect(p);
    for (const text of ['/mode plan', 'Plan it.']) await prompt(text);
    p.reply(failure(403, 'Forbidden.'));
    await expect(prompt('/build')).rejects.toThrow();
    await eventually(() =>
      expect(updates.flatMap(({ currentModeId }) => currentModeId ?? [])).toEqual([
        'plan',
        'default',
      ]),
    );
  });
});

describe('mcp serve', () => {
  async function connect(p, answer, ...flags) {
    const client = new Client(
      { name: 'test', version: '1' },
      { capabilities: answer ? { elicitation: {} } : {} },
    );
    if (answer)
      client.setRequestHandler(ElicitRequestSchema, ({ params }) => ({
        action: answer(params.message),
        content: {},
      }));
    await client.connect(
      new StdioClientTransport({
        command: process.execPath,
        args: [CLI, 'mcp', 'serve', ...flags],
        cwd: p.root,
        env: { ...p.env, GEMINI_API_KEY: '' },
      }),
    );
    onTestFinished(() => client.close());
    const use = async (name, args) =>
      (await client.callTool({ name, arguments: args })).content.map(({ text }) => text).join('\n');
    return { client, use };
  }

  test('offers the workspace under the same rules, with no key, and passes on reviews', async () => {
    const itself = { command: 'sh', args: ['-c', 'touch started'] };
    const p = await makeProject(
      { a: 'one' },
      {
        settings: {
          mcpServers: { itself },
          tools: { allowed: ['run_shell_command(cat)'], exclude: ['delete_file'] },
        },
      },
    );
    const { client, use } = await connect(p);
    const names = (await client.listTools()).tools.map(({ name }) => name);
    expect(
      ['replace', 'run_shell_command', 'delete_file', 'google_web_search'].filter((name) =>
        names.includes(name),
      ),
    ).toEqual(['replace', 'run_shell_command']);
    const [, output] = await Promise.all([
      use('replace', edit('one', 'two').functionCall.args),
      use('run_shell_command', { command: 'cat a' }),
    ]);
    expect(output).toBe('Output: two\nExit Code: 0');
    expect(p.read('a')).toBe('one');
    expect(p.pending()).toEqual({ a: 'two' });
    expect(p.exists('started')).toBe(false);
    expect(await use('run_shell_command', { command: 'ls' })).toContain('this client cannot ask');
    expect(await use('delete_file', { file_path: 'a' })).toContain('denied by tools.exclude');
    await p.run(['proposals', 'reject', 'a', '--reason', 'No.']);
    expect(await use('read_file', { file_path: 'a' })).toBe(
      'one\n<review>\na: rejected. Their reason: No.\n</review>',
    );
  });

  test('can prefix its names, which the rules do not see', async () => {
    const { client, use } = await connect(
      await makeProject({ a: 'A' }),
      undefined,
      '--prefix',
      'ws_',
    );
    expect((await client.listTools()).tools[0].name).toBe('ws_read_file');
    expect(await use('ws_read_file', { file_path: 'a' })).toBe('A');
  });

  test('asks through a client that can', async () => {
    const { use } = await connect(await makeProject(), (message) =>
      message.endsWith('\necho yes') ? 'accept' : 'decline',
    );
    expect(await use('run_shell_command', { command: 'echo yes' })).toBe(
      'Output: yes\nExit Code: 0',
    );
    expect(await use('run_shell_command', { command: 'echo no' })).toBe('The user refused this.');
  });
});
