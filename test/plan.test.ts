import { once } from 'node:events';
import { createServer } from 'node:http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { call } from './support/fake-gemini.ts';
import { collect, eventually, makeProject, shown } from './support/project.ts';

describe('plan mode', () => {
  test.each(['overlay', 'copy'])('runs commands, and keeps nothing, in the %s', async (backend) => {
    const server = createServer((_, response) => response.end()).listen(0, '127.0.0.1');
    await once(server, 'listening');
    onTestFinished(() => void server.close());
    const { port } = server.address();
    const p = await makeProject(
      { a: 'old\n', '.gitignore': 'build\n.env\n', '.env': 'KEY=secret\n' },
      {
        env: { GEMINI_EMACS_PREVIEW: backend },
        settings: { geminiEmacs: { confinement: { hosts: [`localhost:${port}`] } } },
      },
    );
    p.git('add', 'a');
    const use = p.tools({ approvalMode: 'plan' });
    expect(await use.sh('cat .env; echo new | tee a build ~/b; git diff')).toMatch(
      /No such file[^]*\+new/,
    );
    expect(await use.sh('cat a build ~/b')).toMatch(
      /^Output: old\n.*No such file.*\n.*No such file/,
    );
    expect(await use.sh(`echo >/dev/tcp/127.0.0.1/${port}`)).toContain('refused');
    expect(await use.sh('sleep 300', { is_background: true })).toContain('keeps no job');
    expect([p.pending(), p.read('a')]).toEqual([{}, 'old\n']);
    await collect(use.session.runShell('echo mine > a'));
    expect(p.pending()).toEqual({ a: 'mine\n' });
  });

  test('obeys rules that ask, and an administrator who forbids running unasked', async () => {
    const asks = await makeProject(
      {},
      { settings: { tools: { confirmationRequired: ['run_shell_command(ls)'] } } },
    );
    expect(await asks.tools({ approvalMode: 'plan' }).sh('ls')).toContain(
      "needs the user's approval",
    );
    const forbids = await makeProject({}, { settings: { security: { disableYoloMode: true } } });
    expect(await forbids.tools({ approvalMode: 'plan' }).sh('ls')).toContain('denied by plan mode');
  });

  test('/build goes back to the mode before, with the plan as it was edited', async () => {
    const p = await makeProject();
    const session = p.session({ approvalMode: 'auto_edit' });
    await expect(session.send('/build')).rejects.toThrow('There is no plan');
    await session.send('/mode plan');
    expect(await shown(session, '/build 1. Mine.\n2. @a')).toBe('The mode is auto_edit.');
    expect(p.told()).toMatch(/^Carry out this plan.*\n\n1\. Mine\.\n2\. @a$/);
    expect(p.offered()).toContain('replace');
  });
});

describe('ask_user', () => {
  const options = [{ label: 'Tabs', description: 'As now' }, { label: 'Spaces' }];
  const questions = [
    { question: 'Which?', header: 'Style', type: 'choice', options, multiSelect: true },
    { question: 'Sure?', header: 'Check', type: 'yesno' },
    { question: 'Name?', header: 'Name', type: 'text' },
  ];

  test('takes numbers, labels or any text', async () => {
    const [asked, answers] = [[], ['2, 1', 'No', '1']];
    const use = (await makeProject()).tools({
      ask: async (text) => (asked.push(text), answers.shift()),
    });
    expect(await use('ask_user', { questions })).toBe(
      'Which?\nThe user: Spaces, Tabs\n\nSure?\nThe user: No\n\nName?\nThe user: 1',
    );
    expect(asked[0]).toBe('Which?\n1. Tabs: As now\n2. Spaces');
  });

  test('with nobody to ask, has the model choose', async () => {
    const p = await makeProject();
    expect(await p.tools()('ask_user', { questions })).toContain('say what you assumed');
    expect(p.offered()).not.toContain('ask_user');
  });
});

