import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { isTestFile } from '../proposals/checks/test-files.ts';
import { call } from './support/fake-gemini.ts';
import { eventually, makeProject } from './support/project.ts';
import { startService } from './support/service.ts';

const write = (name, text) =>
  call('run_shell_command', { command: `printf %s '${text}' > ${name}` });
const check = (command, more = {}) => call('run_shell_command', { command, check: true, ...more });
const SECONDS = { seconds: 30 };

/** The code says `old`, and so does its test. The change is made by `calls`, confined. */
async function change(calls, files = {}, options = {}) {
  const p = await makeProject(
    { code: 'old\n', 'tests/a.sh': 'grep old code\n', '.gitignore': 'build\n.env\n', ...files },
    options,
  );
  const session = p.session({ approvalMode: 'confined' });
  p.reply(...calls, 'Done.');
  await session.send('Go.');
  const lastRun = async (...flags) =>
    JSON.parse((await p.run(['proposals', 'list', '--json', ...flags])).stdout)[0].lastRun;
  return { ...p, session, lastRun, test: (...args) => p.run(['proposals', 'test', ...args]) };
}
const FIX = [write('code', 'old new\n'), write('tests/a.sh', 'grep new code\n')];

describe('cross-examining', () => {
  test.each([
    ['old new', 'grep new code', 1, 0, 'the new tests fail without the change.'],
    ['old new', 'grep o code', 0, 0, 'the new tests pass without it too.'],
    ['new', 'true', 0, 1, 'the new tests pass without it too; your tests, unchanged, fail.'],
  ])('the code "%s" with the test "%s"', async (code, script, testsAlone, codeAlone, words) => {
    const p = await change([
      write('code', code),
      write('tests/a.sh', script),
      check('sh tests/a.sh'),
    ]);
    const { code: exitCode, stdout } = await p.test('--cross');
    expect([exitCode, stdout.trim().split('\n').at(-1)]).toEqual([0, `Cross-examined: ${words}`]);
    expect(await p.lastRun()).toEqual({
      command: 'sh tests/a.sh',
      exitCode: 0,
      signal: null,
      testsAlone: { exitCode: testsAlone, signal: null },
      codeAlone: { exitCode: codeAlone, signal: null },
    });
    await p.session.send('And?');
    expect(p.told()).toContain(words);
    await p.session.send('And?');
    expect(p.told()).toBe('And?');
  });

  test.each(['overlay', 'copy'])('no build decides another, with the %s', async (backend) => {
    const build = 'mkdir -p build; [ -e build/code ] || cp code build/code; sh tests/a.sh';
    const p = await change(
      [FIX[0], write('tests/a.sh', 'grep new build/code\n'), check(build)],
      { 'tests/a.sh': 'grep old build/code\n' },
      { env: { GEMINI_EMACS_PREVIEW: backend } },
    );
    expect((await p.test('--cross')).stdout).toContain('the new tests fail without the change.');
    expect((await p.test('--only', 'tests')).code).toBe(1);
    expect((await p.test('--only', 'tests', '--only', 'code')).code).toBe(0);
    expect([p.exists('build'), Object.keys(p.pending())]).toEqual([false, ['code', 'tests/a.sh']]);
    expect(await p.lastRun()).toMatchObject({ exitCode: 0 });
  });

  test('a build that came before the check is made again', async () => {
    const p = await change([
      FIX[0],
      write('tests/a.sh', 'grep new build/code\n'),
      check('mkdir -p build && cp code build/code'),
      check('sh tests/a.sh'),
    ]);
    expect((await p.test('--cross')).stdout).toContain('the new tests fail without the change.');
  });

  test('tests among code cannot be told, and a check of a new file blames no old test', async () => {
    const lib = 'fn a() {}\n#[cfg(test)]\nmod tests {\n}\n';
    const mixed = await change([write('lib.rs', lib.replace('{\n}', '{\nfn b() {}\n}'))], {
      'lib.rs': lib,
    });
    expect((await mixed.test('--cross', 'true')).stdout).toContain(
      'the tests in lib.rs cannot be told from its code.',
    );
    const named = await change([FIX[0], write('tests/fresh.sh', 'grep new code\n')]);
    expect((await named.test('--cross', 'sh tests/fresh.sh')).stdout).toContain(
      'Cross-examined: the new tests fail without the change.',
    );
  });

  test('a failing check is not cross-examined, and a wrong path is named', async () => {
    const p = await change(FIX);
    expect((await p.test('--', 'true', '&&', 'sh', '-c', 'exit 7')).code).toBe(7);
    const words = ['=>', 'a|b', '', 'b\\.c', '#x', "it's", 'f(1)', 'x=1 2'];
    expect((await p.test('--', 'A=1 2', 'printf', '[%s]', ...words)).stdout).toContain(
      words.map((word) => `[${word}]`).join(''),
    );
    expect(await p.test('--cross', 'exit 3')).toMatchObject({ code: 3, stdout: '' });
    expect(await p.test('--only', 'other', 'true')).toMatchObject({
      code: 42,
      stderr: 'other: has no pending proposal.\n',
    });
  });

  test('test files are told by convention, and by the setting', () => {
    const tests = `test/a.js pkg/tests/data.json a_test.go test_a.py src/a.spec.ts src/test/java/A.java
      FooTest.java spec/a_spec.rb a-test.el test-elisp/helper.el __tests__/a.js testdata/x conftest.py`;
    const code =
      'latest.js contest/a.c src/attest.go protest.py lib/testing.js Latest.java specimen.rb';
    expect(tests.split(/\s+/).filter((name) => !isTestFile(name))).toEqual([]);
    expect(code.split(/\s+/).filter((name) => isTestFile(name))).toEqual([]);
    const patterns = ['qa/**', '!spec/**'];
    expect(['qa/a', 'spec/a', 'test/a'].map((name) => isTestFile(name, patterns))).toEqual([
      true,
      false,
      true,
    ]);
  });
});

