import { describe, expect, test } from 'vitest';
import { LIMITS } from '../base/limits.ts';
import { findJsonDamage } from '../server/tools/json-damage.ts';
import { makeProject } from './support/project.ts';

const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');

describe('a new file follows', () => {
  test.each([
    ['no rule', {}, 'a\nb'],
    ['eol', { '.gitattributes': '\ufeff# Windows\r\n* text eol=crlf\r\n' }, 'a\r\nb'],
    ['the last line that matches', { '.gitattributes': '* eol=crlf\n*.cs eol=lf\n' }, 'a\nb'],
    [
      'the nearest file',
      { '.gitattributes': '* eol=lf', 'src/.gitattributes': '/x.cs eol=crlf' },
      'a\r\nb',
    ],
    ['no rule for another file', { '.gitattributes': '/x.cs eol=crlf\nsrc eol=crlf' }, 'a\nb'],
    ['no eol if it is binary', { '.gitattributes': '* eol=crlf\n*.cs -text' }, 'a\nb'],
    [
      'working-tree-encoding',
      { '.gitattributes': '*.cs working-tree-encoding=UTF-16LE-BOM' },
      utf16('a\nb'),
    ],
    [
      'a section',
      { '.editorconfig': utf16('[*.{vb,cs}]\r\nEnd_Of_Line = CRLF\r\n[*.js]\r\ncharset = latin1') },
      'a\r\nb',
    ],
    [
      'charset and the final newline',
      { '.editorconfig': '[**.cs]\ncharset=utf-8-bom\ninsert_final_newline=true' },
      '\ufeffa\nb\n',
    ],
    [
      'nothing above a root',
      { '.editorconfig': '[*]\nend_of_line=crlf', 'src/.editorconfig': 'root = true' },
      'a\nb',
    ],
    [
      'git before the editor',
      { '.editorconfig': '[*]\nend_of_line=crlf', '.gitattributes': '* eol=lf' },
      'a\nb',
    ],
  ])('%s', async (_, files, expected) => {
    const p = await makeProject(files);
    await p.tools()('write_file', { file_path: 'src/x.cs', content: 'a\nb' });
    expect(p.workspace().read(p.path('src/x.cs'))).toEqual(Buffer.from(expected));
  });

  test('a rule that is only proposed', async () => {
    const p = await makeProject();
    const use = p.tools();
    await use('write_file', { file_path: '.gitattributes', content: '*.bat eol=crlf\n' });
    await use('write_file', { file_path: 'a.bat', content: 'a\r\nb\n' });
    expect(p.pending()['a.bat']).toBe('a\r\nb\r\n');
  });
});

describe('the model is warned', () => {
  const notebook = (cell) => JSON.stringify({ nbformat: 4, cells: [cell] });
  const CODE = notebook({ cell_type: 'code', source: ['x'], outputs: [] });

  test.each([
    ['a.json', '{"a": 1}', '{"a": 1,}', /invalid JSON .* line 1, column 9/],
    ['a.JSON', '', '{', /invalid JSON/],
    ['tsconfig.json', '{} // note', '{"a" 1} // note', /invalid JSON/],
    ['n.ipynb', CODE, CODE.replace('x"', 'print("x")"'), /invalid notebook/],
    ['n.ipynb', CODE, notebook({ cell_type: 'code', source: 'x' }), /cells.0.outputs/],
  ])('when %s goes from %s to %s', (name, before, after, warning) => {
    expect(findJsonDamage(name, before, after)).toMatch(warning);
  });

  test.each([
    ['a.json', '{"a": {{ template }}}', '{"b": {{ template }}}'],
    ['tsconfig.json', '{} // note', '{"a": 1,} // note'],
    ['a.js', '{}', '{'],
  ])('not when %s goes from %s to %s', (name, before, after) => {
    expect(findJsonDamage(name, before, after)).toBeUndefined();
  });

  test('in the result of its edit, which still stands', async () => {
    const p = await makeProject({ 'a.json': '\ufeff[1,\r\n2]' });
    const edit = { file_path: 'a.json', old_string: '2', new_string: 'two' };
    expect(await p.tools()('replace', edit)).toMatch(/^Proposed.*invalid JSON/);
  });
});

test('a text over the limit is refused', async () => {
  const p = await makeProject({ a: 'old\n' });
  const content = 'x'.repeat(LIMITS.fileBytes + 1);
  expect(await p.tools()('write_file', { file_path: 'a', content })).toContain('limit of 20 MB');
});
