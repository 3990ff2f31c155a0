import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import { call, failure } from './support/fake-gemini.ts';
import { makeProject, shown } from './support/project.ts';

const findShell = (name) =>
  spawnSync('sh', ['-c', `command -v ${name}`], { encoding: 'utf8' }).stdout.trim();
const output = async (p, command) =>
  (await p.tools({ approvalMode: 'yolo' }).sh(command)).split('\nExit Code')[0];

describe('the environment', () => {
  test("of a command has the user's own .env files, but not the application's", async () => {
    const files = {
      '.env': 'DB=live\nGEMINI_API_KEY=\n',
      '~/.gemini/.env': 'GEMINI_API_KEY=test-key\nMINE=1\n',
    };
    const p = await makeProject(files, { env: {} });
    delete p.env.GEMINI_API_KEY;
    expect(await output(p, 'echo "${DB-none} $MINE"')).toBe('Output: none 1');
  });

  const RC_FILES = {
    bash: ['~/.bashrc', 'export PATH="$HOME/shims:$PATH" STAGE=rc ONLY=rc; echo Hello'],
    zsh: ['~/.zshrc', 'export PATH="$HOME/shims:$PATH" STAGE=rc ONLY=rc; echo Hello'],
    fish: [
      '~/.config/fish/config.fish',
      'set -x PATH ~/shims $PATH; set -x STAGE rc; set -x ONLY rc; echo Hello',
    ],
  };
  test.each(Object.keys(RC_FILES).filter(findShell))(
    'that the user started with outranks the rc file of %s',
    async (shell) => {
      const programs = {
        '~/shims/python': 'echo global',
        '~/shims/tac': 'echo shim',
        'venv/python': 'echo venv',
      };
      const p = await makeProject({ ...programs, [RC_FILES[shell][0]]: RC_FILES[shell][1] });
      for (const name of Object.keys(programs)) fs.chmodSync(p.path(name), 0o755);
      Object.assign(p.env, {
        SHELL: findShell(shell),
        PATH: `${p.path('venv')}:/usr/bin:/bin`,
        STAGE: 'a "$b"',
      });
      expect(await output(p, 'python; tac; echo $STAGE $ONLY')).toBe(
        'Output: venv\nshim\na "$b" rc',
      );
    },
  );

  test('has what an rc file set before it handed over to another shell', async () => {
    const p = await makeProject({ '~/.bashrc': 'export MINE=1\nexec sh' });
    expect(await output(p, 'echo $MINE; exec echo 2; echo 3')).toBe('Output: 1\n2');
  });

  test.each(['bash', 'zsh'].filter(findShell))(
    'keeps the aliases of %s that break no command',
    async (shell) => {
      const rc = `jump() { builtin cd "$@"; }\nalias cd=jump cp='cp -i' rm='rm -i' hi='echo hello' gone=nosuch\nmv() { false; }`;
      const p = await makeProject(
        { 'sub/a': 'a', 'sub/b': 'b', [`~/.${shell}rc`]: rc },
        { env: { SHELL: findShell(shell) } },
      );
      expect(await output(p, 'cd sub && cp a b && mv b c && rm a && hi && alias')).toBe(
        "Output: hello\nalias hi='echo hello'",
      );
      expect(p.pending()).toEqual({ 'sub/a': null, 'sub/b': null, 'sub/c': 'a' });
    },
  );
});

describe('a file that git ignores', () => {
  const FILES = {
    '.gitignore': 'gen/\n*.local\n',
    'gen/a': 'made',
    'gen/b': 'other',
    'a.local': 'mine',
  };
  const read = (p, file_path, options) => p.tools(options)('read_file', { file_path });

  test('is read if git tracks it', async () => {
    const p = await makeProject(FILES);
    p.git('add', '-f', 'gen/a');
    expect(await read(p, 'gen/a')).toBe('made');
    expect(await read(p, 'gen/b')).toContain('hidden by .gitignore');
  });

  test.each(['@gen/a', '@gen'])('is read once the user has named %s', async (mention) => {
    const p = await makeProject(FILES);
    const use = p.tools();
    await use.session.send(`See ${mention}`);
    expect(p.told()).toContain('made');
    expect(await use('read_file', { file_path: 'gen/a' })).toBe('made');
    expect(await use('read_file', { file_path: 'a.local' })).toContain('hidden by .gitignore');
  });

  test.each(['!/gen/', '!gen/a'])('is let in by %s in .geminiignore', async (line) => {
    const p = await makeProject({ ...FILES, '.geminiignore': line });
    expect(await read(p, 'gen/a')).toBe('made');
  });

  test('is let in by includeDirectories, unless .geminiignore hides it', async () => {
    const p = await makeProject({ ...FILES, '.geminiignore': 'gen/b' });
    const options = { settings: { context: { includeDirectories: ['gen'] } } };
    expect(await read(p, 'gen/a', options)).toBe('made');
    expect(await read(p, 'gen/b', options)).toContain('hidden by .geminiignore');
  });
});

