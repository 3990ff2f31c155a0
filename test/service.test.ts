import { PassThrough } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { frameMessage, readMessages } from '../server/frontends/review/framing.ts';
import { call } from './support/fake-gemini.ts';
import { eventually, fuzz, makeProject } from './support/project.ts';
import { startService } from './support/service.ts';

async function serve(...flags) {
  const p = await makeProject({ a: 'old\n', b: 'old\n' });
  const propose = (name, text) =>
    p.workspace().propose(p.path(name), { content: Buffer.from(text) });
  for (const name of ['a', 'b']) propose(name, 'new\n');
  return { p, propose, ...startService(p, ...flags) };
}

test('messages are read whole, however they are split, and through a terminal', () => {
  const texts = fc.array(fc.string({ unit: 'grapheme' }), { maxLength: 4 });
  fc.assert(
    fc.property(
      texts,
      fc.array(fc.integer({ min: 1, max: 40 })),
      fc.boolean(),
      (all, sizes, isCooked) => {
        const framed = all
          .map((params) => frameMessage({ params: `${params}Content-Length: 1{` }))
          .join('');
        let rest = Buffer.from(isCooked ? framed.replaceAll('\r', '\n') : framed);
        const [input, read] = [new PassThrough(), []];
        readMessages(input, (body) => read.push(JSON.parse(body).params));
        for (const size of [...sizes, Infinity]) {
          input.emit('data', rest.subarray(0, size));
          rest = rest.subarray(size);
        }
        expect(read).toEqual(
          all.map((text) => `${text.replaceAll('\0', '\ufffd')}Content-Length: 1{`),
        );
      },
    ),
    fuzz(200),
  );
});

test('it tells of tasks as they work, die and clash, and answers for the one that is named', async () => {
  const { p, ask, heard } = await serve();
  const listed = () => heard.findLast(({ method }) => method === 'tasks')?.params.tasks;
  expect(await ask('tasks')).toEqual({ tasks: [] });
  p.reply(
    call('replace', { file_path: 'a', old_string: 'old', new_string: 'x' }),
    () => new Promise(() => {}),
  );
  const { child } = p.start(['--task', 'x', '-p', 'Go.']);
  await eventually(() =>
    expect(listed()).toMatchObject([
      { name: 'default', state: 'ready', clashes: ['x'] },
      { name: 'x', state: 'working', files: ['a'], text: 'Edit a' },
    ]),
  );
  expect(heard).toContainEqual(expect.objectContaining({ params: { task: 'x', pending: 1 } }));
  expect((await ask('reviews', { task: 'x' })).reviews).toMatchObject([
    { name: 'a', notes: ['clashes with default'] },
  ]);
  expect((await ask('reviews', { task: '../x' })).message).toContain('There is no task');
  child.kill('SIGKILL');
  await eventually(() => expect(listed()[0]).toMatchObject({ name: 'x', state: 'failed' }));
});

test("it tells of another process's change, and then sends only what changed", async () => {
  const { propose, ask, heard } = await serve();
  const { reviews } = await ask('reviews', { hunks: true });
  expect(reviews[0].hunks).toMatchObject([
    {
      text: '@@ -1,1 +1,1 @@\n-old\n+new\n',
      spans: [{ start: 0, end: 1, newStart: 0, newEnd: 1 }],
    },
  ]);
  const [quoted] = (await ask('reviews', { hunks: true, quoted: true })).reviews;
  expect(quoted.hunks[0].spans).toMatchObject([{ start: 0, removed: 'old\n', added: 'new\n' }]);
  propose('b', 'newer\n');
  await eventually(() =>
    expect(heard.at(-1)).toMatchObject({ method: 'changed', params: { pending: 2 } }),
  );
  const known = reviews.map(({ key }) => key);
  expect((await ask('reviews', { known })).reviews).toMatchObject([known[0], { name: 'b' }]);
});

test('an edit that one service hands to the editor is recorded by the next, as one accept', async () => {
  const { p, ask, child } = await serve();
  const { reviews } = await ask('reviews');
  const choices = reviews.map(({ path, digest, name }) => ({
    path,
    digest,
    verdict: 'accept',
    held: name === 'a',
  }));
  const { step, edits, written } = await ask('decide', { choices });
  expect(written).toEqual([p.path('b')]);
  expect(p.read('a')).toBe('old\n');
  child.kill('SIGKILL');
  p.write('a', Buffer.from(edits[0].after, 'base64'));
  const input = frameMessage({
    id: 1,
    method: 'record',
    params: { step, tickets: [edits[0].ticket] },
  });
  expect((await p.run(['proposals', 'serve'], { input })).stdout).toContain('{"pending":0}');
  expect((await p.run(['proposals', 'undo'])).stdout).toBe('restored b\nrestored a\n');
});

test('a wrong request gets an error with its code, and the service goes on', async () => {
  const { p, ask, child } = await serve();
  child.stdin.write('Content-Length: 3\r\n\r\n{{{');
  const choice = { path: p.path('a'), verdict: 'accept' };
  expect(await ask('hello', { protocol: 99 })).toMatchObject({ code: 1 });
  expect(await ask('constructor')).toMatchObject({ code: -32601 });
  expect(await ask('decide', { choices: [choice] })).toEqual({
    code: -32602,
    message: expect.stringMatching(/^The request is malformed: choices.0.digest/),
  });
  expect(await ask('decide', { choices: [{ ...choice, digest: 'old' }] })).toMatchObject({
    code: 2,
  });
  expect(p.read('a')).toBe('old\n');
});

test('it ends by itself when it is idle', async () => {
  const { ended } = await serve('--idle', '1');
  expect((await ended).code).toBe(0);
});
