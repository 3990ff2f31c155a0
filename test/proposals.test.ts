import * as fs from 'node:fs';
import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import { EXIT } from '../base/errors.ts';
import { writeRecord } from '../base/record-file.ts';
import { decide } from '../proposals/review/decide.ts';
import { findReviews } from '../proposals/review/review.ts';
import { cleanUp } from '../proposals/spool/cleanup.ts';
import { call } from './support/fake-gemini.ts';
import { choiceFor, CLI, makeProject, SAVED_AS } from './support/project.ts';

const NUMBERS = 'one\ntwo\nthree\nfour\nfive\n';
const edit = (old_string, new_string, file_path = 'a.txt') => ({
  file_path,
  old_string,
  new_string,
});

const FORMS = {
  ...SAVED_AS,
  'mixed endings': (text) => Buffer.from(`lf\n${text.replaceAll('\n', '\r\n')}lf\nno end`),
  'Latin-1': (text) => Buffer.from(`año\n${text}`, 'latin1'),
  'Shift-JIS': (text) => iconv.encode(`表示するソフト\n${text}`, 'shift_jis'),
  'stray bytes': (text) =>
    Buffer.concat([Buffer.from('é ü '), Buffer.of(0xff, 0x80), Buffer.from(text)]),
};

describe('bytes', () => {
  test.each(Object.keys(FORMS))(
    'a file saved as %s is untouched until applied, and then exact',
    async (form) => {
      const [before, after] = [NUMBERS, NUMBERS.replace('one\ntwo', 'ONE\nand\ntwo')].map(
        FORMS[form],
      );
      const p = await makeProject({ 'a.txt': before });
      p.reply(call('replace', edit('one\ntwo', 'ONE\nand\ntwo')));
      expect((await p.run(['-p', 'Edit.'])).stdout).toContain(
        `[gemini-proposal-ready:${p.path('a.txt')}]\n`,
      );
      expect(p.read('a.txt', null)).toEqual(before);

      p.write('../patch', (await p.run(['proposals', 'diff'])).bytes);
      p.git('apply', '../patch');
      expect(p.read('a.txt', null)).toEqual(after);
      p.write('a.txt', before);
      expect((await p.run(['proposals', 'apply', '--all'])).code).toBe(0);
      expect(p.read('a.txt', null)).toEqual(after);
    },
  );

  test("new text takes the file's encoding, or is refused", async () => {
    const p = await makeProject({ 'a.txt': FORMS['Shift-JIS'](NUMBERS) });
    const use = p.tools();
    expect(await use('replace', edit('one', '😀'))).toContain('shift_jis, which cannot hold "😀"');
    await use('replace', edit('one', 'いち'));
    p.agent().proposals.apply();
    expect(p.read('a.txt', null)).toEqual(FORMS['Shift-JIS'](NUMBERS.replace('one', 'いち')));
  });

  test('applying keeps the mode and the link, and replaces the file at once', async () => {
    const p = await makeProject({ 'real.txt': NUMBERS });
    fs.chmodSync(p.path('real.txt'), 0o600);
    fs.symlinkSync('real.txt', p.path('a.txt'));
    const reader = fs.openSync(p.path('real.txt'), 'r');
    await p.tools()('replace', edit('one', '1'));
    p.agent().proposals.apply();
    expect(fs.readlinkSync(p.path('a.txt'))).toBe('real.txt');
    expect(fs.statSync(p.path('real.txt')).mode & 0o777).toBe(0o600);
    expect(p.read('a.txt')).toEqual(NUMBERS.replace('one', '1'));
    expect(fs.readFileSync(reader, 'utf8')).toEqual(NUMBERS);
  });

  test('git applies a patch with new, empty, deleted, binary, executable and oddly named files', async () => {
    const p = await makeProject({ gone: 'x\n', script: 'x\n' });
    const files = {
      'new dir/é "q"\t.txt': 'x',
      'with space': 'y\n',
      empty: '',
      binary: `\0${'\x01\x02ab'.repeat(99)}${Math.PI}`,
    };
    for (const [name, text] of Object.entries(files))
      p.workspace().propose(p.path(name), { content: Buffer.from(text) });
    p.workspace().propose(p.path('gone'), { content: null });
    p.workspace().propose(p.path('script'), { content: Buffer.from('x\n'), executable: true });
    p.write('../patch', p.agent().proposals.diff());
    p.git('apply', '../patch');
    for (const [name, text] of Object.entries(files)) expect(p.read(name)).toBe(text);
    expect(p.exists('gone')).toBe(false);
    expect(fs.statSync(p.path('script')).mode & 0o100).toBe(0o100);
  });
});

