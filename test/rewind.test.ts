import { expect, test } from 'vitest';
import { call } from './support/fake-gemini.ts';
import { makeProject, shown } from './support/project.ts';

const write = (file_path, content) => call('write_file', { file_path, content });
const edit = (old_string, new_string) =>
  call('replace', { file_path: 'a', old_string, new_string });

async function start() {
  const p = await makeProject({ a: '1\n2\n3\n' });
  const session = p.session();
  const turn = async (prompt, ...calls) => {
    p.reply(calls, 'Done.');
    await session.send(prompt);
  };
  await turn('First.', edit('1', 'one'));
  await turn('Second.', edit('3', 'three'), write('b', 'b'));
  await turn('Third.', edit('one', 'ONE'), write('c', 'c'));
  return { p, session };
}

test('a chosen turn goes with all after it, also from a conversation that is resumed', async () => {
  const { p, session } = await start();
  expect(await shown(session, '/rewind list')).toMatch(/1 +First.\n2 +Second.\n3 +Third./);
  p.workspace().propose(p.path('other'), { content: Buffer.from("another agent's") });
  await p.run(['-r', session.id, '-p', '/rewind 2']);
  expect(p.pending()).toEqual({ a: 'one\n2\n3\n', other: "another agent's" });
  await p.run(['-r', session.id, '-p', 'Fourth.']);
  expect(JSON.stringify(p.requests.at(-1).contents).match(/First|Second|Third|Fourth/g)).toEqual([
    'First',
    'Fourth',
  ]);
  expect((await p.run(['proposals', 'restore', 'c'])).stdout).toBe('restored c\n');
});

test('what was accepted or rejected stays so', async () => {
  const { p, session } = await start();
  p.agent().proposals.apply(['a']);
  p.agent().proposals.reject(['b']);
  expect(await shown(session, '/rewind')).toBe(
    'Took back the last turn, with what was proposed for c.',
  );
  expect(p.pending()).toEqual({});
  expect(p.read('a')).toBe('ONE\n2\nthree\n');
  await expect(session.send('/rewind 9')).rejects.toThrow('There is no turn 9');
});

test("another conversation's edit of the same file stays", async () => {
  const { p, session } = await start();
  await p.tools()('replace', { file_path: 'a', old_string: 'three\n', new_string: 'three\n4\n' });
  await shown(session, '/rewind');
  expect(p.pending()).toEqual({ a: 'one\n2\nthree\n4\n', b: 'b' });
});
