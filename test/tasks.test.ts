import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { checkName, nameRequest, suggestId } from '../proposals/tasks/names.ts';
import { call, failure, scripted } from './support/fake-gemini.ts';
import { can } from './support/machine.ts';
import { eventually, fuzz, isAlive, makeProject } from './support/project.ts';

const LINES = Array.from({ length: 40 }, (_, i) => `line ${i}.\n`).join('');
const edit = (from, to, file = 'a.txt') =>
  call('replace', { file_path: file, old_string: from, new_string: to });
const sh = (command, more = {}) => call('run_shell_command', { command, ...more });
const never = () => new Promise(() => {});

async function setUp(options?) {
  const p = await makeProject({ 'a.txt': LINES, '.gitignore': 'build/\n.env\n' }, options);
  const work = (task, ...replies) =>
    p.agent({ task, approvalMode: 'yolo' }).send(scripted('Go.', ...replies));
  const list = () =>
    Object.fromEntries(
      p
        .agent()
        .tasks.list()
        .map((one) => [one.name, one]),
    );
  const cli = async (line) => (await p.run(line.split(' '))).stdout;
  return { p, work, list, cli };
}

describe('names', () => {
  test.each([
    ['Please fix the bug in @src/parser.ts', 'fix-bug-parser-ts'],
    ['Übersetze die README', 'übersetze-die-readme'],
    ['???', 'task'],
  ])('"%s" is called %s', (request, name) => expect(nameRequest(request)).toBe(name));

  test('any request gives a name, and any name a plain folder', () => {
    fc.assert(
      fc.property(fc.string({ unit: 'binary' }), (request) => {
        const name = checkName(nameRequest(request));
        expect(suggestId(name)).toMatch(/^[\w-]+$/);
      }),
      fuzz(300),
    );
  });

  test('a name is text, never a path', async () => {
    const { p, work, list } = await setUp();
    const names = ['../../x', '/tmp/x', '.', 'A', 'a', '-x', 'con "b" $(c)'];
    for (const name of names) await work(name, edit('line 1.', name));
    expect(Object.keys(list())).toEqual(names);
    for (const name of names) expect(p.pending(name)['a.txt']).toContain(`\n${name}\n`);
    const { state } = p.workspace().project;
    expect(readdirSync(join(state, 'spool/tasks'))).toHaveLength(names.length);
    for (const name of ['', 'a\nb', 'x'.repeat(81)])
      expect(() => p.agent({ task: name })).toThrow('one line of at most 80');
  });
});

