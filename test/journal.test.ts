import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { decide } from '../proposals/review/decide.ts';
import { findReviews } from '../proposals/review/review.ts';
import { choiceFor, makeProject } from './support/project.ts';

const TEXT = Array.from({ length: 30 }, (_, i) => `line ${i}.\n`).join('');
const edited = (...numbers) =>
  numbers.reduce((text, i) => text.replace(`line ${i}.`, `LINE ${i}`), TEXT);

async function start(files = { a: TEXT }) {
  const p = await makeProject(files);
  const propose = (name, text, permissions) =>
    p
      .workspace()
      .propose(p.path(name), { content: text === null ? null : Buffer.from(text), ...permissions });
  const cli = (...args) => p.run(['proposals', ...args]);
  const json = async (...args) => JSON.parse((await cli(...args, '--json')).stdout);
  const review = (name) => findReviews(p.workspace(), [name])[0];
  const choose = (name, verdict, more) =>
    decide(p.workspace(), [{ ...choiceFor(review(name), verdict), ...more }]);
  return { p, propose, cli, json, review, choose };
}

describe('the journal', () => {
  test('brings back what was superseded, withdrawn or rejected', async () => {
    const { p, propose, cli, json } = await start();
    for (const text of [edited(1), edited(2), TEXT, edited(3)]) propose('a', text);
    await cli('reject', 'a');
    const log = await json('log');
    expect(log.map(({ fate }) => fate)).toEqual(['rejected', 'withdrawn', 'superseded']);
    for (const [i, { id }] of log.entries()) {
      expect((await cli('restore', id, '--dry-run')).stdout).toContain(`+LINE ${3 - i}`);
      await cli('restore', id);
      expect(p.pending()).toEqual({ a: edited(3 - i) });
    }
    await cli('restore', 'a');
    expect(p.pending()).toEqual({ a: edited(2) });
    await p.run(['-p', 'Next.']);
    expect(p.told()).toContain('a: the user brought back an earlier proposal');
  });

  test('is listed by file and by number, and names what it lacks', async () => {
    const { propose, cli } = await start();
    for (const name of ['a', 'b', 'c']) propose(name, edited(1));
    await cli('reject', '--all');
    expect((await cli('log', 'a')).stdout).toMatch(
      /^\w{8} {2}[\d-]+ [\d:]+ {2}rejected +modify {2}a {2}\+1 -1\n$/,
    );
    expect((await cli('log', '-n', '2')).stdout.trim().split('\n')).toHaveLength(2);
    expect((await cli('restore', 'd')).stderr).toContain('d: is no id or file in the journal');
  });

  test("keeps the user's edit of a proposal that they reject", async () => {
    const { p, propose, cli, review } = await start();
    propose('a', edited(1));
    decide(p.workspace(), [
      choiceFor(review('a'), 'reject', { proposal: Buffer.from(edited(1, 9)) }),
    ]);
    await cli('restore', 'a');
    expect(p.pending()).toEqual({ a: edited(1, 9) });
  });

  test('lets undo go back accept by accept', async () => {
    const { p, propose, cli, choose } = await start();
    propose('a', edited(1, 15));
    choose('a', 'accept', { hunk: 1 });
    choose('a', 'accept');
    propose('a', edited(1, 15, 28));
    await cli('apply', 'a');
    for (const text of [edited(1, 15), edited(15), TEXT]) {
      await cli('undo');
      expect(p.read('a')).toBe(text);
      expect(p.pending()).toEqual({ a: edited(1, 15, 28) });
    }
    expect((await cli('undo')).stderr).toContain('no accept to take back');
  });

  test('drops whole steps that are too old or beyond its size, but never the newest for its size', async () => {
    const { p, propose, cli } = await start({});
    for (const names of [['a', 'b'], ['c', 'd'], ['e']]) {
      for (const name of names) propose(name, name.repeat(10_000));
      await cli('apply', '--all');
    }
    const { journal } = p.workspace().spool;
    const kept = (time, bytes) => {
      journal.prune(time, bytes);
      return journal
        .entries()
        .map((entry) => journal.read(entry).path.at(-1))
        .join('');
    };
    expect(kept(0, 45_000)).toBe('edc');
    expect(kept(0, 1)).toBe('e');
    expect(kept(Date.now() + 1000, Infinity)).toBe('');
  });

  test('a proposal that the file equals is not listed, and ends with the next turn', async () => {
    const { p, propose, json } = await start();
    propose('a', edited(1));
    const buffers = [{ path: p.path('a'), content: Buffer.from(edited(1)).toString('base64') }];
    const unsaved = await p.run(['proposals', 'list', '--json', '--stdin'], {
      input: JSON.stringify({ buffers }),
    });
    expect(unsaved.stdout).toBe('[]\n');
    expect(await json('list')).toHaveLength(1);
    p.write('a', edited(1, 20));
    expect(await json('list')).toEqual([]);
    expect(await json('log')).toEqual([]);
    await p.run(['-p', 'Next.']);
    expect(p.told()).toBe('Next.');
    expect(await json('log')).toMatchObject([{ name: 'a', fate: 'met' }]);
  });
});

