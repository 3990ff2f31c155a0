import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer, request as forward } from 'node:http';
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import { createServer as createSecureServer } from 'node:tls';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { EXIT } from '../base/errors.ts';
import { splitPoint } from '../server/agent/compress.ts';
import { toContents } from '../server/model/gemini/history.ts';
import { shapeHistory } from '../server/model/history.ts';
import { hasToolResults } from '../server/model/messages.ts';
import { findProxy } from '../server/net/proxy.ts';
import { call, chunk, event, failure, KEY, objectionTo } from './support/fake-gemini.ts';
import { defaultCredentials, serve } from './support/http.ts';
import { collect, eventually, fuzz, makeProject, shown } from './support/project.ts';

const raw = (...chunks) => ({ raw: chunks.map(event).join('') });
const list = call('list_directory', { dir_path: '.' });
const ONCE = { settings: { general: { maxAttempts: 1 } } };

describe('requests', () => {
  test('parallel calls are replayed together, with their ids and signatures and without thoughts', async () => {
    const p = await makeProject();
    const calls = ['1', '2'].map((id) => ({ functionCall: { ...list.functionCall, id } }));
    p.reply(
      [{ text: 'Hm.', thought: true }, 'Let me ', 'look.', ...calls],
      raw(chunk([{ text: 'Ok.' }, { text: '', thoughtSignature: 'end' }], 'STOP')),
    );
    const session = p.session();
    await session.send('Go.');
    await session.send('More.');
    const [, first, , second] = p.requests[2].contents;
    expect(first.parts).toEqual([
      { text: 'Let me look.' },
      { ...calls[0], thoughtSignature: 'c2lnbmVk' },
      calls[1],
    ]);
    expect(second.parts).toEqual([{ text: 'Ok.' }, { text: '', thoughtSignature: 'end' }]);
  });

  test('the model comes from the flag, then the variable, then the settings', async () => {
    const p = await makeProject({}, { settings: { model: { name: 'flash-lite' } } });
    await p.run(['-p', 'x']);
    await p.run(['-p', 'x'], { env: { GEMINI_MODEL: 'other' } });
    await p.run(['-p', 'x', '-m', 'pro'], { env: { GEMINI_MODEL: 'other' } });
    expect(p.requests.map(({ model }) => model)).toEqual([
      'gemini-3.5-flash-lite',
      'other',
      'gemini-3.1-pro-preview',
    ]);
  });

  test('Vertex AI is reached with a key', async () => {
    const p = await makeProject();
    const env = {
      GOOGLE_GENAI_USE_VERTEXAI: 'true',
      GOOGLE_API_KEY: KEY,
      GOOGLE_VERTEX_BASE_URL: p.env.GOOGLE_GEMINI_BASE_URL,
      GEMINI_CLI_CUSTOM_HEADERS: 'X-A: 1, 2, X-B: 3',
    };
    expect((await p.run(['-p', 'x'], { env })).stdout).toBe('Done.\n');
    expect(p.requests[0]).toMatchObject({
      url: expect.stringMatching(/^\/v1beta1\/publishers\/google\//),
      headers: { 'x-a': '1, 2', 'x-b': '3' },
    });
  });

  test('Vertex AI is reached with default credentials', async () => {
    const p = await makeProject();
    const env = {
      ...(await defaultCredentials(p)),
      GOOGLE_GENAI_USE_VERTEXAI: 'true',
      GOOGLE_CLOUD_PROJECT: 'mine',
      GOOGLE_VERTEX_BASE_URL: p.env.GOOGLE_GEMINI_BASE_URL,
    };
    expect(await p.run(['-p', 'x'], { env })).toMatchObject({ stdout: 'Done.\n', stderr: '' });
    expect(p.requests[0].url).toContain('/projects/mine/locations/global/');
  });

  test('a proxy in the environment carries the request', async () => {
    const p = await makeProject();
    const http_proxy = await serve(({ request, response, url, body }) => {
      forward(
        p.env.GOOGLE_GEMINI_BASE_URL + url.pathname + url.search,
        { method: 'POST', headers: request.headers },
        (reply) => reply.pipe(response),
      ).end(body);
    });
    const env = { GOOGLE_GEMINI_BASE_URL: 'http://gemini.invalid', http_proxy };
    expect((await p.run(['-p', 'x'], { env })).stdout).toBe('Done.\n');
  });

  test('the real address is reached over TLS, through a tunnel', async () => {
    const p = await makeProject();
    const [host, key, cert] = [
      'generativelanguage.googleapis.com',
      p.path('../key'),
      p.path('../cert'),
    ];
    execFileSync(
      'openssl',
      [
        'req',
        '-x509',
        '-newkey',
        'rsa:2048',
        '-nodes',
        '-subj',
        `/CN=${host}`,
        '-keyout',
        key,
        '-out',
        cert,
      ],
      { stdio: 'ignore' },
    );
    const tunnels = [];
    const relay = (socket, port) => pipeline(socket, connect(port, '127.0.0.1'), socket, () => {});
    // The proxy leads to this, which stands for the real host, in front of the fake endpoint.
    const secure = createSecureServer({ key: p.read(key), cert: p.read(cert) }, (socket) =>
      relay(socket, new URL(p.env.GOOGLE_GEMINI_BASE_URL).port),
    );
    await once(secure.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void secure.close());
    const proxy = createServer().on('connect', ({ url }, socket) => {
      tunnels.push(url);
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      // Node 24 drops a tunnel whose far end answers within the same tick, and we then try again.
      setTimeout(relay, 200, socket, secure.address().port);
    });
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void proxy.close());
    const env = { GOOGLE_GEMINI_BASE_URL: '', HTTPS_PROXY: `127.0.0.1:${proxy.address().port}` };
    expect((await p.run(['-p', 'x'], { env })).stderr).toContain('self-signed certificate');
    expect((await p.run(['-p', 'x'], { env: { ...env, NODE_EXTRA_CA_CERTS: cert } })).stdout).toBe(
      'Done.\n',
    );
    expect(new Set(tunnels)).toEqual(new Set([`${host}:443`]));
  });

  test.each([
    ['', 'http://proxy'],
    ['.example.com', undefined],
    ['ample.com', 'http://proxy'],
    ['other, example.com:443', undefined],
    ['*', undefined],
  ])('NO_PROXY=%s gives %s', (NO_PROXY, expected) => {
    expect(findProxy(new URL('https://api.example.com'), { ALL_PROXY: 'proxy', NO_PROXY })).toBe(
      expected,
    );
  });
});