describe('each task', () => {
  test("sees the user's files and its own proposals, and no other's", async () => {
    const { p, work } = await setUp();
    p.write('.env', 'ignored\n');
    await work('one', edit('line 1.', 'one'), sh('mkdir build; echo built > build/x'));
    await work(undefined, edit('line 2.', 'usual'));
    await work('two', edit('line 3.', 'two'), sh('head -4 a.txt; cat .env; ls build'));
    expect(p.results()[0].output).toMatch(/line 1.\nline 2.\ntwo\nignored\n.*No such file/);
    expect(JSON.stringify(p.requests.at(-1))).not.toContain('usual');
    expect(p.pending()['a.txt']).toBe(LINES.replace('line 2.', 'usual'));
    expect(p.pending('one')['a.txt']).toBe(LINES.replace('line 1.', 'one'));
  });

  test('has its own conversations, and hears only of its own reviews', async () => {
    const { p, work, cli } = await setUp();
    await work('one', edit('line 1.', 'one'));
    await work('two', edit('line 9.', 'two'));
    await p.run(['proposals', 'reject', '--task', 'one', '--all', '--reason', 'Too short']);
    await cli('--task two -r latest -p More.');
    expect(JSON.stringify(p.requests.at(-1))).not.toContain('Too short');
    const [{ id }] = p.agent({ task: 'one' }).sessions();
    expect((await p.run(['--task', 'two', '-r', id, '-p', 'x'])).stderr).toContain(
      'belongs to the task one',
    );
    await cli(`-r ${id} -p More.`);
    expect(p.told()).toContain('Too short');
    expect(p.agent().sessions()).toEqual([]);
  });

  test('is merged under the others when it is accepted, which outdates their checks', async () => {
    const { p, work, list, cli } = await setUp();
    await work('one', edit('line 1.', 'one'));
    await work('two', edit('line 9.', 'two'), sh('true', { check: true }));
    expect(list().two).toMatchObject({ clashes: [], lastRun: { exitCode: 0 } });
    expect(list().two.lastRun.stale).toBeUndefined();
    await cli('proposals apply --task one --all');
    expect(list()).toEqual({ two: expect.objectContaining({ state: 'ready', conflicts: 0 }) });
    expect(list().two.lastRun.stale).toBe(true);
    await cli('proposals apply --task two --all');
    await cli('proposals undo --task one');
    expect(p.read('a.txt')).toBe(LINES.replace('line 9.', 'two'));
    expect(Object.keys(list())).toEqual(['one']);
  });

  test('is marked when it changes the same lines as another, and can settle that', async () => {
    const { p, work, list, cli } = await setUp();
    await work('one', edit('line 1.', 'one'));
    await work('same', edit('line 1.', 'one'));
    await work('two', edit('line 1.', 'two'));
    expect(JSON.parse(await cli('tasks list --json'))).toMatchObject([
      { name: 'one', state: 'ready', files: ['a.txt'], clashes: ['two'] },
      { name: 'same', clashes: ['two'] },
      { name: 'two', clashes: ['one', 'same'] },
    ]);
    expect(await cli('proposals list --task two')).toContain('clashes with one, same');
    await cli('proposals apply --task one --all');
    expect(list()).toMatchObject({ same: { state: 'done' }, two: { clashes: [], conflicts: 1 } });
    await work('two', edit('<<<<<<< yours\none\n=======\ntwo\n>>>>>>> proposal', 'both'));
    await cli('proposals apply --task two --all');
    expect(p.read('a.txt')).toBe(LINES.replace('line 1.', 'both'));
  });
});

describe('a fork', () => {
  test('has the conversation, proposals and builds, and goes its own way', async () => {
    const { p, work, list, cli } = await setUp();
    await work('one', edit('line 1.', 'one'), sh('mkdir build; echo built > build/x'), 'Well.');
    expect(await cli('tasks fork one')).toBe('one-2\n');
    const fork = await p.agent({ task: 'one-2', approvalMode: 'yolo' }).resumeSession('latest');
    await fork.send(scripted('Else.', edit('one', 'other'), sh('cat build/x')));
    await fork.close();
    expect(p.results()[0].output).toContain('built');
    expect(JSON.stringify(p.requests.at(-1))).toContain('Well.');
    expect(p.pending('one')['a.txt']).toContain('\none\n');
    await work('apart', edit('line 9.', 'apart'));
    expect(await cli('tasks take one-2')).toContain('dropped one');
    expect(p.read('a.txt')).toBe(LINES.replace('line 1.', 'other'));
    expect(Object.keys(list())).toEqual(['apart']);
  });

  test('ends when all of it is accepted from another task, and keeps what it has added', async () => {
    const { p, work, list, cli } = await setUp();
    await work('one', edit('line 1.', 'one'));
    for (const name of ['same', 'more']) await p.agent().tasks.fork('one', name);
    await work('more', call('write_file', { file_path: 'b.txt', content: 'b\n' }));
    await cli('proposals apply --all --task one');
    p.write('a.txt', LINES.replace('line 1.', 'mine'));
    expect(list().same).toMatchObject({ state: 'done', files: [] });
    p.write('a.txt', LINES.replace('line 1.', 'one'));
    await cli('proposals undo --task one');
    expect([p.read('a.txt'), list().more.files]).toEqual([LINES, ['a.txt', 'b.txt']]);
  });
});

