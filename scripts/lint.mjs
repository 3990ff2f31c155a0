import { readdirSync, rmSync } from 'node:fs';
import { emacs, run } from './setup.mjs';

const lispIn = (folder) =>
  readdirSync(folder)
    .filter((name) => name.endsWith('.el'))
    .map((name) => `${folder}/${name}`);
const lisp = ['elisp', 'test-elisp', 'bench'].flatMap(lispIn);

run('node_modules/.bin/tsc', ['--noEmit', '--emitDeclarationOnly', 'false']);
run('node_modules/.bin/oxlint', ['--type-aware', '--deny-warnings']);
run('node_modules/.bin/prettier', ['--check', '--log-level', 'warn', '.']);
// Compiled files would shadow later edits.
process.on('exit', () => lisp.forEach((file) => rmSync(`${file}c`, { force: true })));
run('node_modules/.bin/eask', ['compile', '--strict', ...lisp], { EASK_EMACS: emacs });
run('node_modules/.bin/eask', ['lint', 'checkdoc', '--strict', ...lisp], { EASK_EMACS: emacs });