describe('a decision', () => {
  test.each([
    ['the proposal is revised', ({ propose }) => propose('a', edited(1, 2))],
    ['it becomes a deletion', ({ propose }) => propose('a', null)],
    ['it gains a mode', ({ propose }) => propose('a', edited(1), { executable: true })],
    [
      'only its line endings change',
      ({ propose }) => propose('a', edited(1).replaceAll('\n', '\r\n')),
    ],
    ['the file is edited', ({ p }) => p.write('a', edited(20))],
  ])('fails, and does nothing, once %s', async (_what, change) => {
    const world = await start();
    world.propose('a', edited(1));
    world.propose('b', 'new');
    const choices = ['b', 'a'].map((name) => choiceFor(world.review(name), 'accept'));
    change(world);
    expect(() => decide(world.p.workspace(), choices)).toThrow('a: has changed since it was shown');
    expect(world.p.exists('b')).toBe(false);
  });

  test('is refused if it has two choices on one file, of which only the last would hold', async () => {
    const { p, propose, review } = await start();
    propose('a', edited(1, 15));
    const choices = [0, 1].map((hunk) => ({ ...choiceFor(review('a'), 'accept'), hunk }));
    expect(() => decide(p.workspace(), choices)).toThrow('a: has two choices');
    expect([p.read('a'), p.pending()]).toEqual([TEXT, { a: edited(1, 15) }]);
  });

  test.each([
    ['a\r\nb\r\n', 'a\nB\n', {}, 'line endings CRLF to LF'],
    ['a\r\nb\nc\n', 'a\nb\r\nc\n', {}, 'some line endings change'],
    ['a\n', '\ufeffa\n', {}, 'encoding ASCII to utf-8 with a BOM'],
    [Buffer.from('año\n', 'latin1'), 'año\n', {}, 'encoding windows-1252 to utf-8'],
    ['a\n', Buffer.from('\ufeffa\n', 'utf16le'), {}, 'encoding ASCII to utf-16le with a BOM'],
    ['a\n', '\0\x01\x02', {}, 'text becomes binary'],
    ['a\n', 'a\n', { executable: true }, 'mode 644 to 755'],
    ['a\n', 'año\n', {}, undefined],
  ])('on %j to %j %j is shown with the words: %s', async (before, after, permissions, words) => {
    const { p, propose } = await start({ a: before });
    fs.chmodSync(p.path('a'), 0o644);
    propose('a', after, permissions);
    expect(p.agent().proposals.list()[0].notes).toEqual(words && [words]);
  });

  test('on one hunk leaves the endings of every other line', async () => {
    const crlf = (text) => text.replaceAll('\n', '\r\n');
    const { p, propose, choose } = await start({ a: crlf(TEXT) });
    propose('a', edited(1, 20));
    choose('a', 'accept', { hunk: 0 });
    expect(p.read('a')).toBe(crlf(edited(1)));
  });
});

