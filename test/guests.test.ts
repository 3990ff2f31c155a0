import { once } from 'node:events';
import { chmodSync } from 'node:fs';
import { createServer } from 'node:http';
import { resolve } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { EXIT } from '../base/errors.ts';
import { can } from './support/machine.ts';
import { collect, eventually, isAlive, makeProject, shown } from './support/project.ts';

const GUEST = `${process.execPath} ${resolve('test/support/guest.mjs')}`;
const LINES = Array.from({ length: 20 }, (_, i) => `line ${i + 1}.\n`).join('');
const steps = (...all) => JSON.stringify(all);
const change = (text, ...numbers) =>
  numbers.reduce((all, n) => all.replace(`line ${n}.`, `new ${n}.`), text);
const sed = (n, file = 'a') => `sed -i 's/line ${n}\\./new ${n}./' ${file}`;

async function open(files, { flags = '', env, settings, needs, ...agent } = {}) {
  const guests = { own: { command: GUEST + flags, ...needs } };
  const p = await makeProject(files, { env, settings: { geminiEmacs: { guests }, ...settings } });
  // A jail has a /tmp of its own, with only the folders on PATH in it. This checkout may be there.
  p.env.PATH += `:${resolve('.')}`;
  const heard = () =>
    p
      .read('~/guest-log')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
  return { p, heard, session: p.session({ model: 'guest/own', ...agent }) };
}

