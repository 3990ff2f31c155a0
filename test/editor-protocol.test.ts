// The Emacs package's own tests cover protocol 2. These are of editors that speak protocol 1.
import { expect, test } from 'vitest';
import { call } from './support/fake-gemini.ts';
import { eventually, makeProject } from './support/project.ts';

function connect(p, hello = {}, ...flags) {
  const agent = p.start(['--emacs', '--approval-mode', 'default', ...flags]);
  const send = (message) => agent.type(`[gemini-message:${JSON.stringify(message)}]`);
  const hooks = (name) =>
    [...agent.output().matchAll(new RegExp(`^\\[gemini-${name}:(.*)\\]$`, 'gm'))].map(([, json]) =>
      JSON.parse(json),
    );
  const hook = async (name, index = 0) => {
    await eventually(() => expect(hooks(name).length).toBeGreaterThan(index));
    return hooks(name)[index];
  };
  send({ type: 'hello', protocol: 1, commands: [], ...hello });
  return { agent, send, hook };
}

test('an approval is answered by its id, and is settled by that or by an interrupt', async () => {
  const p = await makeProject();
  const { agent, send, hook } = connect(p);
  const run = call('run_shell_command', { command: 'touch b' });
  p.reply([run, run]);
  send({ type: 'prompt', text: 'Go.' });
  const { id, detail } = await hook('approval');
  expect(detail).toBe('touch b');
  send({ type: 'approval', id, choice: 'no', reason: 'Not now.' });
  await agent.sees('Not now.');
  expect(await hook('approval', 1)).toEqual({});
  expect((await hook('approval', 2)).id).not.toBe(id);
  send({ type: 'interrupt' });
  expect(await hook('approval', 3)).toEqual({});
  expect(agent.output()).not.toContain('[gemini-rpc:');
});

test('the nth command is answered by its number, whatever was asked in between', async () => {
  const commands = ['one', 'two'].map((name) => ({ name, description: '', args: [] }));
  const p = await makeProject();
  const { agent, send, hook } = connect(p, { commands });
  p.reply([
    call('emacs_command', { command: '(one)' }),
    call('run_shell_command', { command: 'touch b' }),
    call('emacs_command', { command: '(two)' }),
  ]);
  p.reply('Done.');
  send({ type: 'prompt', text: 'Go.' });
  await agent.sees('[gemini-emacs-command:(one)]');
  send({ type: 'answer', number: 1, ok: true, text: 'The first.' });
  send({ type: 'approval', id: (await hook('approval')).id, choice: 'no' });
  await agent.sees('[gemini-emacs-command:(two)]');
  send({ type: 'answer', number: 2, ok: false, text: 'The second.' });
  await agent.sees('Done.');
  expect(JSON.stringify(p.requests.at(-1))).toMatch(/The first\..*Emacs refused: The second\./);
});

test('a rewrite and a list of models come back as answers with their ids', async () => {
  const p = await makeProject();
  const { send, hook } = connect(p);
  p.reply('a new one');
  const rounds = [{ instruction: 'Renew.' }];
  send({ type: 'rewrite', id: 7, name: 'a', before: '', passage: 'a big one', after: '', rounds });
  expect(await hook('answer')).toEqual({ id: 7, text: 'a new one', words: [[[2, 5]], [[2, 5]]] });
  send({ type: 'models', id: 8 });
  expect(await hook('answer', 1)).toMatchObject({
    id: 8,
    models: expect.arrayContaining([expect.objectContaining({ name: 'gemini-3.8-flash' })]),
  });
});

test("a vendor's key is asked for by number", async () => {
  const p = await makeProject();
  const vendor = await p.vendor('anthropic');
  delete p.env.ANTHROPIC_API_KEY;
  const { agent, send, hook } = connect(p, { findsKeys: true }, '-m', vendor.model);
  send({ type: 'prompt', text: 'Go.' });
  const { number, host } = await hook('key-wanted');
  expect(host).toBe(new URL(vendor.url).host);
  send({ type: 'host-key', number, apiKey: vendor.key });
  await agent.sees('Done.');
});

test('an editor of an unknown protocol is told so', async () => {
  const { agent } = connect(await makeProject(), { protocol: 0 });
  expect(await agent.ended).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Install both from one release'),
  });
});

test("a conversation from outside Emacs is resumed with its commands' output and status", async () => {
  const p = await makeProject();
  p.reply(call('run_shell_command', { command: 'echo $((6*7)); exit 3' }));
  await p.agent({ approvalMode: 'yolo' }).send('Go.');
  const { agent } = connect(p, {}, '--resume');
  await agent.sees('Done.');
  expect(agent.output()).toMatch(/^42$[^]*\(exit 3\)/m);
});