test('searches find ignored files that are tracked or let in', async () => {
  const names = ['a.gen', 'gen/tracked', 'gen/other', 'parts/deep/b', 'secret.gen'];
  const p = await makeProject({
    ...Object.fromEntries(names.map((name) => [name, 'needle\n'])),
    '.gitignore': '*.gen\ngen/\nparts/\n',
    '.geminiignore': '!/parts/\nsecret.gen\n',
  });
  p.git('add', '-f', 'a.gen', 'gen/tracked', 'secret.gen');
  const use = p.tools();
  const found = 'a.gen\ngen/tracked\nparts/deep/b';
  expect(await use('grep_search', { pattern: 'needle', names_only: true })).toBe(found);
  expect(await use('glob', { pattern: '**/[a-z]*' })).toBe(found);
  expect(await use('list_directory', { dir_path: 'gen' })).toBe('tracked');
});

test.each([
  ['package.json', '{"dependencies":{}}', '{"dependencies":{"a":"1"}}', 'then run yarn install'],
  ['package.json', '{"version":"1"}', '{"version":"2"}', undefined],
  ['dev-requirements.txt', 'a\n', 'a\nb\n', 'then run pip install -r dev-requirements.txt'],
  ['requirements.txt', 'a\n', '# Why\na\n', undefined],
  [
    'pyproject.toml',
    'dependencies = [\n"a[x]",\n]',
    'dependencies = [\n"a[x]",\n"b"]',
    'then run pip install -e .',
  ],
  ['pyproject.toml', 'version = 1\ndependencies = []', 'version = 2\ndependencies = []', undefined],
])('the review of %s going from %j to %j notes: %s', async (name, before, after, note) => {
  const p = await makeProject({ [name]: before, 'yarn.lock': '' });
  p.workspace().propose(p.path(name), { content: Buffer.from(after) });
  expect(p.agent().proposals.list()[0].notes?.[0]).toBe(note);
});

test('the model hears, in the same turn, of conflicts that no markers can show', async () => {
  const p = await makeProject({ edited: 'one\n', deleted: 'one\n' });
  const interfere = () => {
    fs.rmSync(p.path('edited'));
    p.write('deleted', 'one\nmine\n');
    return call('list_directory', { dir_path: '.' });
  };
  p.reply(
    call('replace', { file_path: 'edited', old_string: 'one', new_string: 'two' }),
    call('delete_file', { file_path: 'deleted' }),
    interfere,
  );
  await p.session().send('Go.');
  expect(p.told()).toContain('edited: the user has deleted it');
  expect(p.told()).toMatch(/deleted: deleting it would lose this edit[^]*\+mine/);
});

