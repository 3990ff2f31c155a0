import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { reportSkipped } from './machine.ts';

export function setup({ provide }) {
  reportSkipped();
  // Some tests run the program as an ordinary user, who may not be able to read the checkout.
  const folder = fs.mkdtempSync(join(tmpdir(), 'gemini-test-program-'));
  fs.chmodSync(folder, 0o755);
  const filter = (path) => path !== 'dist/types';
  for (const name of ['dist', 'package.json', 'node_modules/@vscode'])
    fs.cpSync(name, join(folder, name), { recursive: true, filter });
  provide('publicProgram', join(folder, 'dist/cli.js'));
  return () => fs.rmSync(folder, { recursive: true });
}