describe('a rename', () => {
  const renamed = async () => {
    const world = await start();
    fs.chmodSync(world.p.path('a'), 0o640);
    world.propose('new/b', edited(1, 20));
    world.propose('a', null);
    return world;
  };

  test('is one line, two JSON entries, and a patch of its edits that git applies', async () => {
    const { p, cli, json } = await renamed();
    expect((await cli('list')).stdout).toBe('rename  a -> new/b  +2 -2\n');
    expect(await json('list')).toMatchObject([
      { kind: 'create', name: 'new/b', added: 30, renamedFrom: p.path('a') },
      { kind: 'delete', name: 'a', removed: 30, renamedTo: p.path('new/b') },
    ]);
    const { stdout } = await cli('diff');
    expect(stdout).not.toContain('line 10.');
    p.write('../patch', stdout);
    p.git('apply', '../patch');
    expect(p.read('new/b')).toBe(edited(1, 20));
    expect(p.exists('a')).toBe(false);
  });

  test.each(['a', 'new/b'])(
    'is rejected, restored, accepted and undone as one, by the name %s',
    async (name) => {
      const { p, cli } = await renamed();
      await cli('reject', name);
      expect(p.pending()).toEqual({});
      await cli('restore', name);
      p.write('a', edited(10));
      await cli('apply', name);
      expect(p.read('new/b')).toBe(edited(1, 10, 20));
      expect(fs.statSync(p.path('new/b')).mode & 0o777).toBe(0o640);
      expect(p.exists('a')).toBe(false);
      await cli('undo');
      expect(p.read('a')).toBe(edited(10));
      expect((await cli('list')).stdout).toBe('rename  a -> new/b  +2 -2\n');
    },
  );

  test('stays when its edits are rejected, and happens with the first that is accepted', async () => {
    const { p, cli, choose } = await renamed();
    choose('a', 'reject', { hunk: 0 });
    choose('a', 'reject', { hunk: 0 });
    expect((await cli('list')).stdout).toBe('rename  a -> new/b  +0 -0\n');
    const other = await renamed();
    other.choose('a', 'accept', { hunk: 1 });
    expect(other.p.read('new/b')).toBe(edited(20));
    expect((await other.cli('list')).stdout).toBe('modify  new/b  +1 -1\n');
    expect(p.read('a')).toBe(TEXT);
  });

  test("is taken back with the user's later edits", async () => {
    const { p, cli } = await renamed();
    await cli('apply', '--all');
    p.write('new/b', edited(1, 10, 20));
    await cli('undo');
    expect(p.read('a')).toBe(edited(10));
    expect(p.exists('new/b')).toBe(false);
  });

  test('is not half done if the user has made a file of the new name', async () => {
    const { p, cli } = await renamed();
    p.write('new/b', 'mine\n');
    expect((await cli('apply', '--all')).stderr).toContain('a: is to become new/b');
    expect(p.read('a')).toBe(TEXT);
    expect(p.read('new/b')).toBe('mine\n');
  });

  test('that the user makes too leaves only its edits', async () => {
    const { p, cli } = await renamed();
    fs.mkdirSync(p.path('new'));
    fs.renameSync(p.path('a'), p.path('new/b'));
    expect((await cli('list')).stdout).toBe('modify  new/b  +2 -2\n');
  });

  test('keeps the old file if the new one cannot be written', async () => {
    const { p, cli } = await renamed();
    p.write('new', 'a file in the way');
    expect((await cli('apply', '--all')).code).toBe(1);
    expect(p.read('a')).toBe(TEXT);
    expect(Object.keys(p.pending())).toHaveLength(2);
  });
});
