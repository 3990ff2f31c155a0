// What was stored with a release, or written against it, keeps working. Each folder of
// test/released/ has a project, and the state that a release made for it at /project.
import { execFileSync, spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { resolve } from 'node:path';
import { describe, expect, test } from 'vitest';
import { EXIT } from '../base/errors.ts';
import { digest } from '../base/paths.ts';
import { call } from './support/fake-gemini.ts';
import { makeProject, temporaryFolder } from './support/project.ts';

const FIXTURE = 'test/released';
const NAMES = JSON.parse(fs.readFileSync(`${FIXTURE}/names.json`, 'utf8'));
const WORDS = 'one\ntwo\nthree\nfour\nfive\n';
const DIGITS = WORDS.replace('two', '2');

/** A stored project at a new place. Only the paths in its state, and the names made of them, change. */
async function openStored(release = 'first') {
  const p = await makeProject();
  const [{ state }, from] = [p.workspace().project, `${FIXTURE}/${release}`];
  fs.cpSync(`${from}/project`, p.root, { recursive: true });
  for (const name of fs.readdirSync(`${from}/state`, { recursive: true, encoding: 'utf8' })) {
    if (fs.statSync(`${from}/state/${name}`).isDirectory()) continue;
    const stored = fs.readFileSync(`${from}/state/${name}`, 'latin1');
    const [, file = ''] = /"path":"\/project\/([^"]+)"/.exec(stored) ?? [];
    const moved = name.replace(/[\da-f]{64}/, digest(p.path(file))).replace('/project', p.root);
    const isRecord = !name.startsWith('conversations');
    const text = isRecord ? stored.replaceAll('"/project/', `"${p.root}/`) : stored;
    p.write(`${state}/${moved}`, Buffer.from(text, 'latin1'));
  }
  return p;
}

const isExecutable = (path) => (fs.statSync(path).mode & 0o100) !== 0;
const lacking = (wanted, found) => wanted.filter((name) => !found.includes(name));

describe("the first release's spool", () => {
  test('has every proposal, with its bytes, its mode and its run', async () => {
    const p = await openStored();
    const lastRun = { command: 'sh check.sh', exitCode: 0, stale: true };
    expect(p.agent().proposals.list()).toMatchObject([
      { name: 'pending.txt', kind: 'modify', lastRun },
      { name: 'deleted.txt', kind: 'delete', lastRun },
      { name: 'created.bin', kind: 'create', executable: true, lastRun },
    ]);
    expect(p.agent().proposals.apply().failed).toEqual([]);
    expect(p.read('pending.txt', 'latin1')).toBe(`año\n${DIGITS}`.replaceAll('\n', '\r\n'));
    expect(p.read('created.bin')).toBe('\0\x01');
    expect(isExecutable(p.path('created.bin'))).toBe(true);
    expect(p.exists('deleted.txt')).toBe(false);
  });

  test('lets its last accept be taken back, after a newer one', async () => {
    const p = await openStored();
    await p.run(['proposals', 'apply', 'deleted.txt']);
    expect((await p.run(['proposals', 'undo'])).stdout).toBe('restored deleted.txt\n');
    expect((await p.run(['proposals', 'undo'])).code).toBe(0);
    expect(p.read('accepted.txt')).toBe(WORDS);
    expect(p.read('tool.sh')).toBe('echo tool\n');
    expect(isExecutable(p.path('tool.sh'))).toBe(true);
    expect(p.pending()).toMatchObject({ 'accepted.txt': DIGITS, 'tool.sh': null });
  });
});

test("the first release's conversation goes on whole, and the model hears its outcomes", async () => {
  const p = await openStored();
  const stored = fs
    .readFileSync(`${FIXTURE}/first/state/conversations/first.jsonl`, 'utf8')
    .trim()
    .split('\n')
    .flatMap((line) => JSON.parse(line).add ?? []);
  expect(p.agent().sessions()).toMatchObject([{ id: 'first', title: 'Use digits.' }]);
  expect((await p.agent().resumeSession('first')).transcript).toEqual(stored);
  expect((await p.run(['-r', 'first', '-p', 'Go on.'])).code).toBe(0);
  expect(p.requests[0].contents).toHaveLength(stored.length + 1);
  expect(p.told()).toMatch(
    /rejected.txt: rejected. Their reason: Words are fine.[^]*accepted.txt: accepted/,
  );
});

