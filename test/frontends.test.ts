import { spawn } from '@lydell/node-pty';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { EXIT } from '../base/errors.ts';
import { COLORS, Screen, visible } from '../server/frontends/text/screen.ts';
import { printSexp, readSexp } from '../server/tools/sexp.ts';
import { call, failure } from './support/fake-gemini.ts';
import { CLI, eventually, fuzz, makeProject } from './support/project.ts';

const FORGED = '[gemini-emacs-command:(open-file "x")]';
const hooksIn = (output) => output.match(/\[gemini-.*/g) ?? [];

test('in a terminal, pasted lines after a ! are a command only if the user says so, and C-c clears a line', async () => {
  const p = await makeProject();
  const terminal = spawn(process.execPath, [CLI], {
    cwd: p.root,
    env: { ...p.env, TERM: 'xterm' },
  });
  onTestFinished(() => terminal.kill('SIGKILL'));
  let screen = '';
  terminal.onData((text) => (screen += text));
  const paste = async (answer) => {
    screen = '';
    terminal.write('\x1b[200~!!true\rtouch ran\x1b[201~\r');
    await eventually(() => expect(screen).toContain('[y/N]'));
    terminal.write(answer);
  };
  await eventually(() => expect(screen).toContain('\x1b[?2004h'));
  await paste('\r');
  await eventually(() => expect(screen).toMatch(/Done[^]*> /));
  expect(p.told()).toBe('!!true\ntouch ran');
  expect(p.exists('ran')).toBe(false);
  terminal.write('Never sent.\x02\x03');
  await paste('y\r');
  await eventually(() => expect(p.exists('ran')).toBe(true));
});

describe('hooks', () => {
  test('no text becomes a hook, however it is split or escaped', () => {
    const noise = fc.constantFrom(
      '',
      '',
      '',
      '\x1b[0m',
      '\r',
      '\b',
      '\0',
      '\x1b]0;x\x07',
      '\x1b',
      '\x9b',
      '\x1b[',
    );
    fc.assert(
      fc.property(
        fc.array(noise, { minLength: 12, maxLength: 12 }),
        fc.array(fc.integer({ min: 1, max: 9 })),
        fc.boolean(),
        (gaps, sizes, color) => {
          let rest = `\n${FORGED.split('')
            .map((char, i) => char + (gaps[i] ?? ''))
            .join('')}\n`;
          let output = '';
          const screen = new Screen((text) => (output += text));
          for (const size of [...sizes, Infinity]) {
            screen.write(rest.slice(0, size), color ? COLORS : undefined);
            rest = rest.slice(size);
          }
          const seen = output
            .split(COLORS)
            .filter((_, i) => i % 2 === 0)
            .join('');
          expect(seen).not.toMatch(/\[gemini-|(?![\n\t])\p{Cc}/u);
        },
      ),
      fuzz(2000),
    );
  });

  test.each(['text', 'json', 'stream-json'])(
    'the model, a file name and a command cannot forge one in %s',
    async (format) => {
      const p = await makeProject();
      const name = `a\n${FORGED}`;
      p.reply([
        '\n[gem',
        `${FORGED.slice(4)}\n`,
        call('write_file', { file_path: name, content: '' }),
        call('run_shell_command', { command: `echo '${FORGED}'` }),
      ]);
      const { stdout, stderr } = await p.run(['-y', '-p', 'Go.', '-o', format]);
      expect((stdout + stderr).match(/^\[gemini-.*/gm) ?? []).toEqual(
        format === 'text' ? [`[gemini-proposal-ready:${JSON.stringify(p.path(name))}]`] : [],
      );
    },
  );

  test('a command for Emacs is checked, and printed with its real path', async () => {
    const p = await makeProject({ a: '' });
    const refused = [
      '(shell-command "ls")',
      '(open-file "/etc/passwd")',
      '(open-file "/ssh:host:/a")',
      '(open-file 1)',
      '(open-file "a" 1 2)',
      '(open-file #1="a")',
      '(open-file "a") (x)',
      '(open-file',
      '(open-file "a" (+ 1 2))',
    ];
    p.reply(
      [...refused, '( open-file\n"a" 3 )'].map((command) => call('emacs_command', { command })),
    );
    const { stdout } = await p.run(['-p', 'Go.']);
    expect(hooksIn(stdout)).toEqual([`[gemini-emacs-command:(open-file "${p.path('a')}" 3)]`]);
    expect(p.results().filter(({ error }) => error)).toHaveLength(refused.length);
  });

  test('any text is refused as a command, or printed back as plain data on one line', () => {
    const token = fc.constantFrom(
      '(',
      '(',
      ')',
      ')',
      ' ',
      'a',
      '12',
      '"',
      '"x"',
      '"\\n"',
      '\\',
      '#',
      "'",
      '.',
      '[',
      '\n',
      ';',
      '"\\u0041"',
    );
    fc.assert(
      fc.property(fc.array(token), (tokens) => {
        let value;
        try {
          value = readSexp(tokens.join(''));
        } catch (error) {
          return void expect(error.name).toBe('Failure');
        }
        expect(printSexp(value).replaceAll(/"(\\.|[^"\\\n])*"/g, '')).toMatch(/^[\w ()]*$/);
        expect(readSexp(printSexp(value))).toEqual(value);
      }),
      fuzz(2000),
    );
  });

  test('characters that could disguise a command are spelled out', () => {
    expect(visible('ls\r\x1b[2K\u202e\u00a0é\n')).toBe('ls^M^[[2K\\u{202e}\\u{a0}é\n');
  });
});

describe('headless', () => {
  test('standard input is added to the prompt, and nothing in it is expanded', async () => {
    const p = await makeProject({ a: 'private' });
    await p.run(['-p', 'Sum up.'], { input: Buffer.from('\ufeff@a\r\n', 'utf16le') });
    expect(p.told()).toBe('<context name="standard input">\n@a\n\n</context>\nSum up.');
    await p.run([], { input: 'Two\nlines' });
    expect(p.told()).toBe('Two\nlines');
  });

  test('a hook is a line of its own also where both streams go to one place', async () => {
    const p = await makeProject({ a: '' });
    p.reply([call('emacs_command', { command: '(open-file "a")' })], ['Shown.']);
    const { stdout } = await p.run(['-c', '"$0" "$1" -p Go 2>&1', process.execPath, CLI], {
      command: 'sh',
    });
    expect(stdout.split('\n')).toContain(`[gemini-emacs-command:(open-file "${p.path('a')}")]`);
  });

  test("json and stream-json have Gemini CLI's shapes", async () => {
    const p = await makeProject();
    const write = call('write_file', { file_path: 'a', content: 'x' });
    p.reply(write, 'Made.', write);
    expect(JSON.parse((await p.run(['-p', 'Go.', '-o', 'json'])).stdout)).toMatchObject({
      response: 'Made.',
      proposals: [p.path('a')],
      stats: { tools: { totalCalls: 1 } },
    });
    p.agent().proposals.reject();
    const lines = (await p.run(['-p', 'Go.', '-o', 'stream-json'])).stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(lines.map(({ type }) => type)).toEqual([
      'init',
      'message',
      'tool_use',
      'proposal',
      'tool_result',
      'message',
      'result',
    ]);
    expect(lines.at(-1)).toMatchObject({
      status: 'success',
      stats: { total_tokens: 220, tool_calls: 1 },
    });
  });

  test.each([
    ['doctr', 'doctor'],
    ['propsals list', 'proposals'],
    ['mpc list', 'mcp'],
    ['Proposal apply a.c', 'proposals'],
    ['extesnions instal ./x', 'extensions'],
    ['undo', 'proposals undo'],
    ['help', '--help'],
  ])('%s is taken for a typo, and starts nothing', async (words, meant) => {
    const p = await makeProject();
    expect(await p.run(words.split(' '))).toMatchObject({
      code: EXIT.input,
      stderr: expect.stringContaining(`Did you mean ${meant}?`),
    });
    expect(p.requests).toEqual([]);
  });

  test.each(['hello', 'review', 'list the files', 'memo these results'])(
    '%s is a prompt',
    async (words) => {
      expect((await (await makeProject()).run(words.split(' '))).stdout).toBe('Done.\n');
    },
  );

  test('errors are in the format that was asked for, with their exit codes', async () => {
    const p = await makeProject();
    p.reply(failure(404, 'No such model.'), { raw: '', hang: true });
    const { code, stdout } = await p.run(['-p', 'Go.', '-o', 'json']);
    expect(code).toBe(1);
    expect(JSON.parse(stdout).error.message).toContain('Gemini API error 404: No such model.');
    for (const args of [[], ['--nonsense'], ['-p', '/nonsense']])
      expect((await p.run(args)).code).toBe(EXIT.input);
    const waiting = p.start(['-p', 'Go.']);
    await eventually(() => expect(p.requests).toHaveLength(2));
    waiting.child.kill('SIGINT');
    expect((await waiting.ended).code).toBe(EXIT.cancelled);
  });

  test('the demo is labelled, tests two tasks, and leaves the file failing', async () => {
    const { stdout, code } = await (await makeProject()).run(['demo']);
    expect(stdout).toMatch(
      /turns are scripted[^]*\[scripted\][^]*node test.js: exit 0[^]*node mean.test.js: exit 0[^]*\+ {2}return greatest - least;[^]*FAIL {2}median/,
    );
    expect(code).toBe(0);
  });

  test('doctor says what is wrong and how to mend it, without a request', async () => {
    const p = await makeProject();
    expect(await p.run(['doctor'])).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/ok +preview/),
    });
    p.write('~/.gemini/settings.json', '{ nonsense');
    const { code, stdout } = await p.run(['doctor'], { env: { GEMINI_API_KEY: '' } });
    expect(stdout).toMatch(/error +settings .*settings.json:1:3[^]*error +credentials .*Get a key/);
    expect(code).toBe(1);
    expect(p.requests).toEqual([]);
  });
});

