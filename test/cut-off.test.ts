// An editor writes the files that it has open. These tests kill it in the middle of that.
import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { frameMessage, readMessages } from '../server/frontends/review/framing.ts';
import { eventually, makeProject } from './support/project.ts';

async function start() {
  const p = await makeProject({ a: 'old\n', b: 'old\n' });
  for (const name of 'ab') p.workspace().propose(p.path(name), { content: Buffer.from('new\n') });
  const { child, ended } = p.start(['proposals', 'serve']);
  const answers = [];
  readMessages(child.stdout, (body) => answers.push(JSON.parse(body)));
  const ask = async (method, params) => {
    child.stdin.write(frameMessage({ id: method, method, params }));
    await eventually(() => expect(answers.map(({ id }) => id)).toContain(method));
    return answers.find(({ id }) => id === method).result;
  };
  /** Accepts both files. The editor is to write those that are `held`. */
  const accept = async (held) => {
    const choices = (await ask('reviews')).reviews.map(({ path, digest, name }) => ({
      path,
      digest,
      verdict: 'accept',
      held: held.includes(name),
    }));
    return ask('decide', { choices });
  };
  /** Gives what the next process says. */
  const kill = async () => {
    child.kill('SIGKILL');
    await ended;
    return (await p.run(['proposals', 'list'])).stderr;
  };
  const expectBoth = (text) => {
    expect(fs.readdirSync(p.root).toSorted()).toEqual(['.git', 'a', 'b']);
    expect([p.read('a'), p.read('b')]).toEqual([text, text]);
    expect(p.pending()).toEqual(text === 'old\n' ? { a: 'new\n', b: 'new\n' } : {});
  };
  return { p, ask, accept, kill, expectBoth };
}

test('an accept that has changed no file is taken back', async () => {
  const { accept, kill, expectBoth } = await start();
  await accept(['a', 'b']);
  expect(await kill()).toContain('An accept of a, b was cut off, and has been taken back.');
  expectBoth('old\n');
});

test.each([
  ['the editor', ['a', 'b']],
  ['the service', ['b']],
])('an accept of which %s has written a file is finished, as one', async (_, held) => {
  const { p, accept, kill, expectBoth } = await start();
  await accept(held);
  if (held.includes('a')) p.write('a', 'new\n');
  // What Emacs has beside a file while it saves it. No process can have this id.
  p.write('tmpAb3_x9', 'ne');
  fs.symlinkSync('user@host.99999999:1', p.path('.#b'));
  expect(await kill()).toContain('was cut off, and has been finished.');
  expectBoth('new\n');
  await p.run(['proposals', 'undo']);
  expectBoth('old\n');
});

test('a file that the user has changed since is left as they have it', async () => {
  const { p, accept, kill } = await start();
  await accept(['b']);
  p.write('b', 'mine\n');
  expect(await kill()).toContain('b: has changed since, so it is still pending.');
  expect([p.read('b'), p.pending()]).toEqual(['mine\n', { b: 'new\n' }]);
});

test.each([
  [[], 'taken back', 'new\n'],
  [['a'], 'finished', 'old\n'],
])('an undo that has restored %j is %s', async (restored, ending, text) => {
  const { p, ask, accept, kill, expectBoth } = await start();
  const { step } = await accept([]);
  await ask('beginUndo', { accept: step, restored: [p.path('a'), p.path('b')] });
  for (const name of restored) p.write(name, 'old\n');
  expect(await kill()).toContain(`An undo of a, b was cut off, and has been ${ending}.`);
  expectBoth(text);
});

test('an editor that still runs is left to finish', async () => {
  const { p, ask, accept, expectBoth } = await start();
  const { step, edits } = await accept(['b']);
  expect((await p.run(['proposals', 'list'])).stderr).toBe('');
  p.write('b', 'new\n');
  await ask('record', { step, tickets: [edits[0].ticket] });
  expectBoth('new\n');
});
