import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { makeProject } from './support/project.ts';

async function start(files = {}) {
  const p = await makeProject({ a: 'a\n', 'folder/x': 'x\n', ...files });
  fs.symlinkSync('a', p.path('link'));
  const use = p.tools({ approvalMode: 'yolo' });
  const { proposals } = p.agent();
  const notes = () =>
    Object.fromEntries(proposals.list().map(({ name, notes: all }) => [name, all.join('; ')]));
  return { p, use, sh: use.sh, proposals, notes };
}

describe('a link', () => {
  test('is said in words, and pointed out if it leads outside the project', async () => {
    const { sh, notes } = await start();
    await sh('ln -sf folder/x link; ln -s .. up; ln -s up/home indirect; ln -s . folder/here');
    expect(notes()).toEqual({
      link: 'leads to folder/x, no longer to a',
      up: expect.stringContaining('LEADS OUTSIDE THE PROJECT'),
      indirect: expect.stringContaining('LEADS OUTSIDE THE PROJECT'),
      'folder/here': expect.not.stringContaining('OUTSIDE'),
    });
  });

  test('is deleted by delete_file, and not the file that it leads to', async () => {
    const { p, use, proposals } = await start();
    await use('delete_file', { file_path: 'link' });
    proposals.apply();
    expect(fs.readdirSync(p.root).toSorted()).toEqual(['.git', 'a', 'folder']);
  });

  test('to outside is not written through by a file tool, while it is only proposed', async () => {
    const { p, use, sh } = await start();
    await sh('ln -s ../home out');
    expect(await use('write_file', { file_path: 'out/x', content: '' })).toMatch(/is outside/);
    expect(Object.keys(p.pending())).toEqual(['out']);
  });

  test("that the user has put in a folder's place is not written through by an accept", async () => {
    const { p, sh, proposals } = await start({ '~/x': 'x\n' });
    await sh('echo more >> folder/x; echo new > folder/y');
    fs.rmSync(p.path('folder'), { recursive: true });
    fs.symlinkSync(p.home, p.path('folder'));
    expect(proposals.apply().applied).toEqual([]);
    expect([p.read('~/x'), p.exists('~/y')]).toEqual(['x\n', false]);
  });

  test('is stored in a version that an older release refuses, and a file is not', async () => {
    const { p, sh } = await start();
    await sh('ln -s a new; echo more >> a');
    const folder = `${p.workspace().project.state}/spool/pending`;
    const versions = fs
      .readdirSync(folder)
      .map((name) => JSON.parse(p.read(`${folder}/${name}`).split('\n')[0]))
      .map(({ version, fields }) => [fields.path, version]);
    expect(Object.fromEntries(versions)).toEqual({ [p.path('a')]: 1, [p.path('new')]: 2 });
  });
});

describe.each([
  ['folder folder becomes a file', 'rm -r folder; echo other > folder', 'folder/x'],
  ['file a becomes a folder', 'rm a; mkdir a; echo other > a/inner', 'a'],
  ['decided together', 'mv folder/x a', 'folder/x'],
])('parts that would lose data if separated (%s)', (words, command, deleted) => {
  test('are accepted together', async () => {
    const { p, sh, proposals, notes } = await start();
    await sh(command);
    expect(Object.values(notes())).toEqual([0, 1].map(() => expect.stringContaining(words)));
    expect(proposals.apply([deleted]).applied).toHaveLength(2);
    expect(p.pending()).toEqual({});
  });

  test('are rejected together', async () => {
    const { p, sh, proposals } = await start();
    await sh(command);
    proposals.reject([Object.keys(p.pending()).find((name) => name !== deleted)]);
    expect(p.pending()).toEqual({});
    expect([p.read('a'), p.read('folder/x')]).toEqual(['a\n', 'x\n']);
  });
});
