import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { resolve } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { EXIT } from '../base/errors.ts';
import { loadConfig } from '../server/config/config.ts';
import { toToolResult } from '../server/mcp/content.ts';
import { acceptableSchema } from '../server/mcp/schema.ts';
import { configuredServers } from '../server/mcp/settings.ts';
import { call } from './support/fake-gemini.ts';
import { freePort } from './support/http.ts';
import { collect, eventually, isAlive, makeProject, SAVED_AS, shown } from './support/project.ts';

const EVERYTHING = resolve('node_modules/@modelcontextprotocol/server-everything/dist/index.js');
const everything = { command: process.execPath, args: [EVERYTHING, 'stdio'] };
const awkward = {
  command: process.execPath,
  args: [resolve('test/support/awkward-server.mjs')],
  trust: true,
};

async function remote(transport, path) {
  const port = await freePort();
  const child = spawn(process.execPath, [EVERYTHING, transport], {
    env: { PORT: String(port) },
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  for (let said = ''; !said.includes(String(port));) said += await once(child.stderr, 'data');
  return `http://127.0.0.1:${port}${path}`;
}

async function start(mcpServers, { options, ...more } = {}) {
  const p = await makeProject({}, { ...more, settings: { mcpServers } });
  const warnings = [];
  const use = p.tools({ onWarning: (text) => warnings.push(text), ...options });
  await (
    await use.session.loaded()
  ).services.servers.settled;
  return { p, use, warnings, session: use.session };
}

describe('a real server', () => {
  test.each([
    ['stdio', async () => everything],
    ['streamable HTTP', async () => ({ httpUrl: await remote('streamableHttp', '/mcp') })],
    ['SSE', async () => ({ url: await remote('sse', '/sse'), type: 'sse' })],
    ['an address with no type', async () => ({ url: await remote('sse', '/sse') })],
  ])('over %s gives tools, media, progress, prompts and resources', async (_name, settings) => {
    const { p, use, session, warnings } = await start({
      all: { ...(await settings()), trust: true },
    });
    expect(await use('mcp_all_get-sum', { a: 2, b: 3 })).toContain('is 5');
    await use('mcp_all_get-tiny-image');
    expect(
      p.requests.at(-1).contents.at(-1).parts[0].functionResponse.parts[0].inlineData.mimeType,
    ).toBe('image/png');
    expect(await use('mcp_all_get-resource-links', { count: 1 })).toMatch(/Link: .* at demo:/);
    expect(await use('mcp_all_get-resource-reference')).toMatch(/demo:.*:\nResource 1/);
    expect(await use('mcp_all_echo', {})).toMatch(/^Error: .*message/s);

    p.reply(call('mcp_all_trigger-long-running-operation', { duration: 0.1, steps: 2 }));
    expect(await collect(session.sendStream('Go.'))).toContainEqual(
      expect.objectContaining({ type: 'tool-output', text: '1 of 2\n' }),
    );
    for (const line of [
      '/args-prompt "New York" NY',
      '/args-prompt --state=NY --city "New York"',
    ]) {
      await session.send(line);
      expect(p.told()).toContain('New York, NY');
    }
    await expect(session.send('/args-prompt')).rejects.toThrow('--city [--state]');
    await session.send('See @all:demo://resource/dynamic/text/7');
    expect(p.told()).toContain('Resource 7');
    expect(warnings).toEqual([]);
  });

  test('gets its own variables and folder, no secrets, and only the tools that are included', async () => {
    const server = {
      ...everything,
      trust: true,
      cwd: '..',
      env: { GIVEN: '$MY_TOKEN' },
      includeTools: ['get-env', 'echo'],
      excludeTools: ['echo'],
    };
    const { p, use, session } = await start(
      { all: server },
      { env: { MY_TOKEN: 'shh', PLAIN: 'seen' } },
    );
    const { GIVEN, PLAIN, MY_TOKEN, GEMINI_API_KEY } = JSON.parse(await use('mcp_all_get-env'));
    expect(GIVEN).toBe('shh');
    expect(PLAIN).toBe('seen');
    expect(MY_TOKEN).toBeUndefined();
    expect(GEMINI_API_KEY).toBeUndefined();
    expect(p.offered().filter((name) => name.startsWith('mcp_'))).toEqual(['mcp_all_get-env']);
    expect(await shown(session, '/mcp')).toMatch(/✓ all: .* - connected\n +Tools: get-env\n/);
    expect(await shown(session, '/tools')).toContain('mcp_all_get-env');
  });

  test('is asked about: once, always this tool, always this server', async () => {
    const [asked, choices] = [[], ['once', 'always', 'server']];
    const approve = (request) => (asked.push(request), { choice: choices.shift() });
    const { use } = await start(
      { all: everything },
      {
        options: {
          approve,
          policies: [{ toolName: 'all__get-env', decision: 'deny', priority: 900 }],
        },
      },
    );
    for (const tool of ['echo', 'echo', 'echo', 'get-sum', 'get-tiny-image'])
      await use(`mcp_all_${tool}`, { message: 'x', a: 1, b: 1 });
    expect(asked.map(({ tool }) => tool)).toEqual([
      'mcp_all_echo',
      'mcp_all_echo',
      'mcp_all_get-sum',
    ]);
    expect(asked[0].question).toContain('works on your real files');
    expect(await use('mcp_all_get-env')).toContain('is denied');
  });
});

describe('an awkward server', () => {
  test('has its pages read, its names and schemas mended, and loses only the bad tool', async () => {
    const { p, use, warnings } = await start({ odd: { ...awkward, useInstructions: true } });
    await use('mcp_odd_grow');
    await eventually(async () => expect(await use('mcp_odd_grown')).toMatch(/^grown/));
    const names = p.offered().filter((name) => name.startsWith('mcp_'));
    expect(names.length).toBe(10);
    expect(Math.max(...names.map((name) => name.length))).toBe(63);
    expect(await use(names.find((name) => name.startsWith('mcp_odd_a_b_')))).toMatch(/^a\/b/);
    expect(warnings[0]).toContain('tool broken of the MCP server odd is left out');
    expect(p.system()).toContain('Be gentle.');
    await use('mcp_odd_sound');
    expect(p.requests.at(-1).contents.at(-1).parts[0].inlineData.mimeType).toBe('audio/wav');
  });

  test.each([
    ['application/xml', 'PK'],
    ['image/svg+xml', 'PK'],
    ['application/x-ndjson', 'PK'],
    ['application/vnd.openxmlformats-officedocument.spreadsheetml.sheet', 'cannot be attached'],
  ])('a blob of the type %s is shown as text only if it is text', (mimeType, output) => {
    const resource = { uri: 'file:///a', mimeType, blob: btoa('PK') };
    expect(toToolResult([{ type: 'resource', resource }]).output).toContain(output);
  });

  test('a schema keeps properties that are named like keywords, and cannot blow up', () => {
    const properties = { $schema: { type: 'string' }, additionalProperties: { type: 'boolean' } };
    expect(acceptableSchema({ $schema: 'x', additionalProperties: false, properties })).toEqual({
      type: 'object',
      properties,
    });
    const $defs = Array.from({ length: 30 }, (_, i) =>
      i === 29 ? {} : { anyOf: [{ $ref: `#/$defs/${i + 1}` }, { $ref: `#/$defs/${i + 1}` }] },
    );
    expect(() => acceptableSchema({ $defs, properties: { a: { $ref: '#/$defs/0' } } })).toThrow(
      'too large',
    );
  });

  test.each([
    ['die', /exited with 3[^]*Out of cheese/],
    ['flood', /flooded its output/],
  ])(
    'that does %s is reported and can be restarted, while the others carry on',
    async (tool, report) => {
      const { use, session } = await start({ odd: awkward, other: awkward });
      expect(await use(`mcp_odd_${tool}`)).toMatch(report);
      expect(await use('mcp_other_tree')).toMatch(/^tree/);
      expect(await shown(session, '/mcp restart odd')).toContain('✓ odd');
    },
  );

  test('hears of a cancellation, and is held to its timeout', async () => {
    const { p, use, session } = await start({ odd: { ...awkward, timeout: 50_000 } });
    const turn = new AbortController();
    p.reply(call('mcp_odd_wait'));
    const sent = session.send('Go.', { signal: turn.signal });
    await eventually(() => expect(p.exists('waiting')).toBe(true));
    turn.abort();
    await sent;
    await eventually(() => expect(p.exists('cancelled')).toBe(true));
    // The same limit holds for connecting, so it can be short only once the server is up.
    const [{ settings }] = (await session.loaded()).services.servers.connections;
    expect(settings.timeout).toBe(50_000);
    settings.timeout = 20;
    expect(await use('mcp_odd_wait')).toContain('timed out');
  });

  test('that never answers holds up no prompt, and none outlives a killed agent', async () => {
    const mcpServers = {
      silent: { command: 'sh', args: ['-c', 'sleep 300 & echo $! > pid; wait'] },
      missing: { command: 'no-such-program' },
    };
    const p = await makeProject({}, { settings: { mcpServers } });
    const shell = p.start(['-i', 'Go.']);
    for (const text of ['Done.', 'servers connect: silent', 'missing is not running'])
      await shell.sees(text);
    shell.child.kill('SIGKILL');
    await eventually(() => expect(isAlive(p.read('pid').trim())).toBe(false));
  });
});

describe('which servers run', () => {
  const inForce = async (files) => {
    const p = await makeProject(files);
    const all = configuredServers(
      loadConfig({ cwd: p.root, env: p.env }, () => {}),
      [],
    );
    return Object.fromEntries(
      all.map(({ name, settings, blockedBy }) => [name, blockedBy ?? settings]),
    );
  };
  const [USER, SYSTEM] = ['~/.gemini/settings.json', '../etc/settings.json'];
  const local = {
    command: 'mine',
    args: ['x'],
    env: { A: 'b' },
    cwd: '.',
    timeout: 5,
    trust: true,
    includeTools: ['own'],
  };

  test("the system's definition and lists win, and without a list users may add their own", async () => {
    const user = {
      mcpServers: { corp: local, mine: local, off: local },
      mcp: { excluded: ['OFF'] },
    };
    const mcpServers = { corp: { command: 'corp' } };
    expect(await inForce({ [USER]: user, [SYSTEM]: { mcpServers } })).toEqual({
      corp: { command: 'corp' },
      mine: local,
      off: 'mcp.excluded',
    });
    expect(
      await inForce({ [USER]: user, [SYSTEM]: { mcpServers, mcp: { allowed: ['corp'] } } }),
    ).toMatchObject({ mine: 'mcp.allowed' });
    expect(
      await inForce({
        [USER]: user,
        '~/.gemini/mcp-server-enablement.json': { mine: { enabled: false } },
      }),
    ).toMatchObject({ mine: 'mcp-server-enablement.json' });
  });

  test.each([5, 'x'])(
    "a project's entry with the args %s leaves the user's in force",
    async (args) => {
      const p = await makeProject({
        [USER]: { mcpServers: { a: { command: 'mine' } } },
        '.gemini/settings.json': { mcpServers: { a: { command: 'broken', args } } },
      });
      const config = loadConfig({ cwd: p.root, env: p.env, trust: true }, () => {});
      expect(configuredServers(config, [])).toMatchObject([
        { settings: { command: 'mine' }, target: 'mine (stdio)' },
      ]);
    },
  );

  test('an entry for our own mcp serve is left to other agents', async () => {
    const mcpServers = { emacs: { command: 'gemini-emacs', args: ['mcp', 'serve'] } };
    expect(await inForce({ [USER]: { mcpServers } })).toEqual({
      emacs: 'being gemini-emacs itself',
    });
  });

  test("the administrator's allow-list merges by its rules", async () => {
    const [a, b] = [
      { url: 'http://localhost/a', type: 'sse', excludeTools: ['x'] },
      { url: 'http://localhost/b', type: 'http', trust: true },
    ];
    const user = { mcpServers: { a: local, b: local, c: local } };
    const expected = {
      a: { ...a, timeout: 5 },
      b: { ...b, timeout: 5, includeTools: ['own'] },
      c: 'admin.mcp.config',
    };
    for (const config of [{ a, b, unused: a }, { mcpServers: { a, b } }]) {
      expect(await inForce({ [USER]: user, [SYSTEM]: { admin: { mcp: { config } } } })).toEqual(
        expected,
      );
    }
    expect(
      (await inForce({ [USER]: user, [SYSTEM]: { admin: { mcp: { config: {} } } } })).c,
    ).toEqual(local);
    expect(
      (
        await inForce({
          [USER]: { ...user, admin: { mcp: { enabled: true } } },
          [SYSTEM]: { admin: { mcp: { enabled: false } } },
        })
      ).c,
    ).toBe('admin.mcp.enabled');
    expect((await inForce({ [USER]: { ...user, admin: { mcp: { enabled: false } } } })).c).toEqual(
      local,
    );
  });
});

describe('mcp add, list and remove', () => {
  test.each(Object.keys(SAVED_AS))(
    'leave a file saved as %s as it was, comments and variables too',
    async (form) => {
      const text =
        '{\n  // Mine.\n  "mcpServers": {\n    // The old one.\n    "old": {\n      "command": "$SECRET"\n    } // Keep.\n  }\n}\n';
      const p = await makeProject(
        { '.gemini/settings.json': SAVED_AS[form](text) },
        { env: { SECRET: 'expanded' } },
      );
      await p.run([
        'mcp',
        'add',
        '-e',
        'A=$SECRET=1',
        'new',
        'python',
        'server.py',
        '--',
        '--port',
        '1',
      ]);
      expect(
        loadConfig({ cwd: p.root, env: { ...p.env, SECRET: 'later' } }, () => {}).settings
          .mcpServers.new,
      ).toEqual({ command: 'python', args: ['server.py', '--port', '1'], env: { A: 'later=1' } });
      await p.run(['mcp', 'remove', 'new']);
      expect(p.read('.gemini/settings.json', null)).toEqual(SAVED_AS[form](text));
      await p.run(['mcp', 'remove', 'old']);
      expect(p.read('.gemini/settings.json', null)).toEqual(
        SAVED_AS[form](
          '{\n  // Mine.\n  "mcpServers": {\n    // The old one.\n     // Keep.\n  }\n}\n',
        ),
      );
    },
  );

  test('add says that it replaced an entry, or that the folder must be trusted', async () => {
    const p = await makeProject({}, { trusted: false });
    const add = (...flags) => p.run(['mcp', 'add', ...flags, 'x', './none']);
    expect((await add('-s', 'user')).stderr).toBe('');
    expect(await add()).toMatchObject({
      stdout: expect.not.stringContaining('earlier'),
      stderr: expect.stringContaining('only once you trust'),
    });
    expect((await add()).stdout).toContain('in place of its earlier entry');
  });

  test('list says how each connects, and a broken file is never rewritten', async () => {
    const p = await makeProject();
    const url = `http://127.0.0.1:${await freePort()}/sse`;
    await p.run(['mcp', 'add', '-s', 'user', 'good', everything.command, ...everything.args]);
    await p.run([
      'mcp',
      'add',
      '--transport',
      'sse',
      '--header',
      'Authorization: Bearer abc',
      'down',
      url,
    ]);
    expect(JSON.parse(p.read('.gemini/settings.json')).mcpServers.down).toEqual({
      url,
      type: 'sse',
      headers: { Authorization: 'Bearer abc' },
    });
    expect((await p.run(['mcp', 'list'])).stdout).toMatch(
      /✓ good: .*\(stdio\) - connected\n✗ down: .*\(sse\) - disconnected\n.*ECONNREFUSED/,
    );
    p.write('.gemini/settings.json', '{ oops');
    expect((await p.run(['mcp', 'add', 'x', 'y'])).code).toBe(EXIT.config);
    expect(p.read('.gemini/settings.json')).toBe('{ oops');
  });
});
