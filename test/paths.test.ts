import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { realPath } from '../base/paths.ts';
import { temporaryFolder } from './support/project.ts';

test('a path resolves while another process is making its folder', async () => {
  const folder = `${realPath(temporaryFolder())}/state`;
  const flicker =
    'console.log(); for (const f = process.argv[1]; ; fs.rmdirSync(f)) fs.mkdirSync(f)';
  const other = spawn(process.execPath, ['-e', flicker, folder]);
  try {
    await once(other.stdout, 'data');
    expect(new Set(Array.from({ length: 3000 }, () => realPath(folder)))).toEqual(
      new Set([folder]),
    );
  } finally {
    other.kill('SIGKILL');
    await once(other, 'close');
  }
});

test('a broken link leads to where its file would be, and a loop of links is refused', () => {
  const folder = realPath(temporaryFolder());
  for (const [name, target] of Object.entries({ broken: 'new/file', a: 'b', b: 'a' }))
    symlinkSync(target, `${folder}/${name}`);
  expect(realPath(`${folder}/broken`)).toBe(`${folder}/new/file`);
  expect(() => realPath(`${folder}/a`)).toThrow('ELOOP');
  expect(() => realPath(`${folder}/a/below`)).toThrow('ELOOP');
});