describe('failures', () => {
  test('a per-minute limit is waited out, visibly', async () => {
    const p = await makeProject();
    p.reply(
      failure(429, 'Slow down.', [{ retryDelay: '0.05s' }]),
      failure(429, 'Please retry in 12.5ms.'),
    );
    const events = await collect(p.agent().sendStream('Go.'));
    expect(events.filter(({ type }) => type === 'retry').map(({ delayMs }) => delayMs)).toEqual([
      50, 12.5,
    ]);
    expect(events.at(-1).reason).toBe('finished');
  });

  test('the wait can be cancelled', async () => {
    const p = await makeProject();
    p.reply(failure(429, 'Slow down.', [{ violations: [{ quotaId: 'RequestsPerMinute' }] }]));
    const turn = new AbortController();
    const seen = [];
    for await (const one of p.agent().sendStream('Go.', { signal: turn.signal })) {
      if (one.type === 'retry') turn.abort();
      seen.push(one.delayMs ?? one.reason);
    }
    expect(seen.slice(-2)).toEqual([60_000, 'cancelled']);
  });

  test('a daily limit stops at once, and the turn is kept', async () => {
    const p = await makeProject();
    p.reply(
      failure(429, 'Quota.', [
        { retryDelay: '1s' },
        { violations: [{ quotaId: 'RequestsPerDayPerProject' }] },
      ]),
    );
    const session = p.session();
    await expect(session.send('First.')).rejects.toThrow('daily quota');
    await session.send('Again.');
    expect(p.requests.length).toBe(2);
    expect(p.told()).toBe('First.\nAgain.');
  });

  test.each([
    ['cut in an event', { raw: `${event(chunk([list]))}data: {"candi` }],
    ['cut between events', raw(chunk([{ text: 'Half' }, list]))],
    ['empty', raw(chunk([], 'STOP'))],
    ['only thoughts', raw(chunk([{ text: 'Hm', thought: true }], 'STOP'))],
    ['a malformed call', raw(chunk([], 'MALFORMED_FUNCTION_CALL'))],
    ['an error in the stream', raw(chunk([{ text: 'Half' }]), failure(503, 'Overloaded.').body)],
    ["a gateway's page", { status: 502, type: 'text/html', body: '<h1>Bad gateway</h1>' }],
    ['silent', { raw: event(chunk([{ text: 'Half' }])), hang: true }],
  ])('a reply that is %s is discarded and asked for again', async (name, reply) => {
    const p = await makeProject(
      {},
      { settings: name === 'silent' && { model: { requestTimeoutMs: 300 } } },
    );
    p.reply(reply);
    const session = p.session();
    expect((await session.send('Go.')).text).toBe('Done.');
    expect(session.transcript.length).toBe(2);
    expect(session.stats.tools.size).toBe(0);
  });

  test('after tool results an empty reply means done, but thoughts alone are retried a few times', async () => {
    const p = await makeProject();
    p.reply(
      list,
      raw(chunk([], 'STOP')),
      list,
      ...Array(4).fill(raw(chunk([{ text: 'Hm', thought: true }], 'STOP'))),
    );
    const session = p.session();
    expect((await session.send('Go.')).reason).toBe('finished');
    await expect(session.send('Go.')).rejects.toThrow('The reply was empty');
    expect(p.requests).toHaveLength(7);
  });

  test.each([
    [raw({ promptFeedback: { blockReason: 'SAFETY' } }), 'blocked the prompt (SAFETY)'],
    [raw(chunk([], 'PROHIBITED_CONTENT')), 'blocked the reply (PROHIBITED_CONTENT)'],
    [{ status: 400, body: [failure(400, 'Bad image.').body] }, '400: Bad image.'],
  ])('what is refused is reported once, and does not spoil later turns', async (reply, message) => {
    const p = await makeProject();
    p.reply(reply);
    const session = p.session();
    await collect(session.runShell('echo Worse.'));
    await expect(session.send('Bad.')).rejects.toThrow(message);
    await session.send('Good.');
    expect(p.requests.length).toBe(2);
    expect(p.told()).toBe('Good.');
  });

  test('a reply that ends early is kept, with the reason, even with no blank line after it', async () => {
    const p = await makeProject({}, ONCE);
    p.reply({ raw: event(chunk([{ text: 'Half' }], 'MAX_TOKENS')).trim() });
    expect(await p.run(['-p', 'Go.'])).toMatchObject({
      stdout: 'Half\n',
      stderr: 'The reply ended early (MAX_TOKENS).\n',
      code: 0,
    });
  });

  test('a gateway that does not stream is understood', async () => {
    const p = await makeProject({}, ONCE);
    p.reply({ raw: JSON.stringify(chunk([{ text: 'Whole.' }], 'STOP'), null, 2) });
    expect((await p.agent().send('Go.')).text).toBe('Whole.');
  });

  test('signatures that another key made are dropped', async () => {
    const p = await makeProject();
    p.reply(raw(chunk([{ ...list, thoughtSignature: 'foreign' }], 'STOP')));
    expect((await p.agent().send('Go.')).text).toBe('Done.');
  });

  test('a missing or wrong key exits with 41', async () => {
    const p = await makeProject();
    expect(await p.run(['-p', 'x'], { env: { GEMINI_API_KEY: '' } })).toMatchObject({
      code: EXIT.auth,
      stderr: expect.stringContaining('Get a key'),
    });
    expect(await p.run(['-p', 'x'], { env: { GEMINI_API_KEY: 'wrong' } })).toMatchObject({
      code: EXIT.auth,
      stderr: expect.stringContaining('not valid'),
    });
  });
});

