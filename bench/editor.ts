import { call } from '../test/support/fake-gemini.ts';
import { makeProject, measureEmacs, median, printTable } from './harness.ts';

const SECTION =
  '## Step\nSee **this** and `that` in src/a.js:12, at some length.\n\n```elisp\n(defun f (x)\n  "Doc."\n  (* 2 x))\n```\n';

export async function editor() {
  const source = Array.from({ length: 1000 }, (_, i) => `(defvar name-${i} nil)\n`).join('');
  const edit = call('replace', {
    file_path: 'a.el',
    old_string: 'name-500 nil',
    new_string: 'name-500 t',
  });
  const reviews = await measureEmacs('gemini-bench-review', makeProject({ 'a.el': source }), [
    edit,
  ]);
  const lines = Array.from({ length: 5000 }, (_, i) => `(defvar name-${i} nil)\n`);
  const hunks = Array.from({ length: 30 }, (_, i) =>
    call('replace', {
      file_path: 'a.el',
      old_string: `name-${i * 160 + 99} nil`,
      new_string: `name-${i} t`,
    }),
  );
  const inLongFile = (name) => measureEmacs(name, makeProject({ 'a.el': lines.join('') }), [hunks]);
  const [walks, keys] = [
    await inLongFile('gemini-bench-inline'),
    await inLongFile('gemini-bench-typing'),
  ];
  const pause = (parts) =>
    measureEmacs('gemini-bench-pause', makeProject({}), [parts.map((text) => ({ text }))]);
  const chunks = SECTION.repeat(1000)
    .match(/[^]{1,20}/g)
    .slice(0, 5000);
  const turns = await measureEmacs(
    'gemini-bench-turns',
    makeProject({}),
    Array.from({ length: 1000 }, () => ({ text: SECTION })),
  );
  printTable('In Emacs, with the Lisp not compiled, as npm installs it', [
    ['', 'ms', 'Goal'],
    ['C-c j e, the first time', reviews[0], '200'],
    ['C-c j e, median', median(reviews), '200'],
    ['C-c j i, 30 hunks in 5,000 lines, the first time', walks[0], '50'],
    ['C-c j i, median', median(walks), '50'],
    ['A hundred keys in that file, with its marks', keys[0] * 100, ''],
    ['The same, with the mode off', keys[1] * 100, ''],
    ['Longest pause, 5,000 chunks', await pause(chunks), '50'],
    ['Longest pause, a 500 KB line', await pause(['x'.repeat(500_000)]), '50'],
    [
      'Longest pause, the first block of JavaScript',
      await pause(['```js\nconst a = 1;\n```\n']),
      '50',
    ],
    ["Emacs's work in turns 1 to 50, median", median(turns.slice(0, 50)), ''],
    ["Emacs's work in turns 951 to 1,000, median", median(turns.slice(-50)), 'the same'],
  ]);
}
