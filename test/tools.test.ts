import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { call } from './support/fake-gemini.ts';
import { makeProject, SAVED_AS, shown } from './support/project.ts';

const PNG = Buffer.from('89504e470d0a1a0a0000', 'hex');
const numbered = (count) => Array.from({ length: count }, (_, i) => `line ${i + 1}\n`).join('');
const edit = (old_string, new_string, more = {}) => ({
  file_path: 'a.txt',
  old_string,
  new_string,
  ...more,
});

describe('reading', () => {
  test("searches pass over Emacs's auto-save files, unless one is named", async () => {
    const use = (await makeProject({ 'src/a': 'word\n', 'src/#a#': 'word\n' })).tools();
    expect(await use('glob', { pattern: '**/*' })).toBe('src/a');
    expect(await use('grep_search', { pattern: 'word' })).toBe('src/a:1:word');
    expect(await use('grep_search', { pattern: 'word', dir_path: 'src/#a#' })).toContain('#a#:1');
  });

  test('read_many_files takes the old parameter paths, also beside include', async () => {
    const use = (await makeProject({ a: '1\n', b: '2\n' })).tools();
    expect(await use('read_many_files', { paths: ['a'], include: ['b'] })).toBe(
      '--- a ---\n1\n\n--- b ---\n2\n\n--- End of content ---',
    );
  });

  test('every tool sees the proposal, else the unsaved buffer, else the disk', async () => {
    const p = await makeProject({ disk: 'word 1\n', unsaved: 'word old\n', gone: 'word old\n' });
    const use = p.tools();
    use.session.setBuffers([{ path: p.path('unsaved'), content: Buffer.from('word 2\n') }]);
    await use('write_file', { file_path: 'new/file', content: 'word 3\n' });
    await use('delete_file', { file_path: 'gone' });
    expect(await use('read_file', { file_path: 'unsaved' })).toBe('word 2\n');
    expect(await use('read_file', { file_path: 'gone' })).toContain('no such file');
    expect(await use('list_directory', { dir_path: '.' })).toBe('disk\nnew/\nunsaved');
    expect(await use('glob', { pattern: '**/*' })).toBe('disk\nnew/file\nunsaved');
    expect(await use('grep_search', { pattern: 'word' })).toBe(
      'disk:1:word 1\nnew/file:1:word 3\nunsaved:1:word 2',
    );
    expect(await use('read_many_files', { include: ['new', 'un*'] })).toMatch(
      /--- new\/file ---\nword 3\n\n--- unsaved ---\nword 2/,
    );
  });

  test('a buffer that has been saved since gives way to the disk', async () => {
    const p = await makeProject({ a: 'old' });
    const use = p.tools();
    use.session.setBuffers([{ path: p.path('a'), content: Buffer.from('unsaved') }]);
    p.write('a', 'saved later');
    expect(await use('read_file', { file_path: 'a' })).toBe('saved later');
  });

  test.each(Object.keys(SAVED_AS))(
    'ignore files saved as %s hide files from every tool',
    async (form) => {
      const p = await makeProject({
        '.gitignore': SAVED_AS[form]('*.log\n.g*\n'),
        '.geminiignore': SAVED_AS[form]('secret/\n'),
        'sub/.gitignore': '!keep.log\n',
        ...Object.fromEntries(
          ['a.log', 'secret/key', 'sub/keep.log', 'b'].map((name) => [name, 'word\n']),
        ),
      });
      const use = p.tools();
      expect(await use('glob', { pattern: '{b,secret/*,a.log}' })).toBe('b');
      expect(await use('grep_search', { pattern: 'word', names_only: true, no_ignore: true })).toBe(
        'a.log\nb\nsub/keep.log',
      );
      expect(await use('list_directory', { dir_path: '.' })).toBe('b\nsub/');
      expect(await use('read_file', { file_path: 'sub/keep.log' })).toBe('word\n');
      expect(await use('read_file', { file_path: 'a.log' })).toContain('hidden by .gitignore');
      expect(
        await use('read_many_files', { include: ['secret/key'], respect_git_ignore: false }),
      ).toContain('hidden by .geminiignore');
      expect(await use('write_file', { file_path: '.git/hooks/x', content: '' })).toContain(
        "version control's own data",
      );
    },
  );

  test('no tool leaves the project, by path or by link', async () => {
    const p = await makeProject({ '../outside/a': 'word' });
    fs.symlinkSync('../outside', p.path('link'));
    fs.symlinkSync('../outside/new', p.path('dangling'));
    const use = p.tools();
    for (const [tool, args] of [
      ['read_file', { file_path: '../outside/a' }],
      ['read_file', { file_path: 'link/a' }],
      ['write_file', { file_path: 'dangling', content: '' }],
      ['list_directory', { dir_path: 'link' }],
      ['glob', { pattern: '../outside/*' }],
      ['grep_search', { pattern: 'word', dir_path: '..' }],
      ['read_many_files', { include: [p.path('../outside/*')] }],
    ]) {
      expect(await use(tool, args)).toContain('is outside the project');
    }
  });

  test('results are capped, and say how to go on', async () => {
    const many = Object.fromEntries(Array.from({ length: 520 }, (_, i) => [`many/${i}`, '']));
    const p = await makeProject({
      long: numbered(3000),
      wide: `${'x'.repeat(5000)}\nb\n`,
      ...many,
    });
    const use = p.tools();
    expect(await use('read_file', { file_path: 'long' })).toMatch(
      /^\[long: lines 1-2000 of 3000\. Go on with start_line 2001/,
    );
    expect(await use('read_file', { file_path: 'long', start_line: 2, end_line: 3 })).toMatch(
      /\]\nline 2\nline 3\n$/,
    );
    for (const end_line of [0, -1])
      expect(await use('read_file', { file_path: 'wide', start_line: 0, end_line })).toMatch(
        /^\[wide: lines 1-2 of 2\./,
      );
    expect(await use('read_file', { file_path: 'wide' })).toContain('[line 1 is cut]');
    expect(await use('glob', { pattern: 'many/*' })).toContain('[20 more are not shown.]');
    expect((await use('grep_search', { pattern: 'line' })).split('\n')).toHaveLength(201);
  });

  test('grep_search takes its options, and a pattern that looks like a flag', async () => {
    const p = await makeProject({ 'a.js': 'x\n--Flag\ny\n', 'b.md': '--flag (\n' });
    const use = p.tools();
    expect(
      await use('grep_search', { pattern: '--flag', include_pattern: '*.js', context: 1 }),
    ).toBe('a.js-1-x\na.js:2:--Flag\na.js-3-y');
    expect(
      await use('grep_search', { pattern: '--flag', case_sensitive: true, names_only: true }),
    ).toBe('b.md');
    expect(await use('grep_search', { pattern: '(', fixed_strings: true, dir_path: 'b.md' })).toBe(
      'b.md:1:--flag (',
    );
    expect(await use('grep_search', { pattern: '(' })).toContain('regex parse error');
  });

  test('exclude_pattern leaves lines out, and cannot hang the agent', async () => {
    const use = (await makeProject({ a: `x ${'a'.repeat(50)} = 1\nx(\n` })).tools();
    expect(await use('grep_search', { pattern: 'x', exclude_pattern: '=' })).toBe('a:2:x(');
    expect(
      await use('grep_search', { pattern: 'x', exclude_pattern: '^(\\w+\\s*)+\\(' }),
    ).toContain('takes too long');
  });

  test('an image or a PDF is nested in its own response, and an older model gets it afterwards', async () => {
    const p = await makeProject({ 'a.PNG': PNG, 'b.pdf': '%PDF', 'c.txt': 'text' });
    const calls = ['a.PNG', 'b.pdf', 'c.txt'].map((file_path) => call('read_file', { file_path }));
    p.reply(calls, 'Seen.', calls);
    await p.agent().send('Look.');
    const types = p.requests[1].contents[2].parts.map(
      (part) => part.functionResponse.parts?.[0].inlineData.mimeType,
    );
    expect(types).toEqual(['image/png', 'application/pdf', undefined]);
    await p.agent({ model: 'gemini-2.5-flash' }).send('Look.');
    expect(p.requests[3].contents.at(-1).parts[0].inlineData.data).toBe(PNG.toString('base64'));
  });

  test('@ attaches files and folders, and leaves other mentions alone', async () => {
    const p = await makeProject({ 'a b.txt': 'first', 'src/c.txt': 'second' });
    expect(
      await shown(p.session(), 'See @a\\ b.txt and @src, not @acme/ui or me@example.com.'),
    ).toMatch(/^Attached a b.txt.*\nAttached src/);
    expect(p.told()).toMatch(/first[^]*second[^]*not @acme\/ui/);
  });
});

describe('editing', () => {
  test('replacement text is literal', async () => {
    const p = await makeProject({ 'a.txt': 'x\n' });
    const text = "'end$' $$ $& $1 \\textbf \\n";
    await p.tools()('replace', edit('x', text));
    expect(p.pending()).toEqual({ 'a.txt': `${text}\n` });
  });

  test('two edits in one reply apply in order', async () => {
    const p = await makeProject({ 'a.txt': 'a\n' });
    p.reply([call('replace', edit('a', 'b')), call('replace', edit('b', 'c'))]);
    await p.agent().send('Go.');
    expect(p.pending()).toEqual({ 'a.txt': 'c\n' });
  });

  test('replace needs a unique match, and says what is near', async () => {
    const p = await makeProject({
      'a.txt': 'function f() {\n  return total + 1;\n}\nfunction g() {\n  return other;\n}\n',
    });
    const use = p.tools();
    expect(await use('replace', edit('return', 'x'))).toContain('at lines 2, 5');
    expect(await use('replace', edit('return total+2;', 'x'))).toContain(
      'Copy it exactly from the file, whose nearest text is at line 2:\n  return total + 1;',
    );
    expect(await use('replace', edit('same', 'same'))).toContain('are the same');
    expect(p.pending()).toEqual({});
    await use('replace', edit('return', 'yield', { allow_multiple: true }));
    expect(p.pending()['a.txt']).not.toContain('return');
  });

  test('an edit back to the original leaves nothing pending', async () => {
    const p = await makeProject({ 'a.txt': 'a\n' });
    const use = p.tools();
    await use('replace', edit('a', 'b'));
    expect(await use('replace', edit('b', 'a'))).toContain('nothing is pending');
    expect(p.pending()).toEqual({});
  });

  test('a file is overwritten only after a full read of it as it is now', async () => {
    const p = await makeProject({ 'a.txt': numbered(3000) });
    const use = p.tools();
    const overwrite = () => use('write_file', { file_path: 'a.txt', content: 'new' });
    await use('read_file', { file_path: 'a.txt' });
    expect(await overwrite()).toContain('not read all of it');
    await use('read_file', { file_path: 'a.txt', start_line: 2001 });
    p.write('a.txt', 'mine\r\n');
    expect(await overwrite()).toContain('has changed since you read it');
    expect(p.requests.at(-2).contents.at(-1).parts[0].text).toContain(
      'differ from what you last read: a.txt',
    );
    await use('read_file', { file_path: 'a.txt' });
    await overwrite();
    expect(p.pending()).toEqual({ 'a.txt': 'new\r\n' });
  });

  test('placeholders are refused, and code that resembles them is not', async () => {
    const p = await makeProject({ 'a.txt': 'x\n' });
    const use = p.tools();
    const lazy = [
      '// ... rest of the file unchanged',
      '# rest unchanged',
      '/* ... existing code ... */',
      '<!-- (rest of code) -->',
      '// remaining functions stay the same',
      '... rest of the methods ...',
    ];
    for (const line of lazy)
      expect(await use('replace', edit('x', `y\n  ${line}`)), line).toContain('stands in for');
    const honest = [
      '...rest,',
      '...',
      '// The rest of the list is sorted below.',
      'print("rest unchanged")',
      '// Wait...',
    ];
    expect(await use('replace', edit('x', honest.join('\n')))).toContain('Proposed');
  });

  test('bad arguments and unknown tools are errors for the model', async () => {
    const use = (await makeProject()).tools();
    expect(await use('read_file', { file_path: 3 })).toContain('file_path: expected string');
    expect(await use('launch', {})).toContain('no tool "launch"');
  });
});