describe('nothing is lost or left', () => {
  test("a dropped task's proposals stay in the journal, and its jobs and builds go", async () => {
    const { p, list, cli } = await setUp();
    const { state } = p.workspace().project;
    const seconds = 1e6 + process.pid;
    const findJobs = () =>
      execFileSync('ps', ['-eo', 'args'], { encoding: 'utf8' }).match(`sleep ${seconds}`);
    p.reply(edit('line 1.', 'one'), sh('mkdir build; touch build/x'));
    p.reply(sh(`sleep ${seconds}`, { is_background: true }), never);
    const agent = p.start(['--task', 'one', '--yolo', '-p', 'Go.']);
    await eventually(() => expect(p.requests).toHaveLength(4));
    expect(findJobs()).toBeTruthy();
    await cli('tasks drop one');
    expect((await agent.ended).code).toBe(130);
    expect([list(), findJobs()]).toEqual([{}, null]);
    await eventually(() =>
      expect(execFileSync('find', [state, '-name', 'x'], { encoding: 'utf8' })).toBe(''),
    );
    expect(await cli('proposals log')).toMatch(/rejected.*a.txt.*\(task one\)/);
    await cli('proposals restore a.txt');
    expect(p.pending()['a.txt']).toContain('\none\n');
  });

  test('what was rejected comes back to its own task, under its new name', async () => {
    const { p, work, list, cli } = await setUp();
    await work('one', edit('line 1.', 'one'));
    await cli('proposals reject --task one --all');
    await cli('tasks rename one first');
    expect(list()).toEqual({});
    expect(await cli('proposals log')).toContain('(task first)');
    await cli(`proposals restore ${JSON.parse(await cli('proposals log --json'))[0].id}`);
    expect([p.pending(), list().first.files]).toEqual([{}, ['a.txt']]);
  });

  test('--task may come before the subcommand, and a flag that does nothing there says so', async () => {
    const { p, work } = await setUp();
    await work('default', edit('line 1.', 'default'));
    await work('one', edit('line 1.', 'one'));
    const { stderr } = await p.run(['--task', 'one', '-y', 'proposals', 'apply', '--all']);
    expect(p.read('a.txt')).toContain('\none\n');
    expect(stderr).toBe('--yolo has no effect on this command.\n');
    const both = await p.run(['-y', 'mcp', 'serve', '--approval-mode', 'plan']);
    expect(both.stderr).toContain('cannot be used with');
  });

  test('a task that fails says why, even before its first request', async () => {
    const { p, list, cli } = await setUp();
    p.reply(failure(400, 'No such thing.'));
    await cli('--task one -p Go.');
    p.write('~/.gemini/settings.json', '{');
    await cli('--task two -p Go.');
    expect(list()).toMatchObject({
      one: { state: 'failed', text: expect.stringContaining('No such thing') },
      two: { state: 'failed', text: expect.stringContaining('settings.json') },
    });
  });

  test('tasks beyond the limit wait their turn, which a kill passes on', async () => {
    const { p, list, cli } = await setUp({ settings: { geminiEmacs: { maxTasks: 1 } } });
    p.reply(never, never);
    const agents = [];
    for (const [name, state] of [
      ['a', 'working'],
      ['b', 'queued'],
      ['c', 'queued'],
    ]) {
      agents.push(p.start(['--task', name, '-p', name]));
      await eventually(() => expect(list()[name].state).toBe(state));
    }
    await eventually(() => expect(p.requests).toHaveLength(1));
    agents[0].child.kill('SIGKILL');
    await eventually(() => expect(p.requests).toHaveLength(2));
    expect([p.told(), list().c.state]).toEqual(['b', 'queued']);
    await cli('tasks stop b');
    expect((await agents[2].ended).code).toBe(0);
    expect(list()).toMatchObject({ b: { text: 'Interrupted.' }, c: { state: 'done' } });
  });

  test('a task still works, and can be stopped, after a second turn in it has ended', async () => {
    const { p, list, cli } = await setUp();
    p.reply(never);
    const first = p.start(['--task', 'a', '-p', 'Go.']);
    await eventually(() => expect(p.requests).toHaveLength(1));
    await cli('--task a -p Quick.');
    await eventually(() => expect(list().a.state).toBe('working'));
    await cli('tasks stop a');
    expect((await first.ended).stderr).toContain('Cancelled');
  });

  test('a rate limit that one task meets makes the others wait', async () => {
    const { p } = await setUp();
    let [limited, open, most] = [0, 0, 0];
    const times = [];
    const answer = async () => {
      times.push(Date.now());
      most = Math.max(most, ++open);
      await new Promise((done) => setTimeout(done, 150));
      return (open--, 'Done.');
    };
    const refuse = () => ((limited = Date.now()), failure(429, 'Slow.', [{ retryDelay: '1s' }]));
    p.reply(refuse, answer, answer, answer);
    const others = [];
    for await (const { type } of p.agent({ task: 'a' }).sendStream('Go.'))
      if (type === 'retry') others.push(...['b', 'c'].map((task) => p.agent({ task }).send('Go.')));
    await Promise.all(others);
    expect(times).toHaveLength(3);
    expect(Math.min(...times) - limited).toBeGreaterThanOrEqual(990);
    expect(most).toBe(1);
  });

  test.runIf(can('jail'))('two tasks can serve on the same port', async () => {
    const { p } = await setUp();
    const serve = async (task) => {
      const tools = p.tools({ task, approvalMode: 'confined' });
      const script = `net.createServer((c) => c.end("${task}")).listen(3000)`;
      await tools.sh(`${process.execPath} -e '${script}'`, { is_background: true });
      return () => tools.sh(`${process.execPath} -e 'net.connect(3000).pipe(process.stdout)'`);
    };
    const [one, two] = [await serve('first'), await serve('second')];
    await eventually(async () => expect(await one()).toContain('Output: first'));
    await eventually(async () => expect(await two()).toContain('Output: second'));
  });
});

