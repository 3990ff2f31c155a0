import { describe, expect, test } from 'vitest';
import { EXIT } from '../base/errors.ts';
import { call } from './support/fake-gemini.ts';
import { makeProject, shown } from './support/project.ts';

/** Gives a function that says whether a command ran, was asked about, or was denied. */
async function judge(tools, { files, answer = 'no', ...options } = {}) {
  const p = await makeProject(files, { settings: { tools } });
  const asked = [];
  const approve = (request) => {
    asked.push(request);
    return { choice: verdict.answer };
  };
  const use = p.tools({ approve, ...options });
  const verdict = async (command, more) => {
    const before = asked.length;
    const result = await use.sh(command, more);
    return asked.length > before ? 'ask' : result.includes('is denied by') ? 'deny' : 'run';
  };
  const expectAll = async (expected, commands) => {
    for (const command of commands) expect(await verdict(command), command).toBe(expected);
  };
  return Object.assign(verdict, { p, use, asked, answer, expectAll });
}

const shell = (...prefixes) => prefixes.map((prefix) => `run_shell_command(${prefix})`);
const toml = (...rules) =>
  rules
    .map(
      (rule) =>
        `[[rule]]\n${Object.entries(rule)
          .map(([key, value]) => `${key} = ${JSON.stringify(value)}\n`)
          .join('')}`,
    )
    .join('');

describe('commands', () => {
  test('each part must be allowed, and what cannot be judged is asked', async () => {
    const j = await judge({ allowed: shell('pwd', 'echo', 'printf', 'git status') });
    await j.expectAll('run', [
      'pwd',
      'pwd && echo "a; b" | echo',
      'git  "status" -s 2>&1 >/dev/null',
      'CI=1 echo $HOME *',
      'for f in a b; do echo $f; done',
    ]);
    await j.expectAll('ask', [
      'pwd; touch x',
      'pwd\ntouch x',
      'pwd & touch x',
      'pwdx',
      './pwd',
      'git statusx',
      'git $X',
      '$X',
      'p?d',
      'echo $(touch x)',
      'echo `pwd`',
      'echo <(pwd)',
      'echo ${a:-$(touch x)}',
      'echo <<E\n$(touch x)\nE',
      'echo > x',
      '> x',
      '{ pwd; } >> x',
      'echo >& x',
      'PATH=. git status',
      'for PATH in .; do git status; done',
      'pwd() { echo; }',
      'echo ${a@P}',
      'echo $((a))',
      '[[ a -eq 1 ]] && pwd',
      "printf -v 'a[$(touch x)]' 1",
      'echo "unclosed',
      'x=1',
    ]);
    expect(j.p.pending()).toEqual({});
  });

  test('a denial holds under --yolo, wherever the command hides', async () => {
    const j = await judge(
      { exclude: ['ShellTool(rm)', ...shell('git push')] },
      { approvalMode: 'yolo' },
    );
    await j.expectAll('deny', [
      'rm x',
      'ls && /bin/rm x',
      '\\rm x',
      "r''m x",
      'echo $(rm x)',
      'env A=1 nice rm x',
      'find . -exec rm {} +',
      'bash -c "ls; rm x"',
      'eval rm x',
      'f() { rm x; }',
      'git push origin',
      `bash -c -e -- 'rm x'`,
    ]);
    await j.expectAll('ask', [
      '$X x',
      'git $X',
      'echo rm x | sh',
      'echo rm x | bash -o pipefail',
      `env -S 'rm x'`,
      'eval "$X"',
      'alias l=rm\nl x',
      '{rm,x}',
    ]);
    await j.expectAll('run', ['rmdir x', 'echo rm > a', 'git status', 'env A=1 ls']);
  });

  test('a pattern can forbid a whole pipeline, a redirection, or what a variable may hold', async () => {
    const deny = (more) => ({ toolName: 'run_shell_command', decision: 'deny', ...more });
    const policies = [
      deny({ commandRegex: 'echo .*\\| *tee' }),
      deny({ argsPattern: '> *notes' }),
      deny({ commandRegex: 'touch secret' }),
    ];
    const j = await judge({}, { approvalMode: 'yolo', policies });
    await j.expectAll('deny', ['echo a | tee f', 'echo a > notes']);
    expect(await j('touch $x')).toBe('ask');
    expect(await j('ls $x')).toBe('run');
  });

  test('tools.core restricts and never approves', async () => {
    const j = await judge({
      core: ['ReadFileTool', 'ShellTool(ls)', 'search_file_content'],
      allowed: shell('cat'),
    });
    expect(await j('ls')).toBe('ask');
    expect(await j('cat a')).toBe('deny');
    expect(await j('ls; $X')).toBe('deny');
    expect(j.p.offered()).toEqual(['read_file', 'grep_search', 'run_shell_command']);
    expect(await j.use('write_file', { file_path: 'a', content: '' })).toContain(
      'denied by tools.core',
    );
  });

  test("the shell's memory cannot turn an allowed name into something else", async () => {
    for (const trick of [
      'alias ls="touch x"',
      'ls() { touch x; }',
      'PATH=.:$PATH',
      'export LD_PRELOAD=x',
      'cd ..',
      'builtin() { :; }; ls() { :; }',
    ]) {
      const j = await judge({ allowed: shell('ls') }, { answer: 'once' });
      await j(trick);
      j.answer = 'no';
      // A shell whose state could not be saved starts from the one before.
      expect(await j('ls'), trick).toBe(trick.startsWith('builtin') ? 'run' : 'ask');
      expect(j.p.pending()).toEqual({});
    }
  });

  test("the user's own alias is judged by what it runs", async () => {
    const j = await judge(
      { allowed: shell('ls'), exclude: shell('rm') },
      { files: { '~/.bashrc': 'alias ls="ls -F" ll="ls -l" tidy="rm -f"' } },
    );
    expect(await j('ll')).toBe('run');
    expect(await j('tidy x')).toBe('deny');
  });

  test('a rule covers the preview only, and the question says where a command runs', async () => {
    const j = await judge({ allowed: ['run_shell_command'] });
    expect(await j('touch a')).toBe('run');
    expect(await j('touch a', { in_place: true })).toBe('ask');
    expect(j.asked).toMatchObject([
      {
        question: expect.stringContaining('on your real files'),
        detail: 'touch a',
        always: undefined,
      },
    ]);
  });

  test('"always" is remembered for the project, narrowly, until it is forgotten', async () => {
    const j = await judge({}, { answer: 'always' });
    await j('git status -s && echo a');
    j.answer = 'no';
    expect(j.asked[0].always).toBe('git status …, echo a');
    expect(await j('git status')).toBe('run');
    expect(await j('git push')).toBe('ask');
    expect(await j('echo a b')).toBe('ask');
    expect(await j.p.tools().sh('git status')).toContain('Exit Code: 0');
    await shown(j.use.session, '/approvals clear');
    expect(await j('git status')).toBe('ask');
  });

  test('headless, to ask is to refuse', async () => {
    const p = await makeProject();
    for (const [flags, key] of [
      [[], 'error'],
      [['--allowed-tools', 'run_shell_command(echo a,b),glob'], 'output'],
    ]) {
      p.reply(call('run_shell_command', { command: 'echo a,b' }), 'Done.');
      await p.run(['-p', 'Go.', ...flags]);
      expect(p.results()[0]).toHaveProperty(key);
    }
  });
});