describe('text and names', () => {
  test('a context file whose charset is a doubtful guess gets a warning', async () => {
    const mixed = Buffer.concat([Buffer.from('café '), Buffer.from('é à è ù', 'latin1')]);
    const p = await makeProject({ 'GEMINI.md': mixed });
    expect(await shown(p.session(), 'Go.')).toContain('GEMINI.md: was read as windows-1252');
  });

  test.each([
    ['gbk', '计算订单的总价，包括运费和税，如果没有商品就返回零', '订单'],
    ['big5', '計算訂單的總價，包括運費和稅，如果沒有商品就返回零', '訂單'],
    ['euc-kr', '주문의 총 가격을 계산하고 상품이 없으면 영을 돌려준다', '가격'],
    ['windows-1251', 'Всегда сначала пиши тесты, а потом код этой программы', 'тесты'],
    ['koi8-r', 'Всегда сначала пиши тесты, а потом код этой программы', 'тесты'],
  ])('a source in %s is read, searched and edited', async (charset, comment, word) => {
    const source = (value) =>
      `int a = ${value}; // ${comment}\n${'int other_name = 0;\n'.repeat(50)}`;
    const p = await makeProject({ 'a.c': iconv.encode(source(1), charset) });
    const use = p.tools();
    expect(await use('read_file', { file_path: 'a.c' })).toContain(source(1));
    for (const pattern of [word, 'a = 1'])
      expect(await use('grep_search', { pattern })).toBe(`a.c:1:int a = 1; // ${comment}`);
    await use('replace', { file_path: 'a.c', old_string: '= 1', new_string: `= ${word}` });
    p.agent().proposals.apply();
    expect(p.read('a.c', null)).toEqual(iconv.encode(source(word), charset));
  });

  test.each([
    'RE = "[a-zäöüßÄÖÜ]+"  # Größe\n',
    'RE = "[a-záéíóúñüÁÉÍÓÚÑÜ]+"\n',
    `# ${'§'.repeat(20)}\n# café\n`,
    `a${'\u00a0'.repeat(8)}b café\n`,
  ])('the Western text %j is not taken for another script', async (text) => {
    const p = await makeProject({ a: iconv.encode(text, 'latin1') });
    expect(await p.tools()('read_file', { file_path: 'a' })).toContain(text);
  });

  test('a charset that too little text shows is called a guess', async () => {
    const p = await makeProject({
      a: iconv.encode('// 订单\n', 'gbk'),
      b: iconv.encode('año café\n', 'latin1'),
    });
    const use = p.tools();
    expect(await use('read_file', { file_path: 'a' })).toContain('which is a guess');
    expect(await use('read_file', { file_path: 'b' })).toBe('año café\n');
  });

  test('a name finds its look-alike, and brackets in it are literal', async () => {
    const p = await makeProject({
      'cafe\u0301/9\u202fAM.md': 'old',
      'app/[lang]/(shop)/a.ts': 'found',
    });
    const use = p.tools();
    await use('replace', { file_path: 'caf\u00e9/9 AM.md', old_string: 'old', new_string: 'new' });
    expect(p.pending()).toEqual({ 'cafe\u0301/9\u202fAM.md': 'new' });
    const pattern = 'app/[lang]/(shop)/*.ts';
    expect(await use('glob', { pattern })).toBe('app/[lang]/(shop)/a.ts');
    expect(await use('grep_search', { pattern: 'found', include_pattern: pattern })).toContain(
      ':1:found',
    );
    for (const one of [pattern, 'app/[lang]'])
      expect(await use('read_many_files', { include: [one] })).toContain('found');
  });

  test('a match on a long line is shown with what is around it', async () => {
    const p = await makeProject({ a: `${'é();'.repeat(2000)}needle=42;${'g();'.repeat(2000)}` });
    expect(await p.tools()('grep_search', { pattern: 'needle' })).toMatch(
      /^a:1:….{100}needle=42;.{190}…$/,
    );
  });
});

describe("the model's slips", () => {
  const replaced = async (text, old_string, new_string) => {
    const p = await makeProject({ a: text });
    const said = await p.tools()('replace', { file_path: 'a', old_string, new_string });
    return { said, result: p.pending().a };
  };

  test.each([
    [
      'a:\n    if x:\n        one\n',
      'if x:\n    one',
      'if x:\n    two\n    if y:\n        three',
      'a:\n    if x:\n        two\n        if y:\n            three\n',
    ],
    [
      '\tif x {\n\t\tone\n\t}\n',
      '  if x {\n    one\n  }\n',
      '  if x {\n    for {\n      two\n    }\n  }\n',
      '\tif x {\n\t\tfor {\n\t\t\ttwo\n\t\t}\n\t}\n',
    ],
    ['a  =  1   \nb = 2\n', 'a = 1\nb = 2', 'a = 1\nb = 3', 'a  =  1   \nb = 3\n'],
    ['x\n\tone\n\ttwo\ny\n', '    one\n    two\n', '', 'x\ny\n'],
    ['f(a,  b) + 1\n', 'a, b', 'b, a', 'f(b, a) + 1\n'],
  ])(
    "of spacing in %j are forgiven, with the file's own indentation",
    async (text, old, fresh, wanted) => {
      const { said, result } = await replaced(text, old, fresh);
      expect(result).toBe(wanted);
      expect(said).toContain('only with other spacing');
    },
  );

  test('are not forgiven in two places, or with other nesting', async () => {
    expect((await replaced('a  b\na   b\n', 'a b', 'c')).said).toContain('was not found');
    expect((await replaced('if:\n  a\nb\n', 'if:\n    a\n    b', 'c')).said).toContain(
      'was not found',
    );
  });

  test('of a first line without its indentation leave the other lines as given', async () => {
    const old = 'for a in x:\n        use(a)';
    const { result } = await replaced(
      'def f():\n    for a in x: \n        use(a)\n',
      old,
      `${old}\n    done()`,
    );
    expect(result).toBe('def f():\n    for a in x: \n        use(a)\n    done()\n');
  });

  test.each([
    ['    subtotal = 0\n', '    total = 0', '    total = 1'],
    ['limit  = 100\n', 'limit = 10', 'limit = 20'],
    ['max_count  = 10\n', 'count = 10', 'count = 20'],
    ['x = foobar\n', 'x = foo ', 'x = baz '],
    ['    # run(x)\n', '    run(x)', '    run(y)\n    more()'],
    ['for a in x:\n        use(a)\n    done()\n', 'use(a)\ndone()', 'use(a)\nlog(a)\ndone()'],
    ['a:\n  port: 1\nhost: h\n', '  port: 1\n  host: h', '  port: 1\n  user: u\n  host: h'],
    ['  x()\n  x()\n  x()\n', 'x()\nx()', 'y()'],
    ['print("a    b", 1)\n', 'print("a b", 1)', 'print("a b", 2)'],
    ['\ta()\n', '  a()', '  if y {\n    a()\n  }'],
  ])('are not forgiven in %j, where the edit could go wrong', async (text, old, fresh) => {
    expect((await replaced(text, old, fresh)).said).toContain('was not found');
  });

  test('of an invisible character are named', async () => {
    expect((await replaced('wait 5\u00a0min\n', 'wait 5 min', 'x')).said).toContain('U+00A0');
  });

  test('of old names work, and unknown ones get a suggestion', async () => {
    const p = await makeProject({ a: 'one\ntwo\nthree\n' });
    const use = p.tools();
    expect(await use('search_file_content', { pattern: 'two' })).toBe('a:2:two');
    expect(await use('read_file', { file_path: 'a', offset: 1, limit: 1 })).toMatch(/\]\ntwo\n$/);
    expect(await use('read_file', { file_path: 'a', start_lin: 2 })).toContain(
      'no parameter start_lin, so it was ignored. Did you mean start_line?',
    );
    expect(await use('grep_serch', { pattern: 'a' })).toContain('Did you mean grep_search?');
  });

  test('of an old name do not get past a rule', async () => {
    const p = await makeProject(
      { a: 'secret' },
      { settings: { tools: { exclude: ['grep_search'] } } },
    );
    expect(await p.tools()('search_file_content', { pattern: 'secret' })).toMatch(/^Error/);
  });
});