test('a check runs again in its folder, with its variables and what was installed', async () => {
  const sh = (command) => call('run_shell_command', { command });
  const p = await change([
    ...FIX,
    sh('mkdir build && echo tool > build/tool && echo home > ~/tool'),
    sh('cd tests; export WORD=new MY_TOKEN=secret'),
    check('cat ../build/tool ~/tool && grep $WORD ../code'),
  ]);
  for (const flags of [[], ['--only', 'code']])
    expect(await p.test(...flags)).toMatchObject({ code: 0, stdout: 'tool\nhome\nold new\n' });
  expect(JSON.stringify(p.workspace().spool.runs())).not.toContain('secret');
});

describe('the mark keeps itself true', () => {
  const mark = async (service, name, task?) => (await service.review(name, { task })).lastRun;

  test('after a drop, and what was taken is then known at once', async () => {
    const p = await change([...FIX, check('sh tests/a.sh')]);
    const service = startService(p);
    await service.decide('code', 'reject');
    expect(await mark(service, 'tests/a.sh')).toMatchObject({ stale: true });
    await service.ask('keepChecked', { ...SECONDS, isChoice: true });
    await eventually(async () =>
      expect(await mark(service, 'tests/a.sh')).toMatchObject({ text: 'sh tests/a.sh: exit 1' }),
    );
    await service.decide('tests/a.sh', 'accept');
    const runs = p.workspace().spool.runs().length;
    expect((await service.ask('check', { ...SECONDS, taken: true })).run).toMatchObject({
      exitCode: 1,
    });
    expect(p.workspace().spool.runs().length).toBe(runs);
    expect(p.requests.length).toBe(4);
  });

  test('a newer choice ends an older run, and an accept does not', async () => {
    const script = 'grep -q new code || [ ! -e b ] || sleep 591';
    const p = await change([...FIX, write('b', ''), write('c', ''), check(script)]);
    const service = startService(p);
    const list = () =>
      execFileSync('sh', ['-c', 'pgrep -xf "sleep 591" || true'], { encoding: 'utf8' });
    const choose = async (name, verdict) => {
      await service.decide(name, verdict);
      await service.ask('keepChecked', { ...SECONDS, isChoice: true });
    };
    await choose('code', 'reject');
    await eventually(() => expect(list()).not.toBe(''));
    const pid = list();
    await choose('c', 'accept');
    expect(await mark(service, 'b')).toMatchObject({
      isRunning: true,
      text: expect.stringMatching(/^running/),
    });
    expect(list()).toBe(pid);
    await choose('b', 'reject');
    await eventually(async () =>
      expect((await mark(service, 'tests/a.sh')).text).toMatch(/^grep.*exit 0$/),
    );
    expect(list()).toBe('');
  });

  test("after another task's accept", async () => {
    const p = await change([FIX[1], FIX[0], check('sh tests/a.sh && sh tests/b.sh')], {
      'tests/b.sh': '[ ! -e bad ]',
    });
    p.reply(call('write_file', { file_path: 'bad', content: '' }));
    await p.agent({ task: 'other' }).send('Go.');
    const service = startService(p);
    await service.decide('bad', 'accept', { task: 'other' });
    await service.ask('keepChecked', { ...SECONDS, task: 'other', isChoice: true });
    await eventually(async () =>
      expect((await mark(service, 'code')).text).toMatch(/^sh.*exit 1$/),
    );
  });

  test('"without this hunk?" decides nothing, and leaves the mark', async () => {
    const p = await change([...FIX, check('sh tests/a.sh')]);
    const service = startService(p);
    const { path, digest, hunks } = await service.review('code');
    const choice = { path, digest, verdict: 'reject', lines: hunks[0].spans[0] };
    expect((await service.ask('check', { choice })).run).toMatchObject({ exitCode: 1 });
    expect(await mark(service, 'code')).toMatchObject({ text: 'sh tests/a.sh: exit 0' });
  });

  test.each(['slow', 'network', 'unconfined'])('but waits for a key if it is %s', async (why) => {
    const server = createServer((_, response) => response.end()).listen(0, '127.0.0.1');
    await once(server, 'listening');
    onTestFinished(() => void server.close());
    const { port } = server.address();
    const settings = { geminiEmacs: { confinement: { hosts: [`localhost:${port}`] } } };
    const before = why === 'network' ? `echo >/dev/tcp/127.0.0.1/${port}; sleep 0.3; ` : '';
    const p = await change([...FIX, check(`${before}sh tests/a.sh`)], {}, { settings });
    if (why === 'unconfined')
      await p.tools({ approvalMode: 'yolo' }).sh('sh tests/a.sh', { check: true });
    const service = startService(p);
    const seconds = why === 'slow' ? 0 : 30;
    await service.decide('code', 'reject');
    await service.ask('keepChecked', { seconds, isChoice: true });
    const waits = expect.stringMatching(
      { slow: /took/, network: /network/, unconfined: /not confined/ }[why],
    );
    expect(await service.ask('check', { seconds })).toEqual({ waits });
    expect(await mark(service, 'tests/a.sh')).toMatchObject({ stale: true, waits });
    expect((await service.ask('check', {})).run).toMatchObject({ exitCode: 1, output: '' });
  });
});
