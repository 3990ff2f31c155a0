import { spawn } from 'node:child_process';
import { once } from 'node:events';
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
