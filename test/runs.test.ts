import { describe, expect, test } from 'vitest';
import { findParts } from '../server/shell/parts.ts';
import { couldNotStart } from '../server/shell/runners.ts';
import { makeProject } from './support/project.ts';

/** A project with a proposal for `a`, and scripts that pass and fail. `sh` marks those as checks. */
async function start(files = {}, settings = {}) {
  const p = await makeProject(
    {
      '.gitignore': '.env\nlocal.cfg\nbuild/\n*.log\n',
      a: 'old\n',
      b: 'old\n',
      c: 'old\n',
      pass: 'true',
      other: 'true',
      fail: 'echo failed; exit 3',
      ...files,
    },
    { settings },
  );
  const { sh: unmarked } = p.tools({ approvalMode: 'yolo' });
  const sh = (command, args) =>
    unmarked(command, { check: /\bsh(?! make| configure)\b/.test(command), ...args });
  await sh('echo new > a');
  const mark = () => p.agent().proposals.list(['a'])[0].lastRun;
  return { p, sh, unmarked, mark };
}

const passed = (command) => ({ command, exitCode: 0, signal: null });

describe('a pass', () => {
  test.each([
    ['the other half is rejected', ({ p }) => p.agent().proposals.reject(['b'])],
    ['the agent edits another file', ({ sh }) => sh('echo new > c')],
    ['the user edits another file', ({ p }) => p.write('c', 'mine\n')],
    ['the user edits the same file', ({ p }) => p.write('a', 'mine\nold\n')],
    ['the user adds a file', ({ p }) => p.write('d', '')],
    ['a file is deleted in place', ({ sh }) => sh('rm c', { in_place: true })],
    ['a mode is changed', ({ sh }) => sh('chmod +x b')],
  ])('is out of date once %s', async (_what, change) => {
    const world = await start();
    await world.sh('echo new > b');
    await world.sh('sh pass');
    expect(world.mark()).toEqual(passed('sh pass'));
    await change(world);
    expect(world.mark()).toEqual({ ...passed('sh pass'), stale: true });
  });

  test('lasts while accepting would give the same: through an accept, a commit and an undo', async () => {
    const { p, sh, mark } = await start();
    await sh('echo new > b; echo new > d');
    await sh('sh pass');
    p.agent().proposals.apply(['b', 'd']);
    for (const name of ['b~', '#b#', 'build/output']) p.write(name, '');
    p.git('add', 'b', 'c');
    p.git('commit', '-qm', 'Half');
    expect(mark()).toEqual(passed('sh pass'));
    await p.run(['proposals', 'undo']);
    expect(mark()).toEqual(passed('sh pass'));
  });

  test('is out of date if it saw an unsaved buffer that is gone', async () => {
    const { p, mark } = await start();
    const { sh, session } = p.tools({ approvalMode: 'yolo' });
    session.setBuffers([{ path: 'c', content: Buffer.from('unsaved\n') }]);
    await sh('sh pass', { check: true });
    expect(mark().stale).toBe(true);
  });

  test.each([
    [['echo B=2 >> .env', 'sh pass'], '.env'],
    [['echo B=2 >> .env && sh pass'], '.env'],
    [['sh configure', 'sh pass'], 'local.cfg'],
    [
      [`node -e "fs.mkdirSync('build'); fs.writeFileSync('build/x.js', '')"`, 'sh pass'],
      'build/x.js',
    ],
    [['rm local.cfg', 'sh pass'], 'local.cfg'],
    [['mkdir build; echo patched > build/lib.js', 'sh pass'], 'build/lib.js'],
  ])('after %j rests on the ignored %s', async (commands, name) => {
    const { p, sh, mark } = await start({
      '.env': 'A=1\n',
      'local.cfg': 'a\n',
      configure: 'echo b > local.cfg',
    });
    for (const command of commands) await sh(command);
    expect(mark()).toMatchObject({ exitCode: 0, stale: true, restsOn: p.path(name) });
    expect((await p.run(['proposals', 'list'])).stdout).toContain(
      `out of date, it needed the unproposed ${name}`,
    );
  });

  test('names the install that it needed', async () => {
    const { p, sh } = await start({ 'bin/npm': 'mkdir -p node_modules; echo x > node_modules/x' });
    await sh('chmod +x bin/npm; bin/npm install x');
    await sh('sh pass');
    expect((await p.run(['proposals', 'list'])).stdout).toContain(
      'only after you run bin/npm install x: sh pass: exit 0',
    );
  });

  test('does not rest on what a build wrote, or on a setting that is as it was', async () => {
    const { sh, mark } = await start({
      make: 'mkdir -p build; date > build/out',
      '.env': 'A=1\n',
      'build/old': '',
    });
    await sh('echo B=2 >> .env');
    await sh('rm -r build; echo A=1 > .env');
    await sh('sh make > make.log');
    await sh('sh pass');
    expect(mark()).toEqual(passed('sh pass'));
  });
});

