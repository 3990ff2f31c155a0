import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { describeEachPreview, NOBODY, open } from './support/preview.ts';
import { can } from './support/machine.ts';
import { eventually, isAlive } from './support/project.ts';

describeEachPreview(({ backend, user, start }) => {
  test('shows proposals to commands, and makes proposals of their changes', async () => {
    const { p, shell, use, sh, out } = await start({
      a: 'one\n',
      b: 'b\n',
      gone: 'x',
      'dir/c': 'c',
      script: '',
    });
    await use('replace', { file_path: 'a', old_string: 'one', new_string: 'two' });
    await use('delete_file', { file_path: 'gone' });
    expect(await out('cat a; ls; git status --short; id -u')).toBe(
      `two\na\nb\ndir\nscript\n M a\n D gone\n${user === 'an ordinary user' ? NOBODY : process.getuid()}`,
    );
    await sh(
      'sed -i.log s/two/three/ a; rm b; mv dir moved; printf "\\0\\1" > bin; chmod +x script',
    );
    expect(p.pending()).toEqual({
      a: 'three\n',
      b: null,
      gone: null,
      'dir/c': null,
      'moved/c': 'c',
      bin: '\0\x01',
      script: '',
    });
    expect(shell.output()).toContain(`[gemini-proposal-ready:${p.path('moved/c')}]`);
    expect(p.git('status', '--short', '--ignored')).toBe('');
    expect(await out('test -x script && cat moved/c')).toBe('c');
  });

  test('notices a folder that was removed and made again, or replaced by a file', async () => {
    const { p, sh, out } = await start({
      'd/old': '1',
      'd/sub/same': '2',
      'd/sub/lost': '3',
      'e/x': '4',
      f: '5',
    });
    await sh('rm -r d e f; mkdir -p d/sub f; printf 2 > d/sub/same; printf 6 > f/g; printf 7 > e');
    expect(p.pending()).toEqual({
      'd/old': null,
      'd/sub/lost': null,
      e: '7',
      'e/x': null,
      f: null,
      'f/g': '6',
    });
    expect(await out('find d e f -type f | sort')).toBe('d/sub/same\ne\nf/g');
    expect(p.agent().proposals.apply().failed).toEqual([]);
    expect(['d/sub/same', 'e', 'f/g'].map((name) => p.read(name))).toEqual(['2', '7', '6']);
    expect(['d/old', 'd/sub/lost'].filter(p.exists)).toEqual([]);
  });

  test('keeps ignored output for later commands, until the real file is newer', async () => {
    const { p, sh, out } = await start({ 'build/real': 'real' });
    await sh(
      'mkdir empty; echo built > build/a; echo built > build/b; rm build/real; mkdir .cache; echo "*" > .cache/.gitignore',
    );
    await sh('touch .cache/more');
    expect(p.pending()).toEqual({});
    expect(p.exists('build/a')).toBe(false);
    expect(await out('cd empty && cd ../build && ls')).toBe('a\nb');
    for (const name of ['a', 'real']) p.write(`build/${name}`, 'newer\n');
    expect(await out('cat a b real')).toBe('newer\nbuilt\nnewer');
  });

  test('follows a rejection, with a file that looks newer than what was built from it', async () => {
    const { p, sh, out } = await start({ a: 'old' });
    await sh('echo new > a; echo new > b');
    await sh('mkdir build; cp a build/a');
    await sh('sleep 0.02');
    p.agent().proposals.reject();
    if (user === 'an ordinary user') execFileSync('chown', ['-R', String(NOBODY), p.home]);
    expect(await out('test a -nt build/a && test ! -e b && cat a')).toBe('old');
  });

  test.each([
    ['.hg', 'hg init && hg add -q && hg commit -qu t -m one', 'hg add b && hg commit -u t -m two'],
    [
      '.svn',
      'svnadmin create ../svn && svn checkout -q --force "file://$(dirname "$PWD")/svn" .',
      'svn add b',
    ],
    ['.jj', 'mkdir .jj && echo 1 > .jj/op', 'echo 2 > .jj/op && echo 3 > .jj/new'],
  ])('proposes nothing in %s', async (folder, setUp, command) => {
    const prepare = (p) => execFileSync('sh', ['-c', `rm -r .git && ${setUp}`], { cwd: p.root });
    const { p, sh, use } = await start({ a: 'a' }, { prepare });
    expect(await sh(`echo new > b && ${command}`)).toContain(`Writes to ${folder} were dropped`);
    expect(await use('write_file', { file_path: `${folder}/x`, content: '' })).toContain(
      'own data',
    );
    expect(p.pending()).toEqual({ b: 'new\n' });
  });

  test('drops writes to .git, and changes to thousands of files, and says so', async () => {
    const { p, sh, out } = await start();
    expect(await sh('git branch made')).toContain('Writes to .git were dropped');
    expect(await sh('touch $(seq 2000)')).toContain('changed 2000 files');
    expect(p.pending()).toEqual({});
    expect(p.git('branch', '--list', 'made')).toBe('');
    expect(await out('git branch --list made; ls 1 2>/dev/null; echo end')).toBe('end');
  });

  test('keeps the proposals when a command stashes them, and says when one is withdrawn', async () => {
    const { p, sh } = await start({ a: 'old' });
    await sh('printf new > a');
    expect(await sh('git -c user.name=T -c user.email=t@example.com stash')).toContain(
      'does not outlast its command',
    );
    expect(p.pending()).toEqual({ a: 'new' });
    expect(await sh('git checkout a')).toContain('its proposal is withdrawn');
  });

  test('follows, or else reports, a real path that is stored in a file', async () => {
    const prepare = ({ root, write }) => {
      write('build/site.pth', `${root}/a`);
      write('script', `echo > ${root}/b`);
    };
    const { p, sh, out } = await start({ a: 'old' }, { prepare });
    await sh('printf new > a; printf "$PWD" > where');
    expect(await out('cat "$(cat build/site.pth)"')).toBe('new');
    expect(p.pending().where).toEqual(p.root);
    expect(await sh('sh script')).toContain(
      backend === 'copy' ? 'Real files changed while the command ran (b)' : 'Proposed: b',
    );
  });

  test("leaves a linked worktree's repository alone", async () => {
    const { p, sh, out } = await start(
      {},
      { cwd: '../linked', prepare: ({ git }) => git('worktree', 'add', '-q', '../linked') },
    );
    expect(await out('git log --format=%s')).toBe('Start');
    expect(await sh('git branch made')).toContain('Writes to .git were dropped');
    expect(p.git('branch', '--list', 'made')).toBe('');
    expect(await sh('git checkout -b other; touch a')).toContain('does not outlast');
  });

  test('does not take back what the user saves while a command runs', async () => {
    const { p, shell, sh } = await start({ a: 'old\n' });
    const running = sh(
      `echo more >> a; echo started; until [ -e ${p.base}/go ]; do sleep 0.02; done`,
    );
    await shell.sees('\nstarted');
    p.write('a', 'mine\n');
    p.write('../go', '');
    expect(await running).toContain('a: was changed by someone else');
    expect(p.pending()).toEqual({});
  });

  test('uses real paths, in a project with an awkward name', async () => {
    const { p, sh, out } = await start(
      { a: 'x' },
      { name: 'a $(b), c:d', prepare: ({ path }) => fs.symlinkSync(path('a'), path('link')) },
    );
    expect(await out('pwd')).toBe(p.root);
    await sh(`echo y > '${p.root}/b'; echo z > link`);
    expect(p.pending()).toEqual({ a: 'z\n', b: 'y\n' });
    expect(p.exists('b')).toBe(false);
    expect(p.read('a')).toBe('x');
  });

  test('takes ~ and $HOME into the preview', async () => {
    const { p, sh } = await start({}, { name: 'home/work' });
    await sh('touch ~/work/a "$HOME/work/b" ${HOME}/work/c ~/worked');
    expect(Object.keys(p.pending()).toSorted()).toEqual(['a', 'b', 'c']);
    expect(p.exists('a')).toBe(false);
    expect(p.exists('~/worked')).toBe(true);
  });

  test('works in the home folder, which holds the spool', async () => {
    const { p, sh, out } = await start({}, { cwd: '../home' });
    await sh('KEPT=1; echo a > a');
    expect(await out('echo $KEPT; cat a')).toBe('1\na');
    expect(p.exists('~/a')).toBe(false);
  });

  test('runs nothing in place from a folder that only the preview has', async () => {
    const { p, sh } = await start({ a: 'real' });
    await sh('mkdir build; cd build');
    expect(await sh('rm -f ./*', { in_place: true })).toContain('not among the real files');
    expect(p.exists('a')).toBe(true);
  });

  test('runs in place when asked, without the proposals', async () => {
    const { p, sh, out } = await start({ a: 'real' });
    await sh('printf proposed > a');
    expect(await out('cat a; touch b', { in_place: true })).toBe('real');
    expect(p.exists('b')).toBe(true);
    expect(p.pending()).toEqual({ a: 'proposed' });
  });

  test('proposes a file that is moved to an ignored path at its new place', async () => {
    const notes = 'one\ntwo\nthree\n';
    const { p, sh } = await start({ a: notes, b: 'b\n', c: 'c\n', d: 'only copy\n', e: 'e\n' });
    await sh('mkdir build; mv a build/kept; echo four >> build/kept; mv b build; echo B > build/b');
    await sh('mv c c.log; echo C > c.log; cp d build/copy');
    await sh('rm d e; echo output > build/other');
    expect(p.pending()).toEqual({
      a: null,
      b: null,
      c: null,
      d: null,
      e: null,
      'build/kept': `${notes}four\n`,
      'build/b': 'B\n',
      'c.log': 'C\n',
      'build/copy': 'only copy\n',
    });
  });

  test('proposes a file that a patch creates, even if git ignores it', async () => {
    const patch = '--- /dev/null\n+++ b/build/.gitkeep\n@@ -0,0 +1 @@\n+kept\n';
    const { p, sh } = await start({ patch });
    await sh('git apply patch');
    await sh('cp patch build/copy');
    expect(p.pending()).toEqual({ 'build/.gitkeep': 'kept\n' });
  });

  test('proposes the ignored archive that a deleted file was packed into', async () => {
    const { p, sh } = await start({ a: 'a\n', b: 'b\n' });
    await sh('mkdir build; mv a build/; gzip build/a');
    await sh('tar czf build/all.tgz b');
    await sh('rm b');
    expect(Object.keys(p.pending()).toSorted()).toEqual(['a', 'b', 'build/a.gz', 'build/all.tgz']);
  });

  test('says what became of each file, what will never arrive, and where the shell is', async () => {
    const { sh } = await start({ a: 'a\n', b: 'b\n', c: 'c\n', 'sub/x': '' });
    const said = await sh(
      'mv a d; rm b; echo >> c; echo e > e; mkdir -p sub/build/x; touch sub/build/x/{1,2} a.log; cd sub',
    );
    for (const words of [
      'd (moved from a)',
      'b (deleted)',
      'c (changed)',
      'e (created)',
      'The shell is in: sub',
    ])
      expect(said).toContain(words);
    expect(said).toMatch(
      /preview only: (a.log, files in sub\/build\/|files in sub\/build\/, a.log)$/m,
    );
  });

  test('leaves no folder behind a move, in the view or after accepting, until it is rejected', async () => {
    const { p, sh, out } = await start({ 'lib/deep/a': 'a\n', 'old/b': 'b\n' });
    await sh('mv lib src; rm -r old');
    expect(await out('ls')).toBe('src');
    p.agent().proposals.reject(['old/b']);
    if (user === 'an ordinary user') execFileSync('chown', ['-R', String(NOBODY), p.home]);
    expect(await out('ls old')).toBe('b');
    await sh('mkdir lib');
    expect(await out('ls')).toBe('lib\nold\nsrc');
    p.agent().proposals.apply();
    expect(p.exists('lib')).toBe(false);
  });

  test("keeps git's index from one command to the next, and from the real one", async () => {
    const { p, sh, out } = await start({ a: 'needle\n' });
    expect(await sh('git mv a b; echo new > c; git add c')).not.toContain('dropped');
    expect(await out('git grep needle; git show :c')).toBe('b:needle\nnew');
    expect(p.git('ls-files')).toBe('.gitignore\na\n');
  });

  test('tells the model of a conflict, and lets it settle that', async () => {
    const { p, sh, use } = await start({ a: 'one\n' });
    await sh('echo ONE > a');
    await sh('echo one, two > a', { in_place: true });
    expect(p.told()).toContain('a: has both sides');
    const marked = await use('read_file', { file_path: 'a' });
    expect(marked).toBe('<<<<<<< yours\none, two\n=======\nONE\n>>>>>>> proposal\n');
    await use('replace', { file_path: 'a', old_string: marked, new_string: 'ONE, two\n' });
    expect(p.agent().proposals.apply().failed).toEqual([]);
    expect(p.read('a')).toBe('ONE, two\n');
  });

  test('warns the model when a command overwrites a conflict', async () => {
    const { p, sh } = await start({ a: 'one\n' });
    await sh('echo ONE > a');
    p.write('a', 'mine\n');
    expect(await sh('echo TWO > a')).toContain("a: was in conflict with an edit of the user's");
  });

  test('holds back the move of a file that is in conflict as one', async () => {
    const { p, sh } = await start({ a: 'one\ntwo\n' });
    await sh('sed -i s/one/ONE/ a');
    p.write('a', 'mine\ntwo\n');
    await sh('mv a b');
    expect(p.agent().proposals.apply().applied).toEqual([]);
    expect(p.read('a')).toBe('mine\ntwo\n');
  });

  test('goes on after a file has taken the place of a folder', async () => {
    const { sh, out } = await start({ 'lib/x': 'x', 'lib/y': 'y' });
    await sh('rm -r lib; echo f > lib');
    expect(await out('echo 1')).toBe('1');
  });

  test('judges a nested repository by its own ignore rules', async () => {
    const prepare = ({ git, write }) => {
      for (const name of ['inner', 'build/inner']) {
        git('init', '-q', name);
        write(`${name}/.gitignore`, '*.tmp\n');
        write(`${name}/a.log`, 'old');
      }
    };
    const { p, sh } = await start({}, { prepare });
    await sh('for d in inner build/inner; do printf new > $d/a.log; touch $d/b.tmp; done');
    expect(p.pending()).toEqual({ 'inner/a.log': 'new', 'build/inner/a.log': 'new' });
  });

  test("keeps a file's whole mode through a move, later commands and an undo", async () => {
    const prepare = ({ path }) => fs.chmodSync(path('a'), 0o440);
    const { p, sh, out } = await start({ a: 'key\n' }, { prepare });
    const modeOf = (name) => fs.statSync(p.path(name)).mode & 0o7777;
    await sh('mv a b');
    await sh('sed -i s/key/other/ b');
    expect(await out('stat -c %a b')).toBe('440');
    p.agent().proposals.apply();
    expect(modeOf('b')).toBe(0o440);
    await p.run(['proposals', 'undo']);
    expect(modeOf('a')).toBe(0o440);
  });

  test('lets a background job outlive its command, shows its files, and ends it with the agent', async () => {
    const { p, shell, sh, out } = await start();
    const [, pid] = /Background PIDs: (\d+)/.exec(
      await sh('(sleep 0.3; echo up > server.log; touch made; exec sleep 300) &'),
    );
    await eventually(async () => expect(await out('cat server.log; ls made')).toBe('up\nmade'));
    expect(isAlive(pid)).toBe(true);
    expect(p.pending()).toEqual({ made: '' });
    shell.child.kill('SIGKILL');
    await eventually(() => expect(isAlive(pid)).toBe(false));
  });

  test.runIf(can('jail'))(
    'in bubblewrap can write to nothing else, and has no network',
    async () => {
      const { p, sh, out } = await start(
        { a: 'a', '../cache/x': '' },
        { settings: { tools: { sandbox: true, sandboxAllowedPaths: ['../cache'] } } },
      );
      await sh('export KEPT=1; echo b > a; touch ../escaped ../cache/y');
      expect(p.pending()).toEqual({ a: 'b\n' });
      expect(p.exists('../escaped')).toBe(false);
      expect(p.exists('../cache/y')).toBe(true);
      expect(await out('test -w /var/tmp || echo read-only $KEPT; pwd')).toBe(
        `read-only 1\n${p.root}`,
      );
      expect(
        await sh(`: </dev/tcp/127.0.0.1/${new URL(p.env.GOOGLE_GEMINI_BASE_URL).port}`),
      ).toMatch(/refused|unreachable/);
    },
  );
});

test.runIf(process.env.SANDBOX_TEST_IMAGE)(
  'a podman container sees the preview at the real path',
  async () => {
    const env = {
      GEMINI_SANDBOX: 'podman',
      GEMINI_SANDBOX_IMAGE: process.env.SANDBOX_TEST_IMAGE,
      SANDBOX_FLAGS: process.env.SANDBOX_FLAGS,
      GEMINI_EMACS_PREVIEW: '',
    };
    const { p, sh, out } = await open(
      'copy',
      'this user',
      { a: 'a' },
      { name: 'a, "b":c', env, settings: { tools: { shell: { inactivityTimeout: 5 } } } },
    );
    await sh('export KEPT=1; echo b > a; echo > ../escaped');
    expect(p.pending()).toEqual({ a: 'b\n' });
    expect(p.exists('../escaped')).toBe(false);
    expect(p.read('a')).toBe('a');
    expect(await out('echo $KEPT $(<a) $container; pwd')).toBe(`1 b podman\n${p.root}`);
    expect(await sh('while :; do :; done')).toContain('timeout');
    expect(execFileSync('podman', ['ps', '-q'], { encoding: 'utf8' })).toBe('');
  },
);
