import { expect, test } from 'vitest';
import { call, failure } from './support/fake-gemini.ts';
import { makeProject, shown } from './support/project.ts';

const report = call('report_status', { status: 'ok' });

async function findRequest(p, args = [], env = {}) {
  const { stdout } = await p.run(['doctor', '--json', ...args], { env });
  return JSON.parse(stdout).findings.find(({ name }) => name === 'request');
}

test('the doctor sends one tiny request with a tool, and only when asked to', async () => {
  const p = await makeProject({ 'GEMINI.md': 'Private.' });
  p.reply(report);
  expect(await findRequest(p)).toBeUndefined();
  expect(await findRequest(p, ['--live'])).toMatchObject({ status: 'ok' });
  expect(p.requests).toHaveLength(1);
  expect(p.offered()).toEqual(['report_status']);
  expect(JSON.stringify(p.requests[0])).not.toContain('Private.');
});

test('/doctor does the same for the model in use, and leaves no history', async () => {
  const p = await makeProject();
  const session = p.session();
  p.reply(report);
  expect(await shown(session, '/doctor')).toContain('called a tool');
  expect(session.transcript).toEqual([]);
});

test('it tries another vendor too', async () => {
  const p = await makeProject();
  const v = await p.vendor('anthropic');
  v.reply(report);
  expect((await findRequest(p, ['--live', '-m', v.model])).detail).toContain('big called a tool');
  expect(v.requests).toHaveLength(1);
});

test.each([
  ['a wrong key', [], { GEMINI_API_KEY: 'wrong' }, 'error', 'API key not valid'],
  [
    'a busy service, without trying again',
    [failure(503, 'Overloaded.'), report],
    {},
    'error',
    'Overloaded.',
  ],
  ['a model that only talks', ['It is ok.'], {}, 'error', 'did not call the tool'],
  ['that nothing is sent without a key', [], { GEMINI_API_KEY: '' }, 'warning', 'None was sent'],
])('it reports %s', async (_what, replies, env, status, said) => {
  const p = await makeProject();
  p.reply(...replies);
  expect(await findRequest(p, ['--live'], env)).toMatchObject({
    status,
    detail: expect.stringContaining(said),
  });
});