describe('the context', () => {
  test('begins, once, with the date and a bounded map of what the model may see', async () => {
    const many = Object.fromEntries(Array.from({ length: 99 }, (_, i) => [`src/${i}.c`, '']));
    const p = await makeProject({ ...many, '.gitignore': 'out/', 'out/a': '', Makefile: '' });
    const session = p.session();
    await session.send('One.');
    await session.send('Two.');
    const maps = p.requests[1].contents
      .flatMap(({ parts }) => parts)
      .filter(({ text }) => text.startsWith('<project>'));
    expect(maps).toHaveLength(1);
    expect(maps[0].text).toMatch(
      /Today is \w+ \w+ \d+ \d{4}.*\n.gitignore, Makefile\nsrc\/: (\d+\.c, ){8}…\n<\/project>$/,
    );
  });

  test('gives up old large results in rare steps, and then asks for a file to be read again', async () => {
    const names = [...'abcdefghi'];
    const p = await makeProject(
      Object.fromEntries(names.map((name) => [name, `${name.repeat(99)}\n`.repeat(1900)])),
    );
    p.reply(
      ...names.map((file_path) => call('read_file', { file_path })),
      call('write_file', { file_path: 'a', content: '' }),
    );
    await p.agent().send('Read.');
    const stubs = p.requests.map(
      (request) => JSON.stringify(request).split('is left out').length - 1,
    );
    expect(stubs).toEqual([0, 0, 0, 0, 0, 0, 2, 2, 2, 5, 5]);
    expect(p.results()[0].error).toContain('have not read all of it');
  });

  test('is not overfilled by one batch of results', async () => {
    const names = [...'abcdefgh'];
    const p = await makeProject(
      Object.fromEntries(names.map((name) => [name, `${name.repeat(99)}\n`.repeat(1900)])),
    );
    p.reply(names.map((file_path) => call('read_file', { file_path })));
    await p.agent().send('Read.');
    expect(p.results().map(({ output: text, error }) => text?.length ?? error.slice(0, 7))).toEqual(
      [...Array(6).fill(190_000), 'Not run', 'Not run'],
    );
  });

  test('that cannot be summarized does not block the next prompts', async () => {
    const p = await makeProject({}, { settings: { model: { compressionThreshold: 0.000001 } } });
    const session = p.session();
    await session.send('One.');
    p.reply(failure(400, 'Refused.'));
    expect(await shown(session, 'Two.')).toContain('was not compressed');
    await session.send('Three.');
    expect(p.told()).toBe('Three.');
    expect(p.requests).toHaveLength(4);
  });
});