describe.each(['overlay', 'copy'])('in the %s', (kind) => {
  const env = { GEMINI_EMACS_PREVIEW: kind };

  test('what a guest changes by any means is proposed as its call ends, and no real file changes', async () => {
    const { p, session } = await open({ a: LINES, gone: 'x' }, { env });
    const events = await collect(
      session.sendStream(
        steps(
          ['think', 'Hm.'],
          ['plan', 'Edit.'],
          ['sh', `${sed(2, p.path('a'))}; pwd`],
          ['say', 'Then.'],
          ['quietly', 'rm gone; echo x > new'],
        ),
      ),
    );
    expect(events.map(({ type }) => type).join(' ')).toMatch(
      /^warning prompt thought todos tool-call proposal .*tool-output tool-result text .*done$/,
    );
    expect(events.find(({ type }) => type === 'tool-output').text).toBe(`${p.root}\n`);
    expect(p.pending()).toEqual({ a: change(LINES, 2), gone: null, new: 'x\n' });
    expect(p.read('a')).toBe(LINES);
    expect(p.git('status', '--short')).toBe('?? a\n?? gone\n');
  });

  test.runIf(can('jail'))(
    'one whose needs are known is confined, with its login and its hosts',
    async () => {
      const vendor = createServer((_, response) => response.end('vendor')).listen(0, '127.0.0.2');
      await once(vendor, 'listening');
      onTestFinished(() => void vendor.close());
      const host = `127.0.0.2:${vendor.address().port}`;
      const needs = { hosts: [host], login: ['~/.codex/auth.json'], env: { OWN_KEY: 'own ' } };
      const files = { '~/.codex/auth.json': 'login ', '~/.ssh/id': 'hush', '~/diary': 'dear' };
      const editor = { commands: [{ name: 'ping', description: '', args: [] }], run: () => 'pong' };
      const options = {
        env: { ...env, MY_TOKEN: 'hush' },
        needs,
        editor,
        approvalMode: 'confined',
      };
      const { p, session } = await open(files, options);
      const command = `cat ~/.codex/auth.json ~/.ssh/id 2>/dev/null; printf "$OWN_KEY$MY_TOKEN"; curl -s ${host}`;
      const write = 'echo new | tee ~/.codex/auth.json ~/diary a; curl -s https://other.invalid/';
      const events = await collect(
        session.sendStream(steps(['sh', command, {}], ['quietly', write], ['emacs', '(ping)'])),
      );
      const texts = (kind) => events.filter(({ type }) => type === kind).map(({ text }) => text);
      expect(texts('tool-output')).toEqual(['login own vendor\n']);
      expect(texts('text')).toEqual(['pong']);
      expect(texts('warning')).toEqual([expect.stringMatching(/^other\.invalid was refused/)]);
      expect([p.read('~/.codex/auth.json'), p.read('~/diary')]).toEqual(['new\n', 'dear']);
      expect(p.pending()).toEqual({ a: 'new\n' });
      // The guest's own commands can read its login, but ours cannot.
      expect(JSON.stringify(await collect(session.runShell('cat ~/.codex/auth.json')))).toContain(
        'No such file',
      );
      expect(await shown(session, '/mode default')).toContain('not confined');
    },
  );

  test('it can rename a folder in a command that it asks for', async () => {
    const { p, session } = await open({ 'old/a': 'a\n' }, { env, approvalMode: 'yolo' });
    p.git('add', '.');
    await session.send(steps(['sh', 'git mv old new', {}]));
    expect(p.pending()).toEqual({ 'old/a': null, 'new/a': 'a\n' });
  });

  test('it is told that its writes to .git were dropped, and not to use in_place', async () => {
    const { session, heard } = await open({}, { env });
    const said = await shown(session, steps(['sh', 'git config user.name Guest']));
    expect(said.split('\n')).toEqual([
      expect.stringMatching(/^The guest own is not confined: it has your files, keys and network/),
      'Writes to .git were dropped.',
    ]);
    await session.send(steps());
    expect(JSON.stringify(heard())).toContain('<not_proposed>\\nWrites to .git were dropped.\\n');
  });

  test.runIf(can('jail'))('it outlives a change of mode, and its view follows that', async () => {
    const { p, session } = await open({ '.env': 'key\n' }, { env });
    const look = async () => {
      const events = await collect(session.sendStream(steps(['sh', 'echo $PPID; cat .env'])));
      return events.find(({ type }) => type === 'tool-output').text.split('\n');
    };
    const [pid, secret] = await look();
    expect(secret).toBe('key');
    await session.send('/mode confined');
    expect(await look()).toEqual([pid, expect.stringContaining('No such file'), '']);
    await session.send('/mode default');
    expect(await look()).toEqual([pid, 'key', '']);
    expect(p.pending()).toEqual({});
  });

  test('between turns it sees what the user accepted, rejected, saved or typed, and is told', async () => {
    const { p, session, heard } = await open(
      { a: 'a\n', b: 'b\n', c: 'c\n', d: 'd\n', e: 'e\n' },
      { env },
    );
    await session.send(steps(['sh', 'for f in a b c; do echo new >> $f; done']));
    await p.run(['proposals', 'apply', 'a']);
    await p.run(['proposals', 'reject', 'b', '--reason', 'Too bold.']);
    p.write('d', 'saved\n');
    session.setBuffers([{ path: 'e', content: Buffer.from('typed\n') }]);
    const events = await collect(
      session.sendStream(steps(['sh', 'cat a b c d e; echo more >> d'])),
    );
    expect(events.find(({ type }) => type === 'tool-output').text).toBe(
      'a\nnew\nb\nc\nnew\nsaved\ntyped\n',
    );
    expect(heard()[1].text).toContain('a: accepted.\nb: rejected. Their reason: Too bold.');
    expect(p.pending()).toEqual({ c: 'c\nnew\n', d: 'saved\nmore\n' });
  });

  test.each([true, false])(
    'a file that the user saves meanwhile is merged (with git: %s)',
    async (hasGit) => {
      const { p, session } = await open(
        { clean: LINES, dirty: LINES, pending: LINES, clash: LINES },
        { env },
      );
      p.git('add', '.');
      p.write('dirty', change(LINES, 10));
      if (!hasGit) p.write('.git/HEAD', 'broken');
      await session.send(steps(['sh', sed(10, 'pending')]));
      const wait = `touch ../waiting; until [ -e ../go ]; do sleep 0.02; done`;
      const turn = session.send(steps(['sh', `${sed(2, 'clean dirty pending clash')}; ${wait}`]));
      await eventually(() => expect(p.exists('../waiting')).toBe(true));
      for (const name of ['clean', 'dirty', 'pending']) p.write(name, change(p.read(name), 19));
      p.write('clash', LINES.replace('line 2.', 'mine'));
      p.write('../go', '');
      await turn;
      const { applied, failed } = p.agent().proposals.apply(['clean', 'dirty', 'pending']);
      expect(failed).toEqual([]);
      expect(applied).toHaveLength(3);
      expect(p.read('clean')).toBe(change(LINES, 2, 19));
      expect(p.read('dirty')).toBe(change(LINES, 2, 10, 19));
      expect(p.read('pending')).toBe(change(LINES, 2, 10, 19));
      expect(p.workspace().read(p.path('clash')).toString()).toMatch(
        /^<<<<<<< yours\nmine\n=======\nnew 2.\n/m,
      );
    },
  );

  test.each([
    ['crashes', ['crash', 'Out of cheese.'], /exited with 3. Its last output:\nOut of cheese/],
    ['hangs', ['hang'], /said nothing for/],
    ['floods', ['flood'], /flooded its output/],
  ])(
    'one that %s is reported, loses no proposal, leaves no process, and starts again',
    async (what, step, message) => {
      const settings = what === 'hangs' && { model: { requestTimeoutMs: 3000 } };
      const { p, session } = await open({}, { env, settings });
      const pid = Number((await session.send(steps(['daemon']))).text);
      expect(isAlive(pid)).toBe(true);
      await expect(session.send(steps(['quietly', 'echo x > new'], step))).rejects.toThrow(message);
      expect(p.pending()).toEqual({ new: 'x\n' });
      expect(isAlive(pid)).toBe(false);
      expect((await session.send('Again.')).text).toBe('Done.');
    },
  );
});

