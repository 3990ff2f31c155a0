import { statSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { locateProject } from '../base/project.ts';
import { signIn, signOut } from '../server/model/chatgpt/sign-in.ts';
import { locateStore, readStore } from '../server/model/chatgpt/store.ts';
import { call } from './support/fake-gemini.ts';
import { can } from './support/machine.ts';
import { collect, makeProject, shown } from './support/project.ts';
import { makeKeys, startFakeChatGpt } from './support/vendors/chatgpt.ts';
import { events, failure } from './support/vendors/responses.ts';

const list = call('list_directory', { dir_path: '.' });

async function open() {
  const [replies, requests] = [[], []];
  const fake = await startFakeChatGpt(
    (body) => requests.push(body) && (replies.shift() ?? 'Done.'),
  );
  onTestFinished(fake.close);
  const p = await makeProject({}, { env: fake.env });
  const file = locateStore(locateProject(p.root, p.env));
  const login = (label?) => signIn(file, p.env, { label, visit: (url) => void fetch(url) });
  const ask = () => p.agent({ model: 'openai/big' }).send('Go.');
  return { p, fake, file, login, ask, replies, requests };
}

test('one signs in from another machine, works on the plan and not the key, and signs out', async () => {
  const { p, fake, file, replies, requests } = await open();
  const login = p.start(['login', 'openai']);
  await login.sees('paste the address');
  const { headers } = await fetch(/^http.*/m.exec(login.output())[0], { redirect: 'manual' });
  const forged = headers.get('location').replace('state=', 'state=x');
  expect((await fetch(forged)).status).toBe(400);
  login.type(forged);
  await login.sees("not this sign-in's address");
  login.type(headers.get('location'));
  const { code, stdout } = await login.ended;
  expect([code, stdout]).toEqual([0, expect.stringContaining('Signed in as ann@example.com')]);
  expect(stdout).not.toMatch(/access-|refresh-/);
  expect(statSync(file).mode & 0o777).toBe(0o600);

  replies.push([{ text: 'Hm.', thought: true }, list]);
  const env = { OPENAI_API_KEY: 'not-to-be-used' };
  expect((await p.run(['-m', 'openai/big', '-p', 'Go.'], { env })).stdout).toContain('Done.');
  const [first, second] = requests.map((one) => JSON.stringify(one));
  expect(second.startsWith(first.slice(0, -2))).toBe(true);
  expect(second).toContain('encrypted_content":');

  expect((await p.run(['logout'])).stdout).toBe('You are signed out.\n');
  expect(fake.refreshTokens.size).toBe(0);
  expect(p.read(file)).not.toMatch(/access-|refresh-/);
  expect((await p.run(['login', 'anthropic'])).stderr).toContain('openai');
});

test('a running conversation takes up a sign-in, with the calls of another vendor', async () => {
  const { p, login } = await open();
  const models = { 'openai/big': { price: { input: 1, output: 1 } } };
  p.write('~/.gemini/settings.json', { geminiEmacs: { models } });
  const session = p.session();
  p.reply(list);
  await session.send('Go.');
  await login();
  const listed = await shown(session, '/model');
  expect(listed).toMatch(/openai\/big.*ChatGPT plan/);
  expect(listed).not.toContain('unlisted');
  expect(await shown(session, '/model openai/big')).toMatch(/on your ChatGPT plan.*300,000/);
  const { usage } = (await collect(session.sendStream('Go on.'))).find((one) => one.usage);
  expect([usage.output, usage.cost]).toEqual([10, undefined]);
});

test('each account registers once, on one host, and only the last stays signed in', async () => {
  const { p, fake, file, login } = await open();
  await login();
  expect(await signOut(file, p.env)).toBe('revoked');
  expect(await signOut(file, p.env)).toBe('none');
  await login();
  fake.user.sub = 'bob';
  await expect(login()).rejects.toThrow('not the account "default"');
  await login('work');
  expect(await login()).toEqual({ label: 'work', email: 'bob@example.com' });
  expect([fake.clients.size, fake.hosts.size]).toEqual([2, 1]);
  expect(fake.refreshTokens.get(readStore(file).session.refreshToken)).toBe('oaiapp_2');
  fake.close();
  expect(await signOut(file, p.env)).toBe('forgotten');
  expect(readStore(file).session).toBeUndefined();
});

test.each([
  ['access_denied', { error: 'access_denied' }],
  ['did not allow the use of your plan', { scope: 'openid email' }],
  ['signature', { signer: makeKeys().privateKey }],
  ['another sign-in', { claims: { nonce: 'old' } }],
  ['"aud"', { claims: { aud: 'another' } }],
  ['"iss"', { claims: { iss: 'another' } }],
  ['"exp"', { claims: { exp: 1 } }],
])('a sign-in that fails with %s keeps no token', async (message, user) => {
  const { fake, file, login } = await open();
  Object.assign(fake.user, user);
  await expect(login()).rejects.toThrow(message);
  expect(readStore(file).session).toBeUndefined();
});

test('one who declined the use of the plan is asked again, under the same client', async () => {
  const { fake, file, login } = await open();
  const { scope } = fake.user;
  fake.user.scope = 'openid email';
  await expect(login()).rejects.toThrow('OPENAI_API_KEY');
  fake.user.scope = scope;
  await login();
  expect(readStore(file).session.clientId).toBe('oaiapp_1');
});

test('agents that start together refresh an old token once, and a refused one again', async () => {
  const { fake, login, ask } = await open();
  fake.user.expires_in = 1;
  await login();
  fake.user.expires_in = 3600;
  await Promise.all([ask(), ask(), ask()]);
  expect(fake.grants).toEqual(['authorization_code', 'refresh_token']);
  fake.accessTokens.clear();
  expect((await ask()).text).toBe('Done.');
  fake.accessTokens.clear();
  fake.refreshTokens.clear();
  await expect(ask()).rejects.toThrow(/invalid_grant.*login openai/);
});

test("a plan's refusals stop the turn, and say what to do", async () => {
  const { login, ask, replies, requests } = await open();
  await login();
  const code = 'subscription_sharing_usage_limit_exceeded';
  replies.push(
    failure(429, 'No.', { code }),
    { raw: events({ type: 'response.failed', response: { error: { code, message: 'No.' } } }) },
    failure(403, 'No.', { code: 'subscription_sharing_user_not_eligible' }),
  );
  for (const advice of ['settings/usage', 'settings/usage', 'use an API key'])
    await expect(ask()).rejects.toThrow(advice);
  expect(requests).toHaveLength(3);
});

test('a token goes to no other server, and a broken file is named', async () => {
  const { p, file, login, ask } = await open();
  await login();
  const other = await p.vendor('openai');
  await ask();
  expect(other.requests[0].headers.authorization).toBe(`Bearer ${other.key}`);
  p.write(file, '{');
  await expect(ask()).rejects.toThrow(`${file}:1:`);
  expect((await p.agent().send('Go.')).text).toBe('Done.');
});

test.runIf(can('jail'))('a confined command cannot read the tokens', async () => {
  const { p, file, login } = await open();
  await login();
  const output = await p.tools({ approvalMode: 'confined' }).sh(`cat ${file}`);
  expect(output).toMatch(/cat: .*(No such file|denied)/);
});
