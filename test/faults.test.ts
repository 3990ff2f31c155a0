import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { apply, decide, reject } from '../proposals/review/decide.ts';
import { pendingReviews } from '../proposals/review/review.ts';
import { undo } from '../proposals/review/undo.ts';
import { call } from './support/fake-gemini.ts';
import { can } from './support/machine.ts';
import { choiceFor, eventually, fuzz, makeProject } from './support/project.ts';

const range = (count) => Array.from({ length: count }, (_, i) => i);
const create = (file_path, content = 'x') => call('write_file', { file_path, content });
const announced = (output) =>
  [...output.matchAll(/^\[gemini-proposal-ready:.*\/(.*)\]$/gm)].map(([, name]) => name);

/** Seeded points at which to kill: after a number of events, and then some milliseconds. */
const killPoints = (runs, events) =>
  fc.sample(fc.tuple(fc.integer({ min: 1, max: events }), fc.nat(8)), {
    ...fuzz(runs),
    unbiased: true,
  });

test.each(killPoints(5, 8))(
  'an agent killed at request %i + %i ms loses no announced proposal, and resumes',
  async (step, delay) => {
    const p = await makeProject();
    const agent = p.start(['--yolo', '-p', 'Go.'], {
      env: { GEMINI_EMACS_PREVIEW: step % 2 ? 'copy' : '' },
    });
    let isKilled = false;
    const reply = (i) => () => {
      if (i + 1 === step) void sleep(delay).then(() => agent.child.kill('SIGKILL'));
      return isKilled
        ? 'Done.'
        : ['Next.', create(`a${i}`), call('run_shell_command', { command: `echo x > b${i}` })];
    };
    p.reply(...range(20).map(reply));
    const { stdout } = await agent.ended;
    isKilled = true;
    // Each request before the kill follows the two proposals of the reply before it.
    const certain = range(step - 1).flatMap((i) => [`a${i}`, `b${i}`]);
    expect(announced(stdout).slice(0, certain.length)).toEqual(certain);
    const whole = announced(stdout).map((name) => [name, name.startsWith('a') ? 'x' : 'x\n']);
    expect(p.pending()).toMatchObject(Object.fromEntries(whole));
    expect(agent.child.signalCode).toBe('SIGKILL');
    expect(await p.run(['--resume', 'latest', '-p', 'Go on.'])).toMatchObject({
      code: 0,
      stdout: 'Done.\n',
    });
    expect(fs.readdirSync(p.root)).toEqual(['.git']);
  },
);

/** Runs `start` on proposals for large files, kills it while it writes, and checks what is left. */
async function killWhileWriting(step, delay, start) {
  const [before, after] = ['old\n', 'new\n'].map((line) => line + 'same line\n'.repeat(30_000));
  const names = range(8).map((i) => `f${i}`);
  const p = await makeProject(Object.fromEntries(names.map((name) => [name, before])));
  for (const name of names) p.workspace().propose(p.path(name), { content: Buffer.from(after) });
  const { child, ended } = start(p);
  let events = 0;
  const watcher = fs.watch(
    p.root,
    () => ++events === step && void sleep(delay).then(() => child.kill('SIGKILL')),
  );
  await ended;
  watcher.close();
  expect(events).toBeGreaterThan(0);
  for (const name of names) expect([before, after].includes(p.read(name)), name).toBe(true);
  // The service of a killed Emacs takes a moment to end. Then the next process ends the step.
  await eventually(async () => {
    await p.run(['proposals', 'list']);
    const changed = names.filter((name) => p.read(name) === after);
    expect([changed, Object.keys(p.pending())]).toEqual(changed[0] ? [names, []] : [[], names]);
  });
  expect(fs.readdirSync(p.root).filter((name) => !name.endsWith('~'))).toHaveLength(9);
  expect((await p.run(['proposals', 'apply', '--all'])).code).toBe(0);
  expect(names.every((name) => p.read(name) === after)).toBe(true);
  expect((await p.run(['proposals', 'list', '--json'])).stdout).toBe('[]\n');
}

test.each(killPoints(5, 20))(
  'apply killed at write %i + %i ms changes all files or none, and can be run again',
  async (step, delay) => {
    await killWhileWriting(step, delay, ({ start }) => start(['proposals', 'apply', '--all']));
  },
);

test.each(killPoints(3, 40))(
  'Emacs killed at write %i + %i ms of an accept does the same',
  async (step, delay) => {
    const accept =
      '(progn (mapc (quote find-file-noselect) (file-expand-wildcards "f*" t)) (gemini-list-proposals) (gemini-list-accept-all))';
    const args = [
      '-Q',
      '--batch',
      '-L',
      fs.realpathSync('elisp'),
      '-l',
      'gemini',
      '--eval',
      accept,
    ];
    await killWhileWriting(step, delay, ({ start }) =>
      start(args, { command: process.env.EMACS ?? 'emacs' }),
    );
  },
);