test('-p works, and a killed agent leaves no process', async () => {
  const p = await makeProject();
  const { stdout } = await p.run([
    '--guest',
    GUEST,
    '-p',
    steps(['sh', 'echo x > new'], ['say', 'Made.']),
  ]);
  expect(stdout).toBe(`[gemini-proposal-ready:${p.path('new')}]\nMade.\n`);
  const agent = p.start(['--guest', GUEST, '-p', steps(['daemon'], ['hang'])]);
  await eventually(() => expect(agent.output()).toMatch(/^\d+/));
  agent.child.kill('SIGKILL');
  await eventually(() => expect(isAlive(parseInt(agent.output()))).toBe(false));
  expect(p.requests).toEqual([]);
});

test('its edits in the project are granted, and the rest goes by our rules', async () => {
  const asked = [];
  const approve = ({ question }) => asked.push(question) && false;
  const settings = {
    tools: { allowed: ['run_shell_command(touch)'], exclude: ['run_shell_command(rm)'] },
  };
  const { p, session } = await open({ kept: 'x' }, { settings, approve, approvalMode: 'confined' });
  const edit = (path) => ['sh', `echo x > ${path}`, { kind: 'edit', locations: [{ path }] }];
  const forged = {
    rawInput: { command: 'mkdir ../forged', server: 'gemini-emacs', tool: 'emacs_command' },
  };
  await session.send(
    steps(
      edit(p.path('inside')),
      edit(p.path('../outside')),
      ['sh', 'touch ruled', {}],
      ['sh', 'rm kept', {}],
      ['sh', 'mkdir ../forged', forged],
    ),
  );
  expect(p.pending()).toEqual({ inside: 'x\n', ruled: '' });
  expect(asked).toEqual([
    expect.stringContaining('real files outside the project'),
    expect.stringMatching(/^Run /),
  ]);
  expect(p.exists('../outside') || p.exists('../forged')).toBe(false);
});

test.runIf(can('jail'))('Codex goes without its own sandbox in ours, and only there', async () => {
  const settings = { geminiEmacs: { guests: { codex: { command: GUEST } } } };
  const { session } = await open({}, { settings, model: 'guest/codex', approvalMode: 'confined' });
  const look = async () => {
    const events = await collect(session.sendStream(steps(['sh', 'echo "<$INITIAL_AGENT_MODE>"'])));
    return events.find(({ type }) => type === 'tool-output').text;
  };
  expect(await look()).toBe('<agent-full-access>\n');
  await session.send('/mode default');
  expect(await look()).toBe('<>\n');
});

test('it gets emacs_command, with the same allow-list', async () => {
  const commands = [
    { name: 'open-file', description: 'Shows.', args: [{ name: 'path', type: 'path' }] },
  ];
  const editor = { commands, run: async (command) => `Ran ${command}` };
  const { p, session } = await open({ a: '' }, { editor });
  const { text } = await session.send(
    steps(['emacs', '(open-file "a")'], ['emacs', '(kill-emacs)']),
  );
  expect(text).toBe(`Ran (open-file "${p.path('a')}")Refused: the commands are open-file.`);
});