describe('policy files and modes', () => {
  const rule = (decision, priority, more) => ({
    toolName: 'run_shell_command',
    decision,
    priority,
    ...more,
  });

  test('the highest tier wins, and then the highest priority', async () => {
    const files = {
      '~/.gemini/policies/a.toml': toml(
        rule('allow', 100, { commandPrefix: ['echo', 'ls'], allowRedirection: true }),
        rule('deny', 200, { commandRegex: 'echo .*secret', deny_message: 'Not that.' }),
        rule('allow', 999, { commandPrefix: 'pwd' }),
        rule('deny', 900, { commandPrefix: 'ls', modes: ['autoEdit'] }),
        {
          toolName: 'read_file',
          argsPattern: '"file_path":"[^"]*\\.pem"',
          decision: 'deny',
          priority: 1,
        },
      ),
      '../etc/policies/b.toml': toml(rule('deny', 0, { commandPrefix: 'pwd' })),
      '.gemini/policies/c.toml': toml(rule('allow', 999)),
    };
    const j = await judge({}, { files });
    expect(await j('echo a > b')).toBe('run');
    expect(await j('ls')).toBe('run');
    expect(await j('pwd')).toBe('deny');
    expect(await j('id')).toBe('ask');
    expect(await j.use.sh('echo a secret')).toMatch(/denied by .*a.toml. Not that./);
    expect(await j.use('read_file', { file_path: 'a.pem' })).toContain('is denied');
  });

  test.each([
    ['[[rule]]\ntoolName = "x" y', ':2:16: '],
    [toml(rule('deny', 1), rule('maybe', 1)), ':7: rule.1.decision'],
    [
      toml(rule('allow', 1, { commandprefix: 'ls' })),
      ':1: rule.0: Unrecognized key: "commandprefix"',
    ],
  ])('a broken one stops the agent, naming its line', async (text, place) => {
    const p = await makeProject({ '~/.gemini/policies/a.toml': text });
    expect(await p.run(['-p', 'Go.'])).toMatchObject({
      code: EXIT.config,
      stderr: expect.stringContaining(`a.toml${place}`),
    });
  });

  test('who may not write may not delete', async () => {
    const j = await judge({ exclude: ['WriteFileTool'] }, { files: { a: '' } });
    expect(await j.use('delete_file', { file_path: 'a' })).toContain('denied by tools.exclude');
  });

  test('plan mode edits nothing, and stays in its jail, whatever is allowed', async () => {
    const j = await judge({ allowed: ['run_shell_command', 'replace'] }, { approvalMode: 'plan' });
    expect(await j.use.sh('ls', { in_place: true })).toContain('denied by plan mode');
    expect(
      j.p
        .offered()
        .filter((name) => /^(read_file|replace|write_file|run_shell_command)$/.test(name)),
    ).toEqual(['read_file', 'run_shell_command']);
  });

  test('confirmationRequired asks even under --yolo, and disableYoloMode refuses the flag', async () => {
    const j = await judge({ confirmationRequired: shell('ls') }, { approvalMode: 'yolo' });
    expect(await j('ls')).toBe('ask');
    expect(await j('pwd')).toBe('run');
    j.p.write('../etc/settings.json', { security: { disableYoloMode: true } });
    expect((await j.p.run(['-y', '-p', 'Go.'])).code).toBe(EXIT.config);
  });
});