describe('the loop', () => {
  test('a failing call is stopped at its third repeat, and a sentence said over and over is too', async () => {
    const p = await makeProject({ a: 'x' });
    p.reply(
      ...Array(3).fill(call('replace', { file_path: 'a', old_string: 'x', new_string: 'x' })),
      Array(200).fill('I will fix it now. '),
    );
    const session = p.session();
    await expect(session.send('Go.')).rejects.toThrow('repeating itself');
    await expect(session.send('Go.')).rejects.toThrow('repeating itself');
    expect(p.requests).toHaveLength(4);
  });

  test('a bad prompt that comes in mid-turn costs only itself', async () => {
    const p = await makeProject();
    const waiting = ['read_file missing', 'Also this.'];
    await p.agent().send('Go.', { more: () => waiting.splice(0) });
    expect(p.told()).toBe('Go.\nAlso this.');
  });

  test('the limit on steps exits with 53', async () => {
    const p = await makeProject({}, { settings: { model: { maxSessionTurns: 1 } } });
    p.reply(list);
    expect((await p.run(['-p', 'Go.'])).code).toBe(EXIT.turnLimit);
  });

  test('after an interruption nothing more runs, and the history is valid', async () => {
    const p = await makeProject();
    p.reply([
      call('run_shell_command', { command: 'echo started; sleep 60' }),
      call('write_file', { file_path: 'a', content: '' }),
    ]);
    const [session, turn] = [p.session({ approvalMode: 'yolo' }), new AbortController()];
    for await (const { type } of session.sendStream('Go.', { signal: turn.signal }))
      if (type === 'tool-output') turn.abort();
    expect((await session.send('Next.')).text).toBe('Done.');
    expect(p.results().map(({ error }) => error)).toEqual([
      expect.stringContaining('Stopped by the user'),
      expect.stringContaining('Not run'),
    ]);
    expect(p.pending()).toEqual({});
  });

  const turns = fc.array(
    fc.constantFrom(
      { role: 'user', parts: [{ text: 'u' }] },
      { role: 'model', parts: [{ text: 'm' }] },
      { role: 'model', parts: [] },
      { role: 'model', parts: [list] },
      { role: 'model', parts: [list, list] },
      { role: 'user', parts: [{ functionResponse: { name: 'list_directory', response: {} } }] },
    ),
  );

  test('any record, however it was cut, gives a history that the API accepts', () => {
    fc.assert(
      fc.property(
        turns,
        (record) =>
          void expect(
            objectionTo(
              toContents(shapeHistory([...record, { role: 'user', parts: [{ text: 'x' }] }])),
            ),
          ).toBeUndefined(),
      ),
      fuzz(500),
    );
  });

  test('compression never parts a call from its response', () => {
    fc.assert(
      fc.property(turns, (record) => {
        const history = shapeHistory(record);
        expect(hasToolResults(history[splitPoint(history)])).toBe(false);
      }),
      fuzz(300),
    );
  });
});