test('eight tasks on the same files, with accepts and kills in between, mix and lose nothing', async () => {
  const [TASKS, ROUNDS, FILES] = [8, 6, ['a.txt', 'b.txt']];
  const numbers = (count) => [...Array(count).keys()];
  const slots = numbers(TASKS).flatMap((task) =>
    numbers(ROUNDS).map((round) => `${task}/${round}`),
  );
  const fill = (word) => slots.map((slot) => `${word} ${slot}.\n-\n-\n`).join('');
  const p = await makeProject(Object.fromEntries(FILES.map((file) => [file, fill('open')])));
  const dice = fc.sample(fc.nat(3), { ...fuzz(1), numRuns: 1000 });
  const accepted = new Set();
  const listDone = (text = '') => text.match(/(?<=done )\d\/\d/g) ?? [];

  async function work(number) {
    const task = `t${number}`;
    const listLeft = () =>
      FILES.flatMap((file) => {
        const done = listDone(p.read(file) + (p.agent({ task }) && p.pending(task)[file]));
        const own = slots.filter((slot) => slot[0] === `${number}` && !done.includes(slot));
        return own.map((slot) =>
          dice.pop()
            ? edit(`open ${slot}.`, `done ${slot}.`, file)
            : sh(`sed -i.old 's|open ${slot}|done ${slot}|' ${file}; rm ${file}.old`),
        );
      });
    for (let left, attempt = 0; (left = listLeft()).length > 0; attempt++) {
      const agent = p.start(['--task', task, '--yolo', '-p', scripted('Go.', ...left)]);
      let proposals = 0;
      agent.child.stdout.on('data', () => {
        if (++proposals === 3 && attempt < 2) agent.child.kill('SIGKILL');
        if (dice.pop()) return;
        const { applied, failed } = p.agent({ task }).proposals.apply();
        expect(failed).toEqual([]);
        for (const path of applied) accepted.add(path);
      });
      await agent.ended;
      expect(isAlive(agent.child.pid)).toBe(false);
      // Whatever of other tasks its proposals have, the user had accepted.
      for (const [file, text] of Object.entries(p.pending(task))) {
        const foreign = listDone(text).filter((slot) => slot[0] !== `${number}`);
        expect(listDone(p.read(file))).toEqual(expect.arrayContaining(foreign));
      }
    }
  }

  await Promise.all(numbers(TASKS).map(work));
  expect(accepted.size).toBeGreaterThan(0);
  for (const { name } of p.agent().tasks.list())
    expect(p.agent({ task: name }).proposals.apply().failed).toEqual([]);
  expect(FILES.map((file) => p.read(file))).toEqual(FILES.map(() => fill('done')));
  expect(p.git('status', '--porcelain')).toBe('?? a.txt\n?? b.txt\n');
}, 180_000);