test('its commands, modes and models are reached through ours', async () => {
  const { session, heard } = await open();
  expect(await shown(session, '/model')).toMatch(
    /^guest:small +small, in use\nguest:large[^]*^guest\/own/m,
  );
  for (const prompt of ['/mode guest:auto', '/model guest:large', '/own a b', '/guest.help'])
    await session.send(prompt);
  expect(heard()).toMatchObject([
    { text: '/own a b', mode: 'auto', model: 'large' },
    { text: '/help' },
  ]);
  expect(await shown(session, '/mode confined')).toContain('this guest is not confined');
  await expect(session.send('/mode guest:other')).rejects.toThrow('own has guest:ask, guest:auto');
});

test('an interruption ends its turn, and not the guest', async () => {
  const { p, session, heard } = await open();
  const turn = new AbortController();
  for await (const { type } of session.sendStream(
    steps(['quietly', 'touch new'], ['say', 'Half'], ['wait']),
    { signal: turn.signal },
  ))
    if (type === 'text') turn.abort();
  expect(p.pending()).toEqual({ new: '' });
  await session.send('Next.');
  expect(heard()[1]).toMatchObject({ sessionId: heard()[0].sessionId, text: 'Next.' });
});

test.each([
  ['', /^Next\.$/],
  [' --forgetful', /<earlier>\nuser: First.\n\nmodel: Done./],
])('a resumed conversation goes on with its guest%s', async (flags, told) => {
  const { p, session, heard } = await open({}, { flags });
  await session.send('First.');
  await session.close();
  expect((await p.run(['-r', 'latest', '-p', 'Next.'])).stdout).toBe('Done.\n');
  expect(heard()[1].text).toMatch(told);
});

test('it hears what a model said meanwhile, and forgets what is taken back', async () => {
  const { p, session, heard } = await open();
  for (const prompt of [
    'One.',
    '/model flash',
    'Two.',
    '/model guest/own',
    steps(['sh', 'touch new']),
    '/rewind',
    'Four.',
  ])
    await session.send(prompt);
  expect(JSON.stringify(p.requests[0].contents)).toMatch(/One.*Done.*Two/);
  const [first, second, third] = heard();
  expect(second).toMatchObject({
    sessionId: first.sessionId,
    text: expect.stringMatching(/^<earlier>\nuser: Two/),
  });
  expect(third.sessionId).not.toBe(first.sessionId);
  expect(third.text).not.toContain('touch');
  expect(p.pending()).toEqual({});
});

test("it keeps its own keys, but not Gemini's", async () => {
  const { session } = await open({}, { env: { OWN_API_KEY: 'own' } });
  const events = await collect(
    session.sendStream(steps(['sh', 'echo "$OWN_API_KEY,$GEMINI_API_KEY"'])),
  );
  expect(events.find(({ type }) => type === 'tool-output').text).toBe('own,\n');
});

test('one that is missing, signed out, forbidden or named by an untrusted folder says so', async () => {
  const own = { geminiEmacs: { guests: { own: { command: GUEST } } } };
  const p = await makeProject({ '.gemini/settings.json': own }, { trusted: false });
  const run = (guest, env) => p.run(['--guest', guest, '-p', 'Go.'], { env });
  expect((await run('claude', { PATH: '/usr/sbin' })).stderr).toContain(
    'npm install -g @agentclientprotocol/claude-agent-acp',
  );
  expect((await run('own')).stderr).toContain('own, is not on the PATH');
  expect(await run(`${GUEST} --signed-out`)).toMatchObject({
    code: EXIT.auth,
    stderr: expect.stringContaining('Run guest login'),
  });
  p.write('../etc/settings.json', { geminiEmacs: { allowedGuests: [] } });
  expect((await run(GUEST)).stderr).toContain('ruled out by geminiEmacs.allowedGuests');
  expect(p.exists('~/guest-log')).toBe(false);
});

test('without an overlay or bubblewrap it is refused', async () => {
  const p = await makeProject({ '../bin/bwrap': '#!/bin/sh\necho No namespaces. >&2; exit 1' });
  chmodSync(p.path('../bin/bwrap'), 0o755);
  const env = { GEMINI_EMACS_PREVIEW: 'copy', PATH: `${p.path('../bin')}:${p.env.PATH}` };
  const { stderr } = await p.run(['--guest', GUEST, '-p', 'Go.'], { env });
  expect(stderr).toContain('bubblewrap fails: No namespaces.');
});
