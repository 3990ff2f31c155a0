import { execFileSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, readFileSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import { createServer as createSecureServer } from 'node:tls';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createFetch } from '../server/net/http.ts';
import { possiblePaths } from '../server/prompt/mentions.ts';
import { fuzz, makeProject, shown } from './support/project.ts';

describe("other agents' context files", () => {
  test('load by default, and a copy only once', async () => {
    const p = await makeProject({
      'GEMINI.md': 'OWN',
      'AGENTS.md': '# AGENTS.md\n\nSHARED\n详见@more.md。\n',
      'CLAUDE.md': '# CLAUDE.md\r\n\r\nSHARED\r\n详见@more.md。',
      'more.md': 'MORE',
    });
    await p.session().send('Go.');
    expect(p.system().match(/^[A-Z]+$/gm)).toEqual(['OWN', 'SHARED', 'MORE']);
  });

  test('that are alike still apply to each folder, with its own imports', async () => {
    const p = await makeProject({
      'a/CLAUDE.md': 'SAME',
      'b/CLAUDE.md': 'SAME',
      'a/AGENTS.md': '@rules',
      'b/AGENTS.md': '@rules',
      'a/rules': 'FIRST',
      'b/rules': 'SECOND',
    });
    const use = p.tools();
    expect(await use('list_directory', { dir_path: 'a' })).toMatch(/FIRST.*SAME/s);
    expect(await use('list_directory', { dir_path: 'b' })).toMatch(
      /SECOND.*the same as \S+a\/CLAUDE/s,
    );
  });

  test('are not read in an untrusted folder, and never get a memory', async () => {
    const p = await makeProject(
      { 'AGENTS.md': 'THEIRS', '~/.gemini/AGENTS.md': 'MINE' },
      { trusted: false },
    );
    const session = p.session();
    await session.send('/memory add A fact.');
    await session.send('Go.');
    expect(p.system().match(/^[A-Z]+$/gm)).toEqual(['MINE']);
    expect(p.read('~/.gemini/GEMINI.md')).toContain('A fact.');
  });
});

describe('a mention in text without spaces', () => {
  test.each([
    ['请看@a.js然后修改', ['a.js']],
    ['比较@a.js和@文档.md，再看＠a.js。', ['a.js', '文档.md']],
    ['「@文档.md」を見て', ['文档.md']],
    ['@a.js를 보세요', ['a.js']],
    [`@a.js${'很长'.repeat(200)}`, ['a.js']],
    ['看@图@2x.txt吧', ['图@2x.txt']],
    ['看@src/没有.js，写信给ann@a.js或@a.json', []],
  ])('%#: attaches what it names', async (prompt, names) => {
    const p = await makeProject({ 'a.js': 'a', '文档.md': 'b', '图@2x.txt': 'c', 'src/d': 'd' });
    const lines = (await shown(p.session(), prompt)).split('\n').filter(Boolean);
    expect(lines.map((line) => /^Attached (\S+)/.exec(line)?.[1])).toEqual(names);
  });

  test('may end before any such text', () => {
    const words = fc.string({ unit: fc.constantFrom(...'看をー，。）a.'), maxLength: 20 });
    fc.assert(
      fc.property(words, fc.constantFrom(...'看をカ，）'), words, (name, next, rest) => {
        expect(possiblePaths(`${name}x${next}${rest}`)).toContain(`${name}x`);
      }),
      fuzz(200),
    );
  });
});

