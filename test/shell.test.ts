import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { startLeader } from '../server/shell/process.ts';
import { translator } from '../server/shell/translate.ts';
import { call } from './support/fake-gemini.ts';
import { eventually, fuzz, isAlive, makeProject } from './support/project.ts';

async function start(files, options) {
  const p = await makeProject(files, options);
  const use = p.tools({ approvalMode: 'yolo' });
  return { p, use, sh: use.sh };
}

describe('state', () => {
  test('the folder, variables, functions and aliases persist, and survive exit', async () => {
    const { p, sh } = await start({ 'a $(b)/x': '' }, { env: { DOOMED: '1' } });
    const setUp = `cd 'a $(b)'; export A="1\n'2'"; plain=(x y); unset DOOMED; f() { echo "f$1"; }; alias g="f '!'"; set -e; exit 7`;
    expect(await sh(setUp)).toContain('Exit Code: 7');
    await sh('trap "echo bye" EXIT; B=3');
    expect(await sh('false; pwd; printenv A; echo ${plain[1]} $B ${DOOMED-unset}; g')).toBe(
      `Output: ${p.path('a $(b)')}\n1\n'2'\ny 3 unset\nf!\nExit Code: 0\nThe shell is in: a $(b)`,
    );
  });

  test('dir_path is for one command', async () => {
    const { p, sh } = await start({ 'sub/x': '' });
    expect(await sh('ls', { dir_path: 'sub' })).toContain('Output: x');
    expect(await sh('pwd')).toContain(`${p.root}\n`);
  });

  test("the user's own aliases and functions are there, but not the key", async () => {
    const rc =
      'case $- in *i*) ;; *) return;; esac\necho noise\nalias hi="echo hello"\n_own() { echo mine; }\nexport GEMINI_API_KEY=leaked\n';
    const { sh } = await start({ '~/.bashrc': rc });
    expect(await sh('hi; _own; echo $GEMINI_CLI; env | grep -c API_KEY')).toMatch(
      /^Output: hello\nmine\n1\n0\n/,
    );
  });

  test('secrets are withheld when redaction is on', async () => {
    const settings = {
      security: {
        environmentVariableRedaction: { enabled: true, allowed: ['OK_TOKEN'], blocked: ['PLAIN'] },
      },
    };
    const { sh } = await start({}, { settings, env: { MY_TOKEN: 'a', OK_TOKEN: 'b', PLAIN: 'c' } });
    expect(await sh('echo "[$MY_TOKEN$OK_TOKEN$PLAIN]"')).toContain('[b]');
  });

  test("a copy's paths are translated in output that comes in any pieces", () => {
    fc.assert(
      fc.property(fc.array(fc.integer({ min: 1, max: 12 })), (sizes) => {
        const stream = translator('/state/copy', '/p', '/home').stream();
        let rest = 'at /state/copy/p/a and /state/other, /state/copy/p /sta';
        const pieces = [...sizes, Infinity].map((size) =>
          stream([rest.slice(0, size), (rest = rest.slice(size))][0]),
        );
        expect(pieces.join('') + stream()).toBe('at /p/a and /state/other, /p /sta');
      }),
      fuzz(200),
    );
  });
});