test('two agents and a review on one project lose no edit', async () => {
  const lines = range(40).map((i) => `line ${i}.\n`);
  const p = await makeProject({ shared: lines.join('') });
  const edits = (parity) =>
    range(20).map((i) =>
      call('replace', {
        file_path: 'shared',
        old_string: `line ${2 * i + parity}.`,
        new_string: `done ${2 * i + parity}.`,
      }),
    );
  // News of the other agent's accepted edits may stand before the prompt, or after it.
  const reply = ({ contents }) =>
    contents.length > 1
      ? 'Done.'
      : edits(contents[0].parts.some(({ text }) => text === '1') ? 1 : 0);
  p.reply(...range(4).map(() => reply));
  let isWorking = true;
  const agents = Promise.all(['0', '1'].map((parity) => p.run(['-p', parity]))).finally(
    () => (isWorking = false),
  );
  while (isWorking) await sleep(5).then(() => expect(apply(p.workspace()).failed).toEqual([]));
  for (const { code, stderr } of await agents) expect(code, stderr).toBe(0);
  apply(p.workspace());
  expect(p.read('shared')).toBe(lines.join('').replaceAll('line', 'done'));
});

test("no edit of the user's disappears, however edits and reviews interleave", async () => {
  const p = await makeProject();
  const step = fc.tuple(
    fc.constantFrom(
      'user',
      'user',
      'agent',
      'agent',
      'erase',
      'apply',
      'reject',
      'undo',
      'open',
      'accept',
    ),
    fc.nat(50),
  );
  let run = 0;
  fc.assert(
    fc.property(fc.array(step, { minLength: 10, maxLength: 25 }), (steps) => {
      const [workspace, name] = [p.workspace(), `file${run++}`];
      const [path, typed] = [p.path(name), []];
      const withLine = (text, at, line) =>
        text
          .split(/(?<=\n)/)
          .toSpliced(at % 12, 0, line)
          .join('');
      p.write(
        name,
        range(12)
          .map((i) => `old ${i}\n`)
          .join(''),
      );
      fs.rmSync(workspace.project.state, { recursive: true, force: true });
      let open;
      for (const [i, [action, at]] of steps.entries()) {
        const [isPending] = pendingReviews(workspace);
        if (action === 'user')
          p.write(name, withLine(p.read(name), at, typed[typed.push(`mine ${i}\n`) - 1]));
        if (action === 'agent')
          workspace.edit(path, ({ text }) => withLine(text, at, `theirs ${i}\n`));
        if (action === 'erase')
          workspace.edit(path, ({ text }) => text.replace(`old ${at % 12}\n`, ''));
        if (action === 'apply' && isPending) apply(workspace, [path]);
        if (action === 'reject' && isPending) reject(workspace, [path]);
        if (action === 'open') open = isPending;
        try {
          // An editor accepts the revision that it opened, merged with the file as it is now.
          if (action === 'accept' && open)
            decide(workspace, [choiceFor(open, 'accept', { own: p.read(name, null) })]);
          if (action === 'undo') undo(workspace);
        } catch (error) {
          expect(error.message).toMatch(/no accept|since edited|changed since it was shown/);
        }
        for (const line of typed) expect(p.read(name)).toContain(line);
      }
    }),
    fuzz(60),
  );
}, 0);

const canMount = can('mount');

/** Mounts a small disk at `folder`, and gives a function that fills it, or frees it. */
function smallDisk(folder) {
  fs.mkdirSync(folder, { recursive: true });
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=1m', 'tmpfs', folder]);
  onTestFinished(() => void execFileSync('umount', ['-l', folder]));
  return (isFull) =>
    isFull
      ? expect(() => fs.writeFileSync(`${folder}/filler`, Buffer.alloc(2e6))).toThrow('ENOSPC')
      : fs.rmSync(`${folder}/filler`);
}

test.runIf(canMount)('a full disk leaves the file whole and the proposal pending', async () => {
  const p = await makeProject();
  const fill = smallDisk(p.path('small'));
  p.write('small/a', 'old');
  p.workspace().propose(p.path('small/a'), { content: Buffer.from('new') });
  fill(true);
  expect(await p.run(['proposals', 'apply', '--all'])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/small\/a: could not be written.*ENOSPC/),
  });
  expect(p.read('small/a')).toBe('old');
  expect(p.pending()).toEqual({ 'small/a': 'new' });
  expect(fs.readdirSync(p.path('small')).toSorted()).toEqual(['a', 'filler']);
});

test.runIf(canMount)(
  'a full spool announces nothing that it could not keep, and the conversation goes on',
  async () => {
    const p = await makeProject();
    const fill = smallDisk(p.path('~/.local/state'));
    p.reply(create('a'), () => (fill(true), [create('a2'), 'x'.repeat(3000)]), 'y'.repeat(9000));
    const { code, stdout, stderr } = await p.run(['-p', 'Go.']);
    expect(code).toBe(1);
    expect(announced(stdout)).toEqual(['a']);
    expect(p.pending()).toEqual({ a: 'x' });
    expect(stderr).toContain('ENOSPC');
    fill(false);
    expect((await p.run(['--resume', 'latest', '-p', 'Go on.'])).code).toBe(0);
  },
);