describe('reviewing', () => {
  const proposed = async () => {
    const p = await makeProject({ 'a.txt': NUMBERS, 'b.txt': NUMBERS });
    const use = p.tools();
    for (const file of ['a.txt', 'b.txt']) await use('replace', edit('one', 'ONE', file));
    return { p, use };
  };

  test("the user's later edits are kept, and the agent sees both", async () => {
    const { p, use } = await proposed();
    p.write('a.txt', NUMBERS.replace('five', 'mine'));
    expect(await use('read_file', { file_path: 'a.txt' })).toBe('ONE\ntwo\nthree\nfour\nmine\n');
    await p.run(['proposals', 'apply', 'a.txt']);
    expect(p.read('a.txt')).toBe('ONE\ntwo\nthree\nfour\nmine\n');
  });

  test('a conflict is not written, stays pending and fails the command', async () => {
    const { p } = await proposed();
    p.write('a.txt', 'mine\n');
    const { code, stderr } = await p.run(['proposals', 'apply', '--all']);
    expect(code).toBe(1);
    expect(stderr).toContain('a.txt: conflicts');
    expect(p.read('a.txt')).toBe('mine\n');
    expect(p.read('b.txt')).toEqual(NUMBERS.replace('one', 'ONE'));
    expect(JSON.parse((await p.run(['proposals', 'list', '--json'])).stdout)).toMatchObject([
      { name: 'a.txt', conflict: true },
    ]);
  });

  test('only the conversation that made a proposal hears its outcome, and once', async () => {
    const { p, use } = await proposed();
    await p.run(['proposals', 'apply', 'a.txt']);
    await p.run(['proposals', 'reject', 'b.txt', '--reason', 'too loud']);
    await p.run(['-p', 'Next.']);
    expect(p.told()).toBe('Next.');
    await p.run(['-r', use.session.id, '-p', 'Next.']);
    expect(p.told()).toContain('a.txt: accepted.\nb.txt: rejected. Their reason: too loud');
    await p.run(['-r', use.session.id, '-p', 'Next.']);
    expect(p.told()).toBe('Next.');
  });

  test('resolving a revision leaves what a newer one added, and not what was dropped', async () => {
    const { p, use } = await proposed();
    await use('replace', edit('three', 'THREE'));
    const [seen] = findReviews(p.workspace(), ['a.txt']);
    await use('replace', edit('five', 'FIVE'));
    const kept = NUMBERS.replace('one', 'ONE');
    decide(p.workspace(), [choiceFor(seen, 'accept', { proposal: Buffer.from(kept) })]);
    expect(p.read('a.txt')).toBe(kept);
    expect(findReviews(p.workspace(), ['a.txt'])[0].merged.toString()).toBe(
      kept.replace('five', 'FIVE'),
    );
    await use.session.send('Next.');
    expect(p.told()).toContain('-THREE\n+three');
  });

  test('what the user did to an older revision is carried into the newer one', async () => {
    const { p, use } = await proposed();
    const [seen] = findReviews(p.workspace(), ['a.txt']);
    p.write('a.txt', `${NUMBERS}debug\n`);
    await use('replace', edit('four', 'FOUR'));
    p.write('a.txt', NUMBERS);
    const remaining = Buffer.from(NUMBERS.replace('one', 'rewritten'));
    decide(p.workspace(), [choiceFor(seen, 'later', { proposal: remaining })]);
    expect(p.pending()['a.txt']).toBe('rewritten\ntwo\nthree\nFOUR\nfive\n');
  });

  test('a proposal whose file has become huge, or a link, blocks nothing and can be rejected', async () => {
    const { p, use } = await proposed();
    fs.truncateSync(p.path('a.txt'), 2 ** 30);
    fs.renameSync(p.path('b.txt'), p.path('c.txt'));
    fs.symlinkSync('c.txt', p.path('b.txt'));
    expect(await use('glob', { pattern: 'a*' })).toBe('a.txt');
    expect((await p.run(['proposals', 'reject', 'a.txt', 'b.txt'])).code).toBe(0);
    expect(p.pending()).toEqual({});
  });

  test('undo puts back a file whose place a folder took', async () => {
    const p = await makeProject({ a: 'file' });
    p.workspace().propose(p.path('a'), { content: null });
    p.workspace().propose(p.path('a/b'), { content: Buffer.from('x') });
    for (const args of [['apply', '--all'], ['undo']])
      expect((await p.run(['proposals', ...args])).code).toBe(0);
    expect(p.read('a')).toBe('file');
  });

  test('undo takes back every file, keeps later edits, and makes the proposals pending again', async () => {
    const { p, use } = await proposed();
    await use('write_file', { file_path: 'new.txt', content: 'x\n' });
    await p.run(['proposals', 'apply', '--all']);
    p.write('a.txt', `${p.read('a.txt')}later\n`);
    expect((await p.run(['proposals', 'undo'])).code).toBe(0);
    expect(p.read('a.txt')).toEqual(`${NUMBERS}later\n`);
    expect(p.read('b.txt')).toEqual(NUMBERS);
    expect(p.exists('new.txt')).toBe(false);
    expect(Object.keys(p.pending()).toSorted()).toEqual(['a.txt', 'b.txt', 'new.txt']);
  });

  test('undo changes nothing if it would lose an edit', async () => {
    const { p } = await proposed();
    await p.run(['proposals', 'apply', '--all']);
    p.write('b.txt', 'mine\n');
    expect((await p.run(['proposals', 'undo'])).stderr).toContain('b.txt: you have since edited');
    expect(p.read('a.txt')).toContain('ONE');
  });

  test('apply and reject must be told which files', async () => {
    const { p } = await proposed();
    for (const args of [['apply'], ['reject'], ['apply', 'c.txt'], ['apply', '']])
      expect((await p.run(['proposals', ...args])).code).toBe(EXIT.input);
    expect(Object.keys(p.pending())).toHaveLength(2);
  });

  test('a folder stands for the proposals in it', async () => {
    const p = await makeProject();
    const write = (file_path) => call('write_file', { file_path, content: file_path });
    p.reply(['lib/a', 'lib/deep/b', 'library'].map(write));
    await p.agent().send('Go.');
    const run = async (line) => (await p.run(['proposals', ...line.split(' ')])).stdout;
    expect(await run('reject lib/deep/')).toBe('rejected lib/deep/b\n');
    expect(await run('apply lib')).toBe('applied lib/a\n');
    expect(await run('log lib')).toMatch(/^.*accepted.*lib\/a.*\n.*rejected.*lib\/deep\/b.*\n$/);
    expect(Object.keys(p.pending())).toEqual(['library']);
  });

  test('a patch that cannot be written is a failure, and a reader that leaves is none', async () => {
    const { p } = await proposed();
    const run = (rest) =>
      p.run(['-c', `"$0" "$1" proposals ${rest}`, process.execPath, CLI], { command: 'sh' });
    expect(await run('diff 1< a.txt')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('Standard output could not be written'),
    });
    expect(await run('test yes | head -1')).toMatchObject({
      stdout: 'y\n',
      stderr: 'Interrupted.\n',
    });
  });

  test('a folder that has become a link is not written through', async () => {
    const p = await makeProject({ '../outside/keep': '' });
    await p.tools()('write_file', { file_path: 'sub/a.txt', content: 'x' });
    fs.symlinkSync('../outside', p.path('sub'));
    expect(p.agent().proposals.apply().failed[0].error).toContain('through a link');
    expect(p.exists('../outside/a.txt')).toBe(false);
  });
});

