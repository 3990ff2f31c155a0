// A proposal outlives what the user does to the project, and looking at it changes nothing.
import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { makeStamp, walk } from '../base/disk.ts';
import { frameMessage } from '../server/frontends/review/framing.ts';
import { makeProject } from './support/project.ts';

const TEXT = '1\n2\n3\n4\n5\n6\n7\n8\n9\n';
const PROPOSED = TEXT.replace('1', 'one');

async function start() {
  const p = await makeProject({ a: TEXT });
  p.git('checkout', '-qb', 'first');
  p.git('add', '.');
  p.git('commit', '-qm', 'Start');
  const use = p.tools();
  const edit = (old_string, new_string) =>
    use('replace', { file_path: 'a', old_string, new_string });
  await edit('1', 'one');
  const branchOff = (text) => {
    p.git('checkout', '-qb', 'second');
    p.write('a', text);
    p.git('commit', '-qam', 'Second');
  };
  return { p, edit, branchOff, session: use.session, proposals: p.agent().proposals };
}

test.each([
  ['is as it was', TEXT],
  ['has all of the proposal', PROPOSED],
  ['is in conflict', TEXT.replace('1', 'uno')],
])('looking writes nothing to the spool when the file %s', async (_, text) => {
  const { p } = await start();
  p.write('a', text);
  const spool = `${p.workspace().project.state}/spool`;
  const stamps = () => [...walk(spool)].map((path) => path + makeStamp(fs.statSync(path)));
  const before = stamps();
  const input = [['reviews', { hunks: true }], ['marks', { paths: [p.path('a')] }], ['log']]
    .map(([method, params], id) => frameMessage({ id, method, params }))
    .join('');
  expect((await p.run(['proposals', 'serve'], { input })).stdout).not.toContain('"error"');
  for (const command of ['list', 'diff']) await p.run(['proposals', command]);
  expect(stamps()).toEqual(before);
});

test('on another branch it says where it was made, and takes no line from there', async () => {
  const { p, edit, branchOff, proposals } = await start();
  branchOff(TEXT.replace('9', 'nine'));
  expect(proposals.list()[0].notes).toEqual(['made on branch first']);
  await edit('5', 'five');
  p.git('checkout', '-q', 'first');
  expect(proposals.list()[0].notes).toBeUndefined();
  proposals.apply();
  expect(p.read('a')).toBe(PROPOSED.replace('5', 'five'));
});

test('it comes back after a branch that has all of it, and the model hears of no accept', async () => {
  const { p, branchOff, session, proposals } = await start();
  branchOff(PROPOSED);
  expect(proposals.list()).toEqual([]);
  await session.send('Go on.');
  expect(p.told()).not.toContain('accepted');
  p.git('checkout', '-q', 'first');
  expect(proposals.list()).toMatchObject([{ name: 'a', conflict: false }]);
});

test("one that takes back the user's edit outlives a stash of that edit", async () => {
  const { p, edit, session, proposals } = await start();
  proposals.apply();
  await edit('one', '1');
  p.git('stash');
  await session.send('Go on.');
  p.git('stash', 'pop');
  proposals.apply();
  expect(p.read('a')).toBe(TEXT);
});

test.each([
  ['stages', () => {}],
  ['commits', (p) => p.git('commit', '-qam', 'Rename')],
  [
    'makes in two commits',
    (p) => {
      p.git('mv', 'b', 'c');
      p.git('commit', '-qam', 'First');
      p.git('mv', 'c', 'b');
      p.git('commit', '-qam', 'Second');
    },
  ],
])('it follows a rename of its file that the user %s', async (_, record) => {
  const { p, proposals } = await start();
  p.git('mv', 'a', 'b');
  p.write('b', TEXT.replace('9', 'nine'));
  record(p);
  expect(proposals.list()).toMatchObject([{ name: 'b', kind: 'modify', conflict: false }]);
  expect(p.pending()).toEqual({ a: PROPOSED });
  proposals.apply(['b']);
  expect([p.exists('a'), p.read('b'), p.pending()]).toEqual([
    false,
    PROPOSED.replace('9', 'nine'),
    {},
  ]);
});

test('the model finds it under the new name of its file', async () => {
  const { p, session } = await start();
  p.git('mv', 'a', 'b');
  await session.send('Go on.');
  expect(p.pending()).toEqual({ b: PROPOSED });
});

test('it follows a renamed project folder, with the journal and the conversation', async () => {
  const { p, edit, session, proposals } = await start();
  proposals.apply();
  await edit('9', 'nine');
  await session.close();
  const cwd = p.path('../renamed');
  fs.renameSync(p.root, cwd);
  const moved = p.agent({ cwd });
  expect(moved.proposals.list()).toMatchObject([{ path: `${cwd}/a` }]);
  expect(moved.sessions()).toMatchObject([{ id: session.id }]);
  await p.run(['proposals', 'undo'], { cwd });
  expect(p.read(`${cwd}/a`)).toBe(TEXT);
  moved.proposals.apply();
  expect(p.read(`${cwd}/a`)).toBe(PROPOSED.replace('9', 'nine'));
});

test('a copy of the project takes none of its proposals', async () => {
  const { p, proposals } = await start();
  fs.cpSync(p.root, p.path('../copy'), { recursive: true });
  expect(p.agent({ cwd: p.path('../copy') }).proposals.list()).toEqual([]);
  expect(proposals.list()).toHaveLength(1);
});

test('its outcome goes to the conversation that made it, whichever speaks first', async () => {
  const { p, session, proposals } = await start();
  proposals.reject(['a'], 'Keep digits.');
  await p.session().send('Something else.');
  expect(p.told()).not.toContain('Keep digits.');
  await session.send('Go on.');
  expect(p.told()).toContain('a: rejected. Their reason: Keep digits.');
});