test('/btw answers in mid-turn from the history, and leaves no trace in it', async () => {
  const p = await makeProject({ a: 'one\n' });
  const shell = p.start(['-i']);
  let release;
  const held = new Promise((done) => (release = done));
  p.reply(call('read_file', { file_path: 'a' }), () => held, 'It says one.');
  shell.type('Go.');
  await eventually(() => expect(p.requests.length).toBe(2));
  shell.type('/btw what does it say?');
  await shell.sees('By the way: It says one.');
  const [, turn, aside] = p.requests;
  expect({ ...aside, headers: turn.headers, contents: aside.contents.slice(0, 3) }).toEqual(turn);
  release('Finished.');
  await shell.sees('Finished.');
  shell.type('/btw and now?');
  shell.type('Next.');
  await eventually(() => expect(p.requests.length).toBe(5));
  expect(JSON.stringify(p.requests.at(-1))).not.toMatch(/does it say|says one|and now/);
});

test('a /btw in mid-turn counts in the cost, and is in the audit log', async () => {
  const telemetry = { enabled: true, outfile: '~/audit.jsonl' };
  const p = await makeProject({}, { settings: { telemetry } });
  const shell = p.start(['-i', 'Go.']);
  let release;
  p.reply(() => new Promise((done) => (release = done)), 'Because.');
  await eventually(() => expect(release).toBeDefined());
  shell.type('/btw why?');
  await shell.sees('By the way: Because.');
  release('Finished.');
  await shell.sees('Finished.');
  shell.type('/stats');
  await shell.sees('2 requests');
  expect(shell.output()).toContain('of 200 input tokens');
  expect(p.read('~/audit.jsonl').match(/gemini_cli\.api_response/g)).toHaveLength(2);
});

describe('/review', () => {
  async function start() {
    const p = await makeProject({ a: '1\n2\n', hidden: 'x', '.geminiignore': 'hidden\n' });
    p.git('add', '-A');
    p.git('commit', '-qm', 'First');
    const session = p.session();
    await session.send('Remember 7.');
    const review = async (args, reply = 'Nothing.') => {
      p.reply(reply);
      return (await collect(session.sendStream(`/review ${args}`))).find(
        ({ type }) => type === 'info',
      );
    };
    return { p, session, review };
  }

  test('shows a fresh model what is uncommitted, and reads the places in its answer', async () => {
    const { p, session, review } = await start();
    expect(await shown(session, '/review')).toBe(
      'There is nothing to review in your uncommitted changes.',
    );
    for (const name of ['a', 'new file', 'hidden']) p.write(name, '1\nchanged\n');
    const found = await review(
      '--model pro',
      'Two:\n1. **a:2** - Wrong.\n   Mend it.\n- `new file:1-2`: Too.',
    );
    expect(found.text).toBe('a:2: Wrong. Mend it.\nnew file:1: Too.');
    expect(p.told()).toBe(
      'File: a\n…\n1\t 1\n\t-2\n2\t+changed\n\nFile: new file\n…\n1\t+1\n2\t+changed\n',
    );
    expect(p.requests.at(-1)).toMatchObject({
      contents: [{}],
      model: expect.stringContaining('pro'),
    });
    await session.send('And?');
    expect(JSON.stringify(p.requests.at(-1))).not.toContain('Wrong');
  });

  test("a branch from either side, and a task's proposals at the user's lines", async () => {
    const { p, session, review } = await start();
    p.git('branch', 'base');
    p.write('a', '1\nbranch\n');
    p.git('commit', '-qam', 'Second');
    p.git('branch', 'feature');
    await review('base');
    expect(p.told()).toContain('+branch');
    p.git('checkout', '-q', 'base');
    await review('feature');
    expect(p.told()).toContain('+branch');
    expect((await review('base..feature', 'a:2: Hm.')).review.title).toBe('base..feature');
    await expect(session.send('/review nowhere')).rejects.toThrow('nowhere');
    p.reply(call('replace', { file_path: 'a', old_string: '1', new_string: 'x\ny\n1' }));
    await p.agent({ task: 'my task' }).send('Go.');
    expect((await review('--task my task', 'a:4: Hm.')).review).toMatchObject({
      task: 'my task',
      findings: [{ path: p.path('a'), line: 2, text: 'Hm.' }],
    });
  });

  test("gives way to the user's own command of that name", async () => {
    const p = await makeProject({ '~/.gemini/commands/review.toml': 'prompt = "My review."' });
    const session = p.session();
    await session.send('/review');
    expect(p.told()).toBe('My review.');
    expect(await shown(session, '/help')).toContain('/built-in.review');
  });
});