describe('running', () => {
  test('output comes in order, with the exit code or the signal', async () => {
    const { sh } = await start();
    expect(await sh('echo a; echo b > /dev/stderr; echo c; false')).toBe(
      'Output: a\nb\nc\nExit Code: 1',
    );
    expect(await sh('kill -9 $$')).toContain('Signal: SIGKILL');
    expect(await sh('echo "unclosed')).toMatch(/unexpected EOF[^]*Exit Code: 2/);
  });

  test('nothing waits for a pager, an editor or an answer', async () => {
    const { sh } = await start({
      a: '',
      '~/.gitconfig': '[core]\npager = sleep 300\n[user]\nname = T\nemail = t@example.com\n',
    });
    expect(await sh('git add a; git commit; git -p status -s; read line; cat /dev/tty')).toMatch(
      /empty commit message[^]*A {2}a[^]*Exit Code: 1/,
    );
  });

  test('a timeout ends the whole process group, even one that ignores TERM', async () => {
    const { sh } = await start({}, { settings: { tools: { shell: { inactivityTimeout: 1 } } } });
    const result = await sh('trap "" TERM; sleep 300 & echo $!; wait');
    expect(result).toContain('Stopped by a timeout');
    await eventually(() => expect(isAlive(/Output: (\d+)/.exec(result)[1])).toBe(false));
  });

  test('the model gets the head and tail of huge output, and can read the rest', async () => {
    const { use, sh } = await start();
    const result = await sh('seq 100000; head -c 24000000 /dev/zero | tr "\\0" x; echo END');
    expect(result.length).toBeLessThan(41_000);
    expect(result).toMatch(/^Output: 1\n2\n[^]*xxEND\nExit Code: 0$/);
    const [, file_path] = / is in (\S+) /.exec(result);
    expect(await use('read_file', { file_path, start_line: 50_000, end_line: 50_000 })).toMatch(
      /\n50000\n$/,
    );
  });

  test('background jobs can be listed, read and stopped, and end with the session', async () => {
    const { use, sh } = await start();
    const pidOf = (result) => Number(/job (\d+)/.exec(result)[1]);
    const pid = pidOf(await sh('echo serving; sleep 300', { is_background: true }));
    const other = pidOf(await sh('sleep 300', { is_background: true }));
    expect(await use('list_background_processes')).toContain(`${pid} running: echo serving`);
    await eventually(async () =>
      expect(await use('read_background_output', { pid })).toBe('serving\nStill running.'),
    );
    expect(await use('stop_background_process', { pid })).toContain('Signal: SIGTERM');
    expect(await use('stop_background_process', { pid: process.pid })).toContain('is not one of');
    await use.session.close();
    expect(isAlive(pid)).toBe(false);
    expect(isAlive(other)).toBe(false);
  });

  test('a sandbox that is missing means that no command runs', async () => {
    const { p, sh } = await start({}, { settings: { tools: { sandbox: 'runsc' } } });
    expect(await sh('touch a', { in_place: true })).toContain('No command runs without it');
    expect(p.exists('a')).toBe(false);
  });
});

describe('with a terminal', () => {
  const settings = { tools: { shell: { enableInteractiveShell: true, pager: 'less' } } };

  test('the user can answer, a password stays hidden, and the pager is set', async () => {
    const p = await makeProject({}, { settings });
    p.reply(
      call('run_shell_command', {
        command: 'stty -echo; read -p "Password: " word; echo; echo ${#word} $PAGER; test -t 1',
      }),
    );
    for await (const event of p
      .agent({ approvalMode: 'yolo', terminals: true })
      .sendStream('Go.')) {
      if (event.type === 'terminal') p.terminal = event.terminal;
      if (event.type === 'tool-output' && event.text.includes('Password'))
        p.terminal.write('secret\n');
    }
    expect(p.results()).toEqual([{ output: 'Output: Password: \n6 less\nExit Code: 0' }]);
  });

  test('with nobody to answer, a prompt gets the end of its input', async () => {
    const { sh } = await start({}, { settings });
    expect(await sh('test -t 0 && ! read line && echo $PAGER')).toBe('Output: cat\nExit Code: 0');
  });

  test.each([true, false])(
    'showColor %s decides whether colours reach the screen, never the model',
    async (showColor) => {
      const p = await makeProject(
        {},
        { settings: { tools: { shell: { enableInteractiveShell: true, showColor } } } },
      );
      const { stdout } = await p.run(['-i'], {
        input: '!printf "\\033[31m%s\\033[0m" RED\nWell?\n',
      });
      expect(stdout.includes('\x1b[31mRED')).toEqual(showColor);
      expect(p.told()).toContain('Output: RED\n');
    },
  );
});

test.each([false, true])(
  'without named pipes, as on macOS, long output arrives whole (apart: %s)',
  async (apart) => {
    const heard = { stdout: '', stderr: '' };
    const argv = ['sh', '-c', 'seq 50000; echo wrong >&2; echo end'];
    const onOutput = (text, stream) => (heard[stream] += text);
    await startLeader({ argv, env: process.env, onOutput, pipes: { apart } }).drained;
    expect(heard.stdout.slice(-22)).toMatch(apart ? /\n50000\nend\n$/ : /\n50000\nwrong\nend\n$/);
    expect(heard.stderr).toBe(apart ? 'wrong\n' : '');
  },
);