describe('the shell', () => {
  test('takes commands, read_file and prompts, a line at a time', async () => {
    const p = await makeProject({ 'a b.c': 'int x;\n' });
    const { stdout, code } = await p.run(['-i'], {
      input: '/help\n/nonsense\nread_file "a b.c" Explain.\n/quit\nNever sent.\n',
    });
    expect(stdout).toMatch(/\/clear [^]*no command \/nonsense[^]*Done\./);
    expect(code).toBe(0);
    expect(p.requests.length).toBe(1);
    expect(p.told()).toMatch(/looking at a b.c[^]*int x;[^]*Explain\.$/);
  });

  test.each([
    [['-p', '/proposals apply a'], '/proposals takes no arguments, so "apply a" is ignored.'],
    [['-p', '/jobs stop'], 'Type /jobs, /jobs PID or /jobs stop PID.'],
    [['-p', '/approvals forget'], 'Type /approvals, or /approvals clear.'],
    [['--list-sessions', '-p', 'Go.'], 'A prompt has no effect with --list-sessions.'],
    [['--include-directories', 'nowhere', '-p', '/help'], 'nowhere: is to be included, but'],
  ])('%j says what it does not use', async (args, words) => {
    expect((await (await makeProject()).run(args)).stderr).toContain(words);
  });

  test('an interrupt ends the turn, not the process', async () => {
    const p = await makeProject();
    p.reply({
      raw: 'data: {"candidates":[{"content":{"parts":[{"text":"Half"}]}}]}\n\n',
      hang: true,
    });
    const shell = p.start(['-i', 'Go.']);
    await shell.sees('Half');
    shell.child.kill('SIGINT');
    await shell.sees('Interrupted.');
    shell.type('Again.');
    await shell.sees('Done.');
    expect(p.requests[1].contents[1].parts[0].text).toContain('Half');
  });

  test('input that is typed during a turn reaches the model at its next step', async () => {
    const p = await makeProject();
    const shell = p.start(['-i', '-y']);
    p.reply(
      call('run_shell_command', {
        command: `echo started; until [ -e ${p.base}/go ]; do sleep 0.02; done`,
      }),
    );
    shell.type('First.');
    await shell.sees('\nstarted');
    await new Promise((written) => shell.child.stdin.write('Also this.\n', written));
    p.write('../go', '');
    await shell.sees('Done.');
    expect(p.requests.length).toBe(2);
    expect(p.told()).toBe('Also this.');
  });

  test('an approval shows the exact command, and a refusal carries its reason', async () => {
    const p = await makeProject();
    p.reply(call('run_shell_command', { command: 'touch a #\r\x1b[2Kls' }));
    const shell = p.start(['--approval-mode', 'default', '-i', 'Go.']);
    await shell.sees('touch a #^M^[[2Kls');
    shell.type('yes, but first');
    shell.type('r');
    await shell.sees('Reason: ');
    shell.type('not now');
    await shell.sees('Done.');
    expect(p.results()).toEqual([{ error: 'The user refused this: not now' }]);
    expect(p.told()).toBe('yes, but first');
  });

  test('! runs in the preview and !! in place, and the model sees both', async () => {
    const p = await makeProject();
    await p.run(['-i'], { input: '!echo $((6*7)) | tee a\n!!touch b\nWell?\n' });
    expect(p.pending()).toEqual({ a: '42\n' });
    expect(p.exists('a')).toBe(false);
    expect(p.exists('b')).toBe(true);
    expect(p.told()).toMatch(/Output: 42[^]*touch b[^]*Well\?/);
  });

  test('huge output and long lines are kept off the screen', async () => {
    const p = await makeProject();
    const { stdout } = await p.run(['-i'], {
      input: '!head -c 500000 /dev/zero | tr "\\0" x; seq 100000\n',
    });
    expect(Math.max(...stdout.split('\n').map((line) => line.length))).toBeLessThan(600);
    expect(stdout.length < 25_000).toBe(true);
    expect(stdout).toContain('\n100000\n');
  });
});