describe("a company's certificate authority", () => {
  async function secureSite() {
    const p = await makeProject({ 'certs/junk': 'No certificate.' });
    const options = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=site -keyout key -out certs/ca';
    const names = 'subjectAltName=IP:127.0.0.1,DNS:site.invalid';
    execFileSync('openssl', [...options.split(' '), '-addext', names], {
      cwd: p.root,
      stdio: 'ignore',
    });
    p.write('ca.der', new X509Certificate(p.read('certs/ca')).raw);
    const listen = async (server) => {
      await once(server.listen(0, '127.0.0.1'), 'listening');
      onTestFinished(() => void server.close());
      return server.address().port;
    };
    const relay = (socket, port) => pipeline(socket, connect(port, '127.0.0.1'), socket, () => {});
    const plain = await listen(createServer((_request, response) => response.end('reached')));
    const port = await listen(
      createSecureServer({ key: p.read('key'), cert: p.read('certs/ca') }, (socket) =>
        relay(socket, plain),
      ),
    );
    const proxy = await listen(
      createServer().on('connect', (_request, socket) =>
        socket.write('HTTP/1.1 200 OK\r\n\r\n', () => relay(socket, port)),
      ),
    );
    const get = async (env, host = `127.0.0.1:${port}`) =>
      (await createFetch(env, 0)(`https://${host}`)).text();
    return { p, get, proxy };
  }

  test('is trusted however it is named, also through a proxy, and only by who names it', async () => {
    const { p, get, proxy } = await secureSite();
    const SSL_CERT_FILE = p.path('certs/ca');
    for (const env of [
      { SSL_CERT_FILE },
      { SSL_CERT_DIR: p.path('certs') },
      { REQUESTS_CA_BUNDLE: p.path('ca.der') },
    ])
      expect(await get(env)).toBe('reached');
    expect(await get({ SSL_CERT_FILE, HTTPS_PROXY: `127.0.0.1:${proxy}` }, 'site.invalid')).toBe(
      'reached',
    );
    await expect(get({})).rejects.toThrow(/self-signed.*set SSL_CERT_FILE/);
    for (const path of [p.path('certs/junk'), p.path('missing')])
      await expect(get({ SSL_CERT_FILE: path })).rejects.toThrow(`SSL_CERT_FILE names ${path}`);
  });
});

test.each(['18.20.4', '20.11.1'])('Node %s is told the version that is needed', async (version) => {
  const p = await makeProject({
    'old.cjs': `Object.defineProperty(process.versions, 'node', { value: '${version}' });`,
  });
  const { code, stderr } = await p.run(['--version'], {
    env: { NODE_OPTIONS: `--require ${p.path('old.cjs')}` },
  });
  const needed = JSON.parse(readFileSync('package.json', 'utf8')).engines.node.slice(2);
  expect([code, stderr]).toEqual([1, expect.stringContaining(`needs Node ${needed} or later`)]);
});

describe('a home folder that cannot hold the state', () => {
  // Root ignores a folder's mode, but nobody can make a folder in a file.
  async function withoutHome() {
    const p = await makeProject({ '~/.local': '', '../tmp/other': '' });
    p.env.TMPDIR = p.path('../tmp');
    return { p, spare: p.path(`../tmp/gemini-emacs-state-${process.getuid()}`) };
  }

  test('gives way to a temporary folder, with a warning', async () => {
    const { p, spare } = await withoutHome();
    const use = p.tools();
    expect(await shown(use.session, 'Go.')).toMatch(new RegExp(`${spare}.*XDG_STATE_HOME`));
    await use('write_file', { file_path: 'a', content: 'new' });
    expect(p.pending()).toEqual({ a: 'new' });
  });

  test.each(['a link', 'open to others'])('is named if that folder is %s', async (fault) => {
    const { p, spare } = await withoutHome();
    if (fault === 'a link') symlinkSync(p.home, spare);
    else p.write(`${spare}/a`, '');
    chmodSync(spare, fault === 'a link' ? 0o700 : 0o777);
    const { code, stderr } = await p.run(['-p', 'Go.']);
    expect([code, stderr]).toEqual([52, expect.stringMatching(`${p.home}.*XDG_STATE_HOME`)]);
  });
});

test('a thinking level may have capitals', async () => {
  const p = await makeProject({}, { settings: { geminiEmacs: { thinking: 'Low' } } });
  await p.session().send('Go.');
  expect(JSON.stringify(p.requests[0].generationConfig)).toMatch(/"low"/i);
});

test('the model is told how to get a line that was cut', async () => {
  const use = (await makeProject({ a: `Title\n${'word '.repeat(1000)}END\n` })).tools();
  expect(await use('read_file', { file_path: 'a' })).toContain('as both start_line and end_line');
  expect(await use('read_file', { file_path: 'a', start_line: 2, end_line: 2 })).toContain('END');
});
