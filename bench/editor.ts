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

async function ediff(checkout) {
  const times = await measureEmacs('gemini-bench-review', makeSource(1000), [edit(500)], checkout);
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

async function pauses(checkout) {
  const pause = (parts) =>
    measureEmacs(
      'gemini-bench-pause',
      makeProject({}),
      [parts.map((text) => ({ text }))],
      checkout,
    );
  const chunks = SECTION.repeat(1000)
    .match(/[^]{1,20}/g)
    .slice(0, 5000);
  return {
    'Longest pause, 5,000 chunks': await pause(chunks),
    'Longest pause, a 500 KB line': await pause(['x'.repeat(500_000)]),
    'Longest pause, the first block of JavaScript': await pause(['```js\nconst a = 1;\n```\n']),
  };
}

async function work(checkout) {
  const replies = Array.from({ length: 1000 }, () => ({ text: SECTION }));
  const turns = await measureEmacs('gemini-bench-turns', makeProject({}), replies, checkout);
  return {
    "Emacs's work in turns 1 to 50, median": median(turns.slice(0, 50)),
    "Emacs's work in turns 951 to 1,000, median": median(turns.slice(-50)),
  };
}

/** The review in place is left out, since the first release has none. */
export const editorFigures = Object.entries({ ediff, pauses, work });

/** By how a figure's name begins. */
const GOALS = {
  'C-c j e': '200',
  'C-c j i': '50',
  'Longest pause': '50',
  "Emacs's work in turns 951": 'the same',
};

const findGoal = (name) =>
  Object.entries(GOALS).find(([start]) => name.startsWith(start))?.[1] ?? '';

export async function editor() {
  const rows = [['', 'ms', 'Goal']];
  for (const measure of [ediff, inline, pauses, work])
    rows.push(...Object.entries(await measure()).map(([name, ms]) => [name, ms, findGoal(name)]));
  printTable('In Emacs, with the Lisp not compiled, as npm installs it', rows);
}