describe('a failure', () => {
  test.each([
    ['sh check', 'cd sub && sh check'],
    ['sh check', '(cd sub && sh check)'],
    ['sh check', 'SKIP=1 sh check'],
    ['sh <<END\nexit 1\nEND', 'sh <<END\nexit 0\nEND'],
  ])('of %j is not mended by %j', async (failing, passing) => {
    const { sh, mark } = await start({ check: 'test -n "$SKIP"', 'sub/check': 'true' });
    await sh(failing);
    expect(await sh(passing)).toContain('Exit Code: 0');
    expect(mark()).toMatchObject({ command: failing, exitCode: 1 });
  });

  test.each([
    '(sh other; echo done) | tail',
    '{ sh other; echo $?; } | tail',
    'sh -c "sh other | tail"',
  ])(
    'could be hidden in %j, so no pass is shown until that check is seen to pass',
    async (command) => {
      const { sh, mark } = await start();
      await sh('sh pass');
      await sh(command);
      expect(mark()).toEqual({ command, exitCode: null, signal: null });
      await sh('sh other');
      expect(mark()).toEqual(passed('sh other'));
    },
  );

  test('is shown until that command passes', async () => {
    const { p, sh, mark } = await start({ flaky: 'test -e ../works' });
    await sh('sh flaky 2>&1 | tail -3');
    await sh('ls');
    await sh('sh other');
    expect(mark()).toMatchObject({ command: 'sh flaky 2>&1 | tail -3', exitCode: 1 });
    p.write('../works', '');
    await sh('time sh flaky');
    expect(mark()).toEqual(passed('time sh flaky'));
  });

  test.each([
    'sh fail | tail -1',
    'sh fail 2>&1 | grep -v x | head; echo "ended: $?"',
    'sh pass; sh fail; ls',
    'sh fail || true',
    'output=$(sh fail 2>&1); echo "$output"',
    'echo start; (cd . && sh fail) | cat',
    'for script in fail pass; do sh $script; done',
    'sh fail; exit 0',
    'set -e; sh fail; echo unreached',
    'cat <<END | sh | tail\nexit 3\nEND',
  ])('is not hidden in: %s', async (command) => {
    const { sh, mark } = await start();
    await sh('sh pass');
    await sh(command);
    expect(mark()).toEqual({ command, exitCode: 3, signal: null });
  });

  test.each([
    'sh pass | grep error',
    'mkdir build; sh pass 2>&1 | tee build/output',
    'out=$(sh pass); echo $out | grep error',
    'echo true > try; sh try; rm try',
    'grep -q x a; sh pass | tail',
    '(cd . && sh pass)',
    'sh pass; exit 0',
    'sh -c "cd .; sh pass"',
  ])('is not seen in: %s', async (command) => {
    const { sh, mark } = await start();
    await sh(command);
    expect(mark()).toEqual(passed(command));
  });
});

test('commands that look, edit or check some other text are no evidence', async () => {
  const { sh, mark } = await start({ edits: 'echo more >> b' });
  for (const command of [
    'ls && cat a | wc -l',
    'git status; git diff',
    'find . -name a -exec grep new {} +',
    'node --version',
    'sed -i s/none/such/ a',
    'sh edits',
    'cd nowhere && sh pass',
    'sh fail & wait',
    'node -v',
    'cp a ../kept; echo old > a; sh pass; cp ../kept a',
    'echo A=1 > .env && sh pass; rm .env',
  ]) {
    await sh(command);
    expect(mark(), command).toBeUndefined();
  }
});

