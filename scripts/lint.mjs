import { readdirSync } from 'node:fs';
import { emacs, run } from './setup.mjs';

const lispIn = (folder) =>
  readdirSync(folder)
    .filter((name) => name.endsWith('.el'))
    .map((name) => `${folder}/${name}`);

run('node_modules/.bin/tsc', ['--noEmit', '--emitDeclarationOnly', 'false']);
run('node_modules/.bin/oxlint', ['--type-aware', '--deny-warnings']);
run('node_modules/.bin/prettier', ['--check', '--log-level', 'warn', '.']);
// An Emacs for each file, so that one file cannot lean on what another has loaded.
for (const file of ['elisp', 'test-elisp', 'bench', 'scripts'].flatMap(lispIn)) {
  run(emacs, ['-Q', '--batch', '-L', 'elisp', '-L', 'test-elisp', '-l', 'scripts/lint.el', file]);
}
