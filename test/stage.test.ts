import { chmodSync, rmSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { asLink } from '../base/link.ts';
import { applyMissing } from '../proposals/commit/missing.ts';
import { stage } from '../proposals/commit/stage.ts';
import { apply, decide } from '../proposals/review/decide.ts';
import { carryExactly } from '../proposals/text/carry.ts';
import { call } from './support/fake-gemini.ts';
import { fuzz, makeProject, SAVED_AS } from './support/project.ts';

const TEXT = 'a\nb\nc\nd\ne\nf\ng\nh\ni\nj\nk\nl\n';

async function commitAll(files) {
  const p = await makeProject(files);
  p.git('add', '-A');
  p.git('commit', '-qm', 'First');
  const workspace = p.workspace();
  const accept = (name, content, more = {}) => {
    workspace.propose(p.path(name), { content: content && Buffer.from(content), ...more });
    expect(apply(workspace).failed).toEqual([]);
  };
  const edit = (name, from, to) => p.write(name, p.read(name).replace(from, to));
  const staged = () => p.git('diff', '--cached', '--name-status', '--no-renames');
  return { ...p, workspace, accept, edit, staged, stage: () => stage(workspace) };
}

test("it stages what was accepted, without the user's edits before, beside or after it", async () => {
  const p = await commitAll({ x: TEXT, own: '' });
  p.write('own', 'mine');
  p.edit('x', 'b\n', 'b\nmine before\n');
  p.accept('x', p.read('x').replace('c\n', 'theirs\nc\n').replace('k\n', 'K\n'));
  p.edit('x', 'K\n', 'K, mine after\n');
  const { stdout, code } = await p.run(['proposals', 'stage']);
  expect([code, stdout, p.staged()]).toEqual([0, 'staged x\n', 'M\tx\n']);
  expect(p.git('show', ':x')).toBe(TEXT.replace('c\n', 'theirs\nc\n').replace('k\n', 'K\n'));
  expect(p.read('x')).toContain('mine before');
});

test('new, deleted, executable and linked files; twice is once; and a commit ends it', async () => {
  const p = await commitAll({ gone: 'x', tool: 'x' });
  p.accept('gone', null);
  p.accept('new dir/née', 'x');
  p.accept('tool', 'x', { executable: true });
  p.accept('link', asLink(Buffer.from('tool')));
  const first = p.stage();
  expect([first.staged.length, p.stage()]).toEqual([4, first]);
  p.git('commit', '-qm', 'Second');
  expect(p.git('status', '--porcelain')).toBe('');
  p.write('new dir/née', 'mine');
  chmodSync(p.path('tool'), 0o644);
  rmSync(p.path('link'));
  expect([p.stage(), p.staged()]).toEqual([{ staged: [], others: [], entangled: [] }, '']);
});

test('it passes over hunks that were dropped, undone or checked out again', async () => {
  const p = await commitAll({ x: TEXT, y: TEXT });
  p.accept('y', TEXT.replace('a', 'A'));
  p.accept('y', p.read('y').replace('f', 'F'));
  p.git('checkout', 'y');
  p.edit('y', 'l\n', 'mine\n');
  p.workspace.propose(p.path('x'), {
    content: Buffer.from(TEXT.replace('a', 'A').replace('l', 'L')),
  });
  decide(p.workspace, [{ path: p.path('x'), verdict: 'accept', hunk: 1 }]);
  p.stage();
  expect([p.staged(), p.git('show', ':x')]).toEqual(['M\tx\n', TEXT.replace('l', 'L')]);
});

test("a rename is staged whole, or if it carries the user's lines not at all", async () => {
  const p = await commitAll({ x: TEXT, clean: TEXT.toUpperCase() });
  p.edit('x', 'k', 'mine');
  for (const [from, to] of [
    ['x', 'y'],
    ['y', 'z'],
    ['clean', 'moved'],
  ]) {
    p.workspace.propose(p.path(from), { content: null });
    p.accept(to, p.read(from));
  }
  expect(p.stage().entangled).toEqual([p.path('x'), p.path('z')]);
  expect(p.staged()).toBe('D\tclean\nA\tmoved\n');
});

test('it warns of other staged work, and of an accept on top of uncommitted lines', async () => {
  const p = await commitAll({ x: TEXT, y: TEXT, z: TEXT });
  p.edit('x', 'a', 'staged');
  p.edit('z', 'a', 'staged');
  p.git('add', 'x', 'z');
  p.edit('y', 'a', 'mine');
  p.accept('x', p.read('x').replace('l\n', 'L\n'));
  p.accept('y', p.read('y').replace('mine', 'theirs'));
  expect(await p.run(['proposals', 'stage'])).toMatchObject({
    code: 1,
    stdout: 'staged x\n',
    stderr: expect.stringMatching(
      /^Other work was staged already, in x, z\.\ny: what was accepted/,
    ),
  });
  expect(p.git('show', ':y')).toBe(TEXT);
});

test.each(Object.keys(SAVED_AS))('a file with %s is staged as git would', async (kind) => {
  const p = await commitAll({ x: SAVED_AS[kind](TEXT), '.gitattributes': '* text=auto\n' });
  const [own, both, theirs] = [/a/, /a|l/g, /l/].map((lines) =>
    SAVED_AS[kind](TEXT.replace(lines, (line) => line.toUpperCase())),
  );
  p.write('x', own);
  p.accept('x', both);
  p.stage();
  p.write('x', theirs);
  expect([p.staged(), p.git('diff', '--name-only')]).toEqual(['M\tx\n', '']);
});

test('each task stages its own, with a message from its request', async () => {
  const p = await commitAll({ x: TEXT });
  for (const [task, line] of [
    ['one', 'a\n'],
    ['two', 'l\n'],
  ]) {
    p.reply(
      call('replace', { file_path: 'x', old_string: line, new_string: '' }),
      '## Done\nIt is gone.',
    );
    const agent = p.agent({ task });
    await agent.send(`please remove ${task}. It is not needed.`);
    agent.proposals.apply();
  }
  const { stdout } = await p.run(['proposals', 'stage', '--task', 'two', '--json']);
  expect(JSON.parse(stdout).message).toBe('Remove two\n\nDone\nIt is gone.\n');
  expect(p.git('show', ':x')).toBe(TEXT.replace('l\n', ''));
});

test('the message does not tell of what was left out', async () => {
  const p = await commitAll({ x: TEXT });
  const write = (file_path) => call('write_file', { file_path, content: 'new\n' });
  p.reply([write('a'), write('b')], 'I added a and b.');
  const agent = p.agent();
  await agent.send('Add files.');
  const draft = async () => JSON.parse((await p.run(['proposals', 'stage', '--json'])).stdout);
  agent.proposals.apply([p.path('a')]);
  expect((await draft()).message).toBe('Add files\n');
  agent.proposals.reject();
  expect((await draft()).message).toBe('Add files\n');
  await p.run(['proposals', 'restore', 'b']);
  agent.proposals.apply();
  expect((await draft()).message).toBe('Add files\n\nI added a and b.\n');
});

test('the message is of the first request since the last commit', async () => {
  const p = await commitAll({ x: TEXT });
  const agent = p.agent();
  const ask = (name) => {
    p.reply(call('write_file', { file_path: name, content: 'new\n' }), `I added ${name}.`);
    return agent.send(`Add ${name}.`);
  };
  const draft = async () => JSON.parse((await p.run(['proposals', 'stage', '--json'])).stdout);
  await ask('a');
  agent.proposals.apply();
  await ask('b');
  expect((await draft()).message).toBe('Add a\n');
  agent.proposals.apply();
  expect((await draft()).message).toBe('Add a\n\nI added a.\n\nI added b.\n');
  p.git('commit', '-qm', 'Second');
  await ask('c');
  agent.proposals.apply();
  expect((await draft()).message).toBe('Add c\n\nI added c.\n');
});

test('whatever was accepted, edited and committed, each accepted line is staged once', () => {
  const step = fc.tuple(fc.constantFrom('add', 'add', 'remove', 'own', 'commit'), fc.nat(20));
  fc.assert(
    fc.property(fc.array(step, { maxLength: 10 }), (steps) => {
      const join = (lines) => Buffer.from(lines.map((line) => `${line}\n`).join(''));
      let lines = ['a', 'b', 'c', 'd'];
      let committed = { content: join(lines), time: -2000 };
      const accepts = [];
      for (const [i, [what, number]] of [...steps, ['commit', 0]].entries()) {
        const [base, at] = [join(lines), number % (lines.length + 1)];
        if (what === 'commit') {
          const texts = applyMissing(accepts, committed, base);
          // A change amid the user's own new lines may be refused, as one that cannot be parted.
          if (!texts && lines.some((line) => line.startsWith('own'))) return;
          committed = { content: texts.at(-1), time: i * 2000 };
          expect(committed.content).toEqual(join(lines.filter((line) => !line.startsWith('own'))));
        } else if (what !== 'remove') lines = lines.toSpliced(at, 0, `${what} ${i}`);
        else if (!lines[at]?.startsWith('own')) lines = lines.toSpliced(at, 1);
        if (what === 'add' || what === 'remove')
          accepts.push({ base, proposed: join(lines), time: i * 2000 });
      }
    }),
    fuzz(2000),
  );
});

test('a change is carried past any edits of other lines, however near', () => {
  const fate = fc.constantFrom('same', 'mine', 'theirs');
  const line = fc.tuple(fate, fc.constantFrom('add', 'remove', 'change'));
  fc.assert(
    fc.property(fc.array(line, { minLength: 1, maxLength: 8 }), (lines) => {
      const text = (...applied) =>
        Buffer.from(
          lines
            .map(([whose, what], i) => {
              const old = `line ${i}\n`;
              if (!applied.includes(whose)) return old;
              return { add: `${old}new ${i}\n`, remove: '', change: `new ${i}\n` }[what];
            })
            .join(''),
        );
      const carried = carryExactly(text('mine'), text('mine', 'theirs'), text());
      // Lines that the user has removed leave no trace of which side of them an addition was on.
      const sort = (bytes) => bytes.toString().split('\n').toSorted();
      if (carried) expect(sort(carried)).toEqual(sort(text('theirs')));
      if (!lines.some(([whose, what]) => whose === 'mine' && what !== 'add'))
        expect(carried?.toString()).toBe(text('theirs').toString());
    }),
    fuzz(500),
  );
});
