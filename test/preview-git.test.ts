import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { describeEachPreview } from './support/preview.ts';
import { eventually } from './support/project.ts';

const GIT = 'git -c user.name=T -c user.email=t@example.com -c protocol.file.allow=always';

function addSubmodule({ git, write, path }) {
  git('init', '-q', '../origin');
  write('../origin/s', 'one\n');
  git('-C', '../origin', 'add', '.');
  git('-C', '../origin', 'commit', '-qm', 'Start');
  git('-c', 'protocol.file.allow=always', 'submodule', 'add', '-q', path('../origin'), 'sm');
  git('commit', '-qm', 'Add');
}

describeEachPreview(({ start }) => {
  /** Runs `command`, and has the user do something before it ends. */
  const meanwhile = async ({ p, sh, shell, giveAway }, command, act) => {
    const running = sh(`${command}; echo started; until [ -e ${p.base}/go ]; do sleep 0.02; done`);
    await shell.sees('\nstarted');
    act();
    giveAway();
    p.write('../go', '');
    return running;
  };

  test('never proposes against what the user moves or deletes while a command runs', async () => {
    const files = {
      'lib/a': '1',
      'src/a': '1',
      top: '1',
      '../other/a': 'mine',
      '../more/b': 'mine',
    };
    const session = await start(files);
    const { p } = session;
    await meanwhile(session, 'echo 2 | tee lib/a >> top; mv src x; mv x src', () => {
      fs.rmSync(p.path('top'));
      fs.renameSync(p.path('lib'), p.path('../old'));
      fs.renameSync(p.path('../other'), p.path('lib'));
      fs.renameSync(p.path('../more'), p.path('src/more'));
    });
    expect(p.pending()).toEqual({});
  });

  test("takes back none of the user's work after a stash in a submodule, or a move of it", async () => {
    const prepare = (p) => {
      addSubmodule(p);
      p.write('sm/s', 'one\nmine\n');
    };
    const { p, sh, out } = await start({}, { prepare });
    expect(await sh(`${GIT} -C sm stash`)).toContain('does not outlast its command');
    expect(await sh('git mv sm other')).toContain('needs in_place');
    expect(p.pending()).toEqual({});
    expect(await out('cat sm/s; git status --short')).toBe('one\nmine\n m sm');
  });

  test('keeps a submodule or a worktree that a command checks out, and proposes none of it', async () => {
    const prepare = (p) => {
      addSubmodule(p);
      p.git('submodule', 'deinit', '-q', 'sm');
      fs.rmSync(p.path('.git/modules'), { recursive: true });
    };
    const { p, sh, out } = await start({}, { prepare });
    await sh(
      `${GIT} submodule update --init; git worktree add --detach .gemini-scratch/old HEAD~1`,
    );
    expect(
      await out('git status --short; cat sm/s; git -C .gemini-scratch/old log --format=%s'),
    ).toBe('one\nStart');
    expect(p.pending()).toEqual({});
  });

  test('lets a build folder be removed with the clone in it', async () => {
    const prepare = ({ git }) => git('clone', '-q', '.', 'build/dependency');
    const { p, sh, out } = await start({ a: 'a' }, { prepare });
    expect(await sh('rm -rf build')).not.toContain('dropped');
    expect(await out('ls')).toBe('a');
    expect(p.pending()).toEqual({});
  });

  test('forgets what was staged when it is rejected', async () => {
    const { p, sh, out, giveAway } = await start({ 'src/a': 'a' });
    await sh('git mv src lib');
    p.agent().proposals.reject();
    giveAway();
    expect(await out('git status --short')).toBe('(empty)');
  });

  test('proposes a kept file once git no longer ignores it', async () => {
    const { p, sh, use } = await start();
    await sh('mkdir build; echo 1 | tee build/tool a.log');
    await use('replace', { file_path: '.gitignore', old_string: 'build/\n', new_string: '' });
    expect(await sh('true')).toContain('Proposed: build/tool (created)');
    expect(Object.keys(p.pending())).toEqual(['.gitignore', 'build/tool']);
  });

  test("keeps a job's edit under the model's next one, and leaves the job its folder", async () => {
    const { p, sh, use } = await start({ 'src/a': '1\n2\n' });
    const job = `cd src; until [ -e ${p.base}/go ]; do sleep 0.02; done; sed -i s/1/one/ a; touch ${p.base}/done; sleep 300`;
    await sh(job, { is_background: true });
    await sh('grep -r "rename(" src');
    p.write('../go', '');
    await eventually(() => expect(p.exists('../done')).toBe(true));
    expect(
      await use('replace', { file_path: 'src/a', old_string: '2', new_string: 'two' }),
    ).toContain('From a background job');
    expect(p.pending()).toEqual({ 'src/a': 'one\ntwo\n' });
  });

  test('stays in the view when the shell goes above the project and back', async () => {
    const { p, sh } = await start();
    await sh('cd ..');
    await sh('cd project && touch a');
    expect(p.pending()).toEqual({ a: '' });
  });
});