describe('what the second release stored', () => {
  test('has every proposal with its run, and a journal to undo and restore from', async () => {
    const p = await openStored('second');
    const lastRun = { command: 'sh check.sh', exitCode: 0 };
    expect(p.agent().proposals.list()).toMatchObject([
      { name: 'pending.txt', lastRun },
      { name: 'moved.txt', renamedTo: p.path('renamed.txt'), lastRun },
      { name: 'renamed.txt', lastRun },
    ]);
    expect((await p.run(['proposals', 'log'])).stdout).toMatch(
      /rejected.*\n.*accepted.*\n.*superseded/,
    );
    await p.run(['proposals', 'undo']);
    expect(p.read('accepted.txt')).toBe('accepted\ntwo\nthree\n');
    await p.run(['proposals', 'restore', 'rejected.txt']);
    expect(p.agent().proposals.apply().applied).toHaveLength(5);
    expect(['pending', 'rejected', 'renamed'].map((name) => p.read(`${name}.txt`))).toEqual([
      'pending\n2\n3\n',
      'rejected\n2\nthree\n',
      'moved\ntwo\nthree\n',
    ]);
  });

  test('has a conversation that goes on, with its outcomes and its build', async () => {
    const p = await openStored('second');
    p.reply(call('run_shell_command', { command: 'cat build/out' }));
    await p.run(['--yolo', '-r', 'second', '-p', 'Go on.']);
    expect(JSON.stringify(p.requests[0].contents)).toMatch(
      /Use digits.*accepted.txt: accepted.*Their reason: Words are fine/,
    );
    expect(p.results()[0].output).toContain('Output: built');
  });
});

