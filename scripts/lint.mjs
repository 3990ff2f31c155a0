import { readdirSync } from 'node:fs';
import { emacs, runSideBySide } from './setup.mjs';

const lispIn = (folder) =>
  readdirSync(folder)
    .filter((name) => name.endsWith('.el'))
    .map((name) => `${folder}/${name}`);

const lintLisp = [emacs, ...'-Q --batch -L elisp -L test-elisp -l scripts/lint.el'.split(' ')];
// An Emacs for each file, so that one file cannot lean on what another has loaded.
const lisp = ['elisp', 'test-elisp', 'bench', 'scripts']
  .flatMap(lispIn)
  .map((file) => [...lintLisp, file]);
const node = [
  ['node_modules/.bin/tsc', '--noEmit', '--emitDeclarationOnly', 'false'],
  ['node_modules/.bin/oxlint', '--type-aware', '--deny-warnings'],
  ['node_modules/.bin/prettier', '--check', '--log-level', 'warn', '.'],
];
if (!(await runSideBySide(process.argv[2] === 'elisp' ? lisp : [...node, ...lisp])))
  process.exitCode = 1;