describe('a check', () => {
  const MAKEFILE = { Makefile: 'test:\n\ttrue\nlint:\n\tsh missing\nclean:\n\ttrue\n' };

  test.each([
    ['npm test', true],
    ['pnpm --filter web run test:unit -- -t name', true],
    ['yarn tsc', true],
    ['uv run python -m pytest -x', true],
    ['bundle exec rake', true],
    ['make -j 4 -C sub', true],
    ['./gradlew clean :app:test', true],
    ['cargo +nightly clippy', true],
    ['cargo fmt --check', true],
    ['node --test', true],
    ['python manage.py test', true],
    ['node -e 1+1', false],
    ['./test.sh', false],
    ['npm run dev', false],
    ['make clean', false],
    ['make -n test', false],
    ['cargo run test', false],
    ['pytest --collect-only', false],
    ['eslint --fix .', false],
  ])('is known by its runner: %s is %s', (command, isCheck) => {
    expect(findParts(command).some(({ role }) => role === 'check')).toBe(isCheck);
  });

  test('is no other program, unless the model or the user says so', async () => {
    const { p, unmarked, mark } = await start({}, { geminiEmacs: { check: 'sh other' } });
    await unmarked('sh pass');
    await unmarked('sh fail');
    expect(mark()).toBeUndefined();
    await unmarked('sh other | tail');
    expect(mark()).toEqual(passed('sh other | tail'));
    expect(p.system()).toMatch(/check: true[^]*check is: sh other/);
    await p.run(['proposals', 'test']);
    expect(mark()).toEqual(passed('sh other'));
  });

  test.each(['make unit', 'npm run unit', './missing', 'sh missing', 'node missing.js'])(
    'is none if it could not start: %s',
    async (command) => {
      const { sh, mark } = await start({ ...MAKEFILE, 'package.json': '{}' });
      await sh('make test');
      expect(await sh(command, { check: true })).not.toContain('Exit Code: 0');
      expect(mark()).toEqual(passed('make test'));
    },
  );

  test("is none if Python lacks the runner's module, but is one if it lacks another", () => {
    const command = 'python3 -m pytest';
    expect(couldNotStart(command, '/usr/bin/python3: No module named pytest\n')).toBe(true);
    expect(couldNotStart(command, 'ImportError: No module named yaml\n')).toBe(false);
  });

  test('has failed if something that it runs could not start', async () => {
    const { sh, mark } = await start(MAKEFILE);
    await sh('make lint');
    await sh('make test');
    expect(mark()).toMatchObject({ command: 'make lint', exitCode: 2 });
  });

  test('does not count with a file in place that is neither ignored nor proposed', async () => {
    const { p, sh, mark } = await start({ make: 'touch lib.o' });
    await sh('sh make');
    await sh('sh pass');
    expect(mark()).toMatchObject({ stale: true, restsOn: p.path('lib.o') });
  });

  test.each(['reject', 'apply'])(
    'leaves no run and no install to a proposal after %s',
    async (end) => {
      const npm = `mkdir -p node_modules; : > node_modules/x; echo '{"dependencies":{"x":"1"}}' > package.json`;
      const { p, sh, mark } = await start({ 'bin/npm': npm, 'package.json': '{}' });
      await sh('chmod +x bin/npm; bin/npm install x');
      await sh('sh pass');
      expect(mark().install).toBe('bin/npm install x');
      p.agent().proposals[end]();
      await sh('echo newer > a');
      expect(mark()).toBeUndefined();
      await sh('sh pass');
      expect(mark()).toEqual(passed('sh pass'));
      expect(await sh('test -e node_modules/x')).toContain(`Exit Code: ${end === 'apply' ? 0 : 1}`);
    },
  );
});

test('following a command changes nothing that it can see', async () => {
  const { sh } = await start();
  const command = 'sh fail | cat; echo "${PIPESTATUS[*]} $?"; : last; echo $_ $LINENO; sh fail';
  expect(await sh(command)).toBe(await sh(command, { in_place: true }));
});