describe('the spool', () => {
  const spooled = async () => {
    const p = await makeProject();
    const workspace = p.workspace();
    workspace.propose(p.path('a'), { content: Buffer.from('x') });
    const folder = `${workspace.project.state}/spool/pending`;
    return { p, state: workspace.project.state, file: `${folder}/${fs.readdirSync(folder)[0]}` };
  };

  test('is private', async () => {
    const { state, file } = await spooled();
    expect([state, file].map((path) => fs.statSync(path).mode & 0o777)).toEqual([0o700, 0o600]);
  });

  test("lists another process's change at once, however lately it has looked", async () => {
    const { p } = await spooled();
    const [reader, writer] = [p.workspace().spool, p.workspace()];
    for (const i of [0, 1, 2, 3]) {
      reader.list();
      writer.propose(p.path('a'), { content: Buffer.from(`${i}`) });
      expect(reader.list().map(({ proposed }) => proposed.toString())).toEqual([`${i}`]);
    }
  });

  test('reads format 1', async () => {
    const { p, file } = await spooled();
    const header = {
      version: 1,
      fields: { path: p.path('a'), revision: 7, base: null },
      sizes: { proposed: 3 },
    };
    p.write(file, `${JSON.stringify(header)}\nnew`);
    expect(p.pending()).toEqual({ a: 'new' });
  });

  test.each([
    ['{"version":3}\n', 'is in format 3'],
    ['nonsense', 'is damaged'],
  ])('names a file that it cannot read, and leaves it', async (content, complaint) => {
    const { p, file } = await spooled();
    p.write(file, content);
    expect((await p.run(['proposals', 'list'])).stderr).toMatch(
      new RegExp(`^${file}: .*${complaint}`),
    );
    expect(p.read(file)).toBe(content);
  });

  test.each([
    ['is dead', '4194000'],
    ['had the id that a living process has now', `${process.pid}_1_1`],
  ])('takes over the lock of a process that %s', async (_, owner) => {
    const { p, state } = await spooled();
    fs.symlinkSync(owner, `${state}/spool/lock`);
    expect((await p.run(['proposals', 'apply', '--all'])).code).toBe(0);
  });

  test('old previews, logs and outcomes are cleaned up, and proposals never are', async () => {
    const { p, state, file } = await spooled();
    const stale = ['scratch/4194000-x/f', 'output/old.log', 'spool/outcomes/1000'];
    const fresh = [`scratch/${process.pid}-x/f`, 'output/new.log', 'spool/outcomes/3000'];
    for (const name of [...stale, ...fresh]) p.write(`${state}/${name}`, '');
    for (const path of [file, `${state}/output/old.log`]) fs.utimesSync(path, 1, 1);
    writeRecord(`${state}/spool/heard`, { number: 2000 });
    cleanUp(p.workspace().project);
    expect([...stale, ...fresh].filter((name) => p.exists(`${state}/${name}`))).toEqual(fresh);
    expect(p.pending()).toEqual({ a: 'x' });
  });
});