describe('conversations', () => {
  test('a long one is compressed in mid-turn, and resumes compressed', async () => {
    const p = await makeProject({}, { settings: { model: { compressionThreshold: 0.001 } } });
    const big = raw({
      ...chunk([{ ...list, thoughtSignature: 'c2lnbmVk' }], 'STOP'),
      usageMetadata: { promptTokenCount: 5000 },
    });
    p.reply('Old answer.', big, 'The gist.');
    const session = p.session();
    await session.send('Old question.');
    expect((await session.send('Go.')).text).toBe('Done.');
    await p.run(['--resume', 'latest', '-p', 'Next.']);
    const history = JSON.stringify(p.requests.at(-1).contents);
    expect(history.includes('The gist.')).toBe(true);
    expect(history.includes('Old answer.')).toBe(false);
    expect(p.results()).toEqual([{ output: 'No entries.' }]);
  });

  test('/compress, /stats, /model and /clear do what they say', async () => {
    const p = await makeProject();
    const session = p.session();
    expect(await shown(session, '/compress')).toContain('too little');
    for (const prompt of ['One.', 'Two.']) await session.send(prompt);
    expect(await shown(session, '/compress')).toContain('Compressed');
    expect(await shown(session, '/stats')).toContain('3 requests (0 failed); tokens: 300 in');
    for (const prompt of ['/model pro', '/clear', 'Fresh.']) await session.send(prompt);
    expect(p.requests.at(-1)).toMatchObject({
      model: 'gemini-3.1-pro-preview',
      contents: [{ parts: [{ text: expect.stringMatching(/^<project>/) }, { text: 'Fresh.' }] }],
    });
  });

  test('one that was killed in a call resumes, and resuming changes nothing', async () => {
    const p = await makeProject();
    p.reply(call('run_shell_command', { command: 'sleep 60' }));
    const first = p.start([
      '--yolo',
      '--session-id',
      'mine',
      '-p',
      'Remember 7.',
      '-o',
      'stream-json',
    ]);
    await first.sees('tool_use');
    first.child.kill('SIGKILL');
    const log = `${p.workspace().project.state}/conversations/mine.jsonl`;
    const saved = `${p.read(log)}{"add":{"role":"us`;
    p.write(log, saved);
    await p.run(['-i', '--resume', 'mine']);
    expect(p.read(log)).toBe(saved);
    for (const prompt of ['And?', 'So?'])
      expect((await p.run(['--resume', 'mine', '-p', prompt])).code).toBe(0);
    expect(JSON.stringify(p.requests.at(-1).contents)).toMatch(
      /Remember 7.*interrupted.*And\?.*So\?/,
    );
    await eventually(async () =>
      expect((await p.run(['--list-sessions'])).stdout).toMatch(/^mine .* Remember 7/),
    );
  });

  test('one that is resumed in the middle of a turn is forked, and neither loses a word', async () => {
    const p = await makeProject();
    await p.run(['--session-id', 'first', '-p', 'Start.']);
    let second;
    p.reply(async () => {
      second = JSON.parse((await p.run(['-r', 'first', '-o', 'json', '-p', 'Task B.'])).stdout);
      return 'About A.';
    }, 'About B.');
    await p.run(['-r', 'first', '-p', 'Task A.']);
    const said = async (id) =>
      JSON.stringify((await p.agent().resumeSession(id)).transcript).match(
        /Start|(Task|About) [AB]/g,
      );
    expect(await said('first')).toEqual(['Start', 'Task A', 'About A']);
    expect(await said(second.session_id)).toEqual(['Start', 'Task A', 'Task B', 'About B']);
  });

  test('one that has gone on elsewhere between two turns is forked, with a warning', async () => {
    const p = await makeProject();
    const session = p.session();
    await session.send('Start.');
    const { id } = session;
    await p.run(['-r', id, '-p', 'Elsewhere.']);
    expect(await shown(session, 'Here.')).toContain(`${id} has gone on elsewhere`);
    const said = async (one) =>
      JSON.stringify((await p.agent().resumeSession(one)).transcript).match(
        /Start|Elsewhere|Here/g,
      );
    expect(await said(id)).toEqual(['Start', 'Elsewhere']);
    expect(await said(session.id)).toEqual(['Start', 'Here']);
  });

  test('format 1 is read, and a later one is refused', async () => {
    const p = await makeProject();
    const log = (version) =>
      `{"version":${version},"title":"t"}\n{"add":{"role":"user","parts":[{"text":"Stored."}]}}\n`;
    for (const version of [1, 2])
      p.write(`${p.workspace().project.state}/conversations/v${version}.jsonl`, log(version));
    await p.run(['-r', 'v1', '-p', 'New.']);
    expect(p.told()).toBe('Stored.\nNew.');
    expect((await p.run(['-r', 'v2', '-p', 'New.'])).stderr).toContain('is in format 2');
  });
});
