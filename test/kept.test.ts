import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { LIMITS } from '../base/limits.ts';
import { cleanUp } from '../proposals/spool/cleanup.ts';
import { describeEachPreview } from './support/preview.ts';
import { eventually, temporaryFolder } from './support/project.ts';

describeEachPreview(({ start }) => {
  test('keeps what was built for its own conversation, also after a kill', async () => {
    const first = await start({ a: 'old', 'real.log': '' });
    await first.sh(
      'printf new > a; mkdir build empty; cp a build/a; ln -s a build/link; rm -f real.log',
    );
    const [id] = fs.readdirSync(`${first.p.workspace().project.state}/conversations`);
    first.shell.child.kill('SIGKILL');
    const other = await first.restart();
    expect(await other.out('ls')).toBe('a\nreal.log');
    first.p.agent().proposals.reject();
    first.giveAway();
    const { use, out } = await other.restart('--resume', id.slice(0, 8));
    expect(await use('read_file', { file_path: 'build/link' })).toBe('new');
    expect(await out('ls; test a -nt build/a && cat build/link a')).toBe('a\nbuild\nempty\nnewold');
  });

  test('lets the file tools read, search and change what was built', async () => {
    const prepare = ({ write }) =>
      ['old', 'gone', 'same'].forEach((name) => write(`build/${name}`, 'needle 0\n'));
    const { p, sh, use, out } = await start({ '../secret': 'needle' }, { prepare });
    await sh('cd build; echo needle 1 | tee old new; rm gone; ln -s ../../secret out; cd ..');
    const search = (args) => use('grep_search', { pattern: 'needle', ...args });
    const all = 'build/new:1:needle 1\nbuild/old:1:needle 1\nbuild/same:1:needle 0';
    expect(await search({ dir_path: 'build' })).toBe(all);
    expect(await search({ no_ignore: true })).toBe(all);
    expect(await search({ dir_path: 'build/new' })).toBe('build/new:1:needle 1');
    expect(await search({})).not.toContain('build');
    expect(await use('glob', { pattern: 'build/*' })).toBe('build/new\nbuild/old\nbuild/same');
    expect(await use('list_directory', { dir_path: 'build' })).toBe('new\nold\nout\nsame');
    expect(await use('read_file', { file_path: 'build/out' })).toContain('outside the project');
    expect(await use('read_file', { file_path: 'build/gone' })).toContain('no such file');
    const edit = { file_path: 'build/new', old_string: '1', new_string: '2' };
    expect(await use('replace', edit)).toContain('in the preview only');
    expect(await out('cat build/new')).toBe('needle 2');
    expect(p.pending()).toEqual({});
  });

  test('has a scratch folder that git and the review never see', async () => {
    const { p, use, out } = await start();
    await use('write_file', { file_path: '.gemini-scratch/try.sh', content: 'echo 42\n' });
    expect(await out('sh .gemini-scratch/try.sh > .gemini-scratch/out; git status --short')).toBe(
      '(empty)',
    );
    expect(await use('read_file', { file_path: '.gemini-scratch/out' })).toBe('42\n');
    expect(p.pending()).toEqual({});
    expect(p.exists('.gemini-scratch')).toBe(false);
  });

  test('keeps unignored build output out of the review, unless the model asks', async () => {
    const { p, sh, out } = await start({
      'src/a.py': '',
      'build.sh':
        'mkdir -p env/lib src/__pycache__; touch env/pyvenv.cfg env/lib/x.py src/__pycache__/a src/a.o src/b.py; cp /bin/true app',
    });
    const said = await sh('sh build.sh');
    for (const name of ['env', 'src/__pycache__', 'src/a.o', 'app'])
      expect(/^Taken for build output.*/m.exec(said)[0]).toContain(` ${name}`);
    expect(await out('touch env/more; ./app && ls env | wc -l')).toBe('3');
    expect(p.pending()).toEqual({ 'src/b.py': '' });
    await sh('echo x > a.log', { propose: ['env', 'a.log'] });
    expect(Object.keys(p.pending())).toHaveLength(5);
  });

  test('takes for output neither many files, nor those of a command that only edits', async () => {
    const { p, sh } = await start({ 'make.sh': 'mkdir api; cd api; touch $(seq 150)' });
    await sh('sh make.sh');
    await sh('cp /bin/true fixture.so');
    expect(Object.keys(p.pending())).toHaveLength(151);
  });

  test('brings back a removed folder whole when that is rejected', async () => {
    const prepare = ({ write, path }) => {
      write('lib/a.log', '');
      fs.mkdirSync(path('lib/empty'));
    };
    const { p, sh, use, out, giveAway } = await start({ 'lib/deep/a': 'a' }, { prepare });
    await sh('rm -r lib');
    expect(await out('ls')).toBe('(empty)');
    expect(await use('list_directory', { dir_path: '.' })).toBe('.gitignore');
    p.agent().proposals.reject();
    giveAway();
    expect(await out('find lib | sort')).toBe('lib\nlib/a.log\nlib/deep\nlib/deep/a\nlib/empty');
  });

  test('renames folders with git mv and rename(2), and leaves none behind', async () => {
    const prepare = ({ path }) => fs.mkdirSync(path('old/empty'));
    const files = { 'old/a': 'a\n', 'x y/deep/b': 'b\n', 'src/one/c': 'c\n', 'lib/d': 'd\n' };
    const { p, sh, out } = await start(files, { prepare });
    expect(await sh('git mv old new')).toContain('Proposed: new/a (moved from old/a)');
    await sh(`perl -e 'rename "x y", "z" or die $!' && git mv src/* lib/`);
    expect(await out('find * | sort | xargs')).toBe(
      'lib lib/d lib/one lib/one/c new new/a new/empty src z z/deep z/deep/b',
    );
    expect(p.agent().proposals.apply().failed).toEqual([]);
    expect(fs.readdirSync(p.root).join(' ')).toBe('.git .gitignore lib new z');
  });

  test('renames folders that a script names, or finds as it runs', async () => {
    const { p, sh, out } = await start({
      'old/a': 'a\n',
      'src/deep/b': 'b\n',
      'tools/named': 'rename "old", "new" or die $!',
      'tools/found.js': `const fs = require('fs');
        for (const top of fs.readdirSync('.').filter((name) => name[0] === 's'))
          for (const name of fs.readdirSync(top)) fs.renameSync(top + '/' + name, name + '2');`,
    });
    expect(await sh('perl -w tools/named')).toContain('Proposed: new/a (moved from old/a)');
    expect(await sh(`${process.execPath} tools/found.js`)).toMatch(
      /Proposed: deep2\/b \(moved from src\/deep\/b\)$/,
    );
    expect(await out('ls -d t* | xargs -I@ git mv @ bin; ls bin')).toBe('found.js\nnamed');
    expect(p.read('tools/named')).toContain('rename');
  });

  test('tells the model how to rename a folder where it could not foresee that', async () => {
    const { sh } = await start({ 'old/a': 'a\n', script: 'rename "old", "new" or die $!' });
    const hinted = (await sh('cat script | perl')).includes('mv FOLDER FOLDER~');
    const said = await sh(hinted ? 'mv old old~ && mv old~ old && cat script | perl; ls' : 'ls');
    expect(said).toContain('Output: new\nscript\n');
  });

  test('keeps what the model staged when git only refreshes the real index', async () => {
    const { p, sh, out, giveAway } = await start({ a: 'a' });
    await sh('touch b; git add b');
    fs.utimesSync(p.path('a'), 1, 1);
    p.git('status');
    giveAway();
    expect(await out('git ls-files b')).toBe('b');
    p.git('rm', '--cached', 'a');
    giveAway();
    expect(await out('git ls-files')).toBe('.gitignore');
  });

  test("keeps a linked worktree's index, and obeys its info/exclude", async () => {
    const prepare = ({ git, write }) => {
      git('worktree', 'add', '-q', '../linked');
      write('.git/info/exclude', 'private\n');
    };
    const { p, sh, out } = await start({ a: 'needle\n' }, { cwd: '../linked', prepare });
    expect(await sh('git mv a b; touch private')).toMatch(/preview only: private$/);
    expect(await out('git grep needle')).toBe('b:needle');
    expect(p.git('-C', '../linked', 'ls-files')).toBe('.gitignore\na\n');
  });

  test('never writes or removes through a link that a command has left', async () => {
    const prepare = ({ write }) =>
      ['x.log/sub/a', '../outside/sub/a'].forEach((name) => write(name, 'mine'));
    const { p, sh, use, giveAway } = await start({ 'lib/sub/a': 'mine' }, { prepare });
    await sh(`rm -r x.log lib; ln -s ${p.base}/outside x.log; ln -s ${p.base}/outside lib`);
    p.write('x.log/sub/a', 'newer');
    giveAway();
    await use('write_file', { file_path: 'lib/sub/a', content: 'proposed' });
    await sh('true');
    expect(p.read('../outside/sub/a')).toBe('mine');
  });

  test('keeps a repository that a command has made', async () => {
    const { sh, out } = await start();
    expect(await sh('git clone -q --no-hardlinks . build/clone')).toContain('Exit Code: 0');
    expect(await out('git -C build/clone log --format=%s')).toBe('Start');
  });

  test('reads, changes, moves and makes files whose names are not UTF-8', async () => {
    const name = (p, text) =>
      Buffer.concat([Buffer.from(`${p.root}/`), Buffer.from(text, 'latin1')]);
    const prepare = (p) => {
      fs.mkdirSync(name(p, 'd\xe9'));
      for (const file of ['d\xe9/f\xe9', 'm\xe9', 't\xe9.log'])
        fs.writeFileSync(name(p, file), `latin ${file.length}\n`);
      p.git('add', '-f', '.');
    };
    const { p, sh, use, out } = await start({}, { prepare });
    await sh(`echo built > $'\\xe8.log'; echo 1 > $'n\\xe8'; echo 2 > $'n\\xe9'; mv m* $'o\\xe9'`);
    await sh('echo tracked > t*.log');
    // This is how the model has seen it in the output of ls.
    const edit = { file_path: 'd\ufffd/f\ufffd', old_string: 'latin', new_string: 'needle' };
    expect(await use('replace', edit)).not.toContain('Error');
    const [found] = (await use('grep_search', { pattern: 'needle' })).split(':');
    expect(await use('glob', { pattern: 'd*/*' })).toBe(found);
    expect(await use('read_file', { file_path: found })).toBe('needle 5\n');
    expect(await out(`cat ${found}`)).toBe('needle 5');
    expect((await p.run(['proposals', 'diff', 'n\\350'])).stdout).toContain('+1\n');
    expect(await out(`cat $'\\xe8.log' d*/f* n* o*`)).toBe('built\nneedle 5\n1\n2\nlatin 2');

    p.write('../patch', (await p.run(['proposals', 'diff'])).stdout);
    p.git('apply', '--cached', '../patch');
    expect((await p.run(['proposals', 'apply', 'd\ufffd/f\ufffd'])).stdout).toContain(
      'd\\351/f\\351',
    );
    expect((await p.run(['proposals', 'apply', '--all'])).code).toBe(0);
    expect(p.git('diff', '--name-only')).toBe('');
    expect(p.git('ls-files', '--others', '--exclude-standard')).toBe('');
    expect(fs.readFileSync(name(p, 't\xe9.log'), 'utf8')).toBe('tracked\n');
    await p.run(['proposals', 'undo']);
    expect(fs.readdirSync(p.root, 'latin1').join(' ')).toBe(
      '.git .gitignore d\xe9 m\xe9 t\xe9.log',
    );
  });

  test('shows a running job later edits, builds, rejections and saves, and wakes its watcher', async () => {
    const watch = `fs.watch('.', () => { for (const name of ['page', 'mine', 'built.log']) try { console.log(name, fs.readFileSync(name, 'utf8')) } catch {} }); console.log('up')`;
    const { p, sh, use, giveAway } = await start({ page: 'old', mine: 'first' });
    const said = await sh(`${process.execPath} -e "${watch}"`, { is_background: true });
    const pid = Number(/job (\d+)/.exec(said)[1]);
    const hears = (text) =>
      eventually(async () => expect(await use('read_background_output', { pid })).toMatch(text));
    await hears('up');
    await use('replace', { file_path: 'page', old_string: 'old', new_string: 'new' });
    await hears('page new');
    await sh('printf made > built.log');
    await hears('built.log made');
    p.write('draft', 'second');
    giveAway();
    fs.renameSync(p.path('draft'), p.path('mine'));
    await hears('mine second');
    expect(p.pending()).toEqual({ page: 'new' });
    p.agent().proposals.reject();
    giveAway();
    await hears(/page old\nmine second/);
    expect(p.pending()).toEqual({});
  });

  test('shares files with a job, and notices what goes again', async () => {
    const { p, sh, out } = await start({ a: 'a' });
    await sh('sleep 300 & JOB=$!');
    await sh('echo 1 > b; echo 1 > b.log; mkdir d; ln -s a link');
    await sh('rm a b b.log link; rmdir d');
    expect(p.pending()).toEqual({ a: null });
    expect(await out('ls')).toBe('(empty)');
    await sh('kill $JOB; sleep 0.1');
    expect(await out('ls')).toBe('(empty)');
  });
});

test('previews are removed by age and by size, but not one that is in use', async () => {
  const states = temporaryFolder();
  const make = (name, days, bytes) => {
    const folder = `${states}/${name}/previews/kept`;
    fs.mkdirSync(folder, { recursive: true });
    fs.writeFileSync(`${folder}/bytes`, String(bytes));
    if (name === 'used') fs.symlinkSync(String(process.pid), `${folder}/lock`);
    const time = Date.now() / 1000 - days * 24 * 3600;
    fs.utimesSync(folder, time, time);
  };
  make('new', 0, LIMITS.outputBytes - 10);
  make('large', 1, 11);
  make('small', 2, 10);
  make('old', LIMITS.outputDays + 1, 0);
  make('used', LIMITS.outputDays + 1, 0);
  cleanUp({ cwd: '/', root: '/', state: `${states}/new` });
  const isLeft = (name) => fs.readdirSync(`${states}/${name}/previews`).length > 0;
  await eventually(() =>
    expect(fs.readdirSync(states).filter(isLeft)).toEqual(['new', 'small', 'used']),
  );
});
