import { call } from '../test/support/fake-gemini.ts';
import { makeProject, measureEmacs, median, printTable } from './harness.ts';

const SECTION =
  '## Step\nSee **this** and `that` in src/a.js:12, at some length.\n\n```elisp\n(defun f (x)\n  "Doc."\n  (* 2 x))\n```\n';

const makeSource = (length) =>
  makeProject({ 'a.el': Array.from({ length }, (_, i) => `(defvar name-${i} nil)\n`).join('') });

const edit = (line) =>
  call('replace', {
    file_path: 'a.el',
    old_string: `name-${line} nil`,
    new_string: `name-${line} t`,
  });

async function ediff() {
  const times = await measureEmacs('gemini-bench-review', makeSource(1000), [edit(500)]);
  return { 'C-c j e, the first time': times[0], 'C-c j e, median': median(times) };
}

async function inline() {
  const hunks = Array.from({ length: 30 }, (_, i) => edit(i * 160 + 99));
  const walks = await measureEmacs('gemini-bench-inline', makeSource(5000), [hunks]);
  const keys = await measureEmacs('gemini-bench-typing', makeSource(5000), [hunks]);
  return {
    'C-c j i, 30 hunks in 5,000 lines, the first time': walks[0],
    'C-c j i, median': median(walks),
    'A hundred keys in that file, with its marks': keys[0] * 100,
    'The same, with the mode off': keys[1] * 100,
  };
}

async function pauses() {
  const pause = (parts) =>
    measureEmacs('gemini-bench-pause', makeProject({}), [parts.map((text) => ({ text }))]);
  const chunks = SECTION.repeat(1000)
    .match(/[^]{1,20}/g)
    .slice(0, 5000);
  return {
    'Longest pause, 5,000 chunks': await pause(chunks),
    'Longest pause, a 500 KB line': await pause(['x'.repeat(500_000)]),
    'Longest pause, the first block of JavaScript': await pause(['```js\nconst a = 1;\n```\n']),
  };
}

async function work() {
  const replies = Array.from({ length: 1000 }, () => ({ text: SECTION }));
  const turns = await measureEmacs('gemini-bench-turns', makeProject({}), replies);
  return {
    "Emacs's work in turns 1 to 50, median": median(turns.slice(0, 50)),
    "Emacs's work in turns 951 to 1,000, median": median(turns.slice(-50)),
  };
}

export async function editor() {
  const rows = [['', 'ms']];
  for (const measure of [ediff, inline, pauses, work])
    rows.push(...Object.entries(await measure()));
  printTable('In Emacs, with the Lisp not compiled, as npm installs it', rows);
}