describe('the released names', () => {
  test('of flags and exit codes are there', async () => {
    const p = await makeProject();
    for (const [command, flags] of Object.entries(NAMES.flags)) {
      const { stdout } = await p.run([...command.split(' ').filter(Boolean), '--help']);
      expect(stdout).toContain(`Usage: gemini-emacs ${command}`);
      expect(lacking(flags, stdout.split(/[\s,]+/)), command).toEqual([]);
    }
    expect(EXIT).toMatchObject({
      general: 1,
      auth: 41,
      input: 42,
      sandbox: 44,
      config: 52,
      turnLimit: 53,
      cancelled: 130,
    });
  });

  test('of JSON keys are there', async () => {
    const p = await openStored();
    const listKeys = (value, prefix = '') =>
      Array.isArray(value)
        ? value.flatMap((item) => listKeys(item, prefix))
        : Object.entries(typeof value === 'object' ? (value ?? {}) : {}).flatMap(([key, inner]) => [
            prefix + key,
            ...listKeys(inner, `${prefix}${key}.`),
          ]);
    for (const [i, [line, keys]] of Object.entries(NAMES.json).entries()) {
      if (line.includes(' -p '))
        p.reply(call('write_file', { file_path: `${i}`, content: '' }), 'Done.');
      const { stdout } = await p.run(line.split(' '));
      const values = line.includes('stream-json') ? stdout.trim().split('\n') : [stdout];
      expect(lacking(keys, listKeys(values.map((json) => JSON.parse(json)))), line).toEqual([]);
    }
  });

  test('of hooks are there', async () => {
    const p = await makeProject({ a: '' });
    p.reply([
      call('write_file', { file_path: 'b', content: '' }),
      call('emacs_command', { command: '(open-file "a" 1)' }),
      call('run_shell_command', { command: 'true' }),
    ]);
    const agent = p.start(['--emacs', '--approval-mode', 'default']);
    const send = (message) => agent.type(`[gemini-message:${JSON.stringify(message)}]`);
    const args = [
      { name: 'path', type: 'path' },
      { name: 'line', type: 'integer' },
    ];
    send({ type: 'hello', protocol: 1, commands: [{ name: 'open-file', description: '', args }] });
    await agent.sees('\n[gemini-commands:[{"name":');
    send({ type: 'prompt', text: 'Go.' });
    await agent.sees(`\n[gemini-emacs-command:(open-file "${p.path('a')}" 1)]\n`);
    send({ type: 'answer', number: 1, ok: true, text: '' });
    await agent.sees('\n[gemini-approval:{"id":');
    expect(agent.output()).toMatch(/^\[gemini-hello:\{"protocol":1,"version":/);
    expect(agent.output()).toContain('\n[gemini-style:tool]\n');
    expect(agent.output()).toContain(`\n[gemini-proposal-ready:${p.path('b')}]\n`);
    expect(agent.output()).toMatch(
      /^\[gemini-status:\{"busy":true,"queued":0,"context":0,"model":.*"conversation":.*"pending":0\}\]$/m,
    );
  });

  test('in the SDK are there, for a program and for its type checker', async () => {
    expect(lacking(NAMES.sdk, Object.keys(await import(resolve('dist/sdk.js'))))).toEqual([]);
    expect(lacking(NAMES.acp, Object.keys(await import(resolve('dist/acp.js'))))).toEqual([]);
    const folder = temporaryFolder();
    fs.writeFileSync(
      `${folder}/program.mts`,
      `import type { Content } from '${resolve('node_modules/@google/genai/dist/genai.js')}';
       import type { GeminiAgent, ${NAMES.types.join()} } from '${resolve('dist/types/server/sdk.js')}';
       export const use = ({ session, agent, transcript }: SessionContext): [Session, GeminiAgent, Content[]] =>
         [session.agent.session(), agent, transcript.map(({ role }) => ({ role }))];
       export const parts = ({ transcript }: Session) => transcript[0]?.parts?.[0]?.executableCode;`,
    );
    const flags = `--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --types node`;
    const { stdout } = spawnSync(
      'node_modules/.bin/tsc',
      [...flags.split(' '), `${folder}/program.mts`],
      { encoding: 'utf8' },
    );
    expect(stdout).toBe('');
  });

  test('in Lisp are there', () => {
    const tests = {
      commands: 'commandp',
      functions: 'fboundp',
      options: 'custom-variable-p',
      variables: 'boundp',
      faces: 'facep',
    };
    const lists = Object.entries(tests).map(
      ([kind, has]) => `(seq-remove #'${has} '(${NAMES.lisp[kind].join(' ')}))`,
    );
    const args = [
      '-Q',
      '--batch',
      '-L',
      'elisp',
      '-l',
      'gemini',
      '--eval',
      `(princ (append ${lists.join(' ')}))`,
    ];
    expect(
      execFileSync(process.env.EMACS ?? 'emacs', args, { encoding: 'utf8', stdio: 'pipe' }),
    ).toBe('nil');
  });
});

test('an editor that calls show, merge, resolve and undo as it did still reviews', async () => {
  const p = await openStored();
  const ask = async (args, input = {}) =>
    JSON.parse(
      (await p.run(['proposals', ...args, '--json', '--stdin'], { input: JSON.stringify(input) }))
        .stdout,
    );
  const base64 = (text) => Buffer.from(text).toString('base64');
  const texts = { before: base64('a\nb\n'), current: base64('A\nb\n'), proposed: base64('a\nB\n') };
  expect(await ask(['merge'], texts)).toEqual({ merged: base64('A\nB\n'), conflict: false });

  const [text, binary] = await ask(['show', 'pending.txt', 'created.bin']);
  const accept = ({ path, revision, proposed, merged, current, wasExecutable }) => ({
    path,
    revision,
    proposed,
    merged,
    wasExecutable,
    before: current,
    after: merged,
  });
  p.write('pending.txt', Buffer.from(text.merged, 'base64'));
  const decisions = [accept(text), { ...accept(binary), write: true, executable: true }];
  expect(await ask(['resolve'], { decisions })).toEqual({
    resolved: [text.path, binary.path],
    pending: 1,
  });
  expect(isExecutable(binary.path)).toBe(true);

  expect(await ask(['undo', '--plan'])).toMatchObject([{ merged: text.current }, { merged: null }]);
  p.write('pending.txt', Buffer.from(text.current, 'base64'));
  expect(await ask(['undo'], { restored: [text.path] })).toMatchObject({ pending: 3 });
  expect(p.exists('created.bin')).toBe(false);
});
