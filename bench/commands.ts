import { call } from '../test/support/fake-gemini.ts';
import { makeProject, measureTurn, median, OURS, printTable } from './harness.ts';

const range = (count) => Array.from({ length: count }, (_, i) => i);
const echoes = range(20).map(() => call('run_shell_command', { command: 'echo hi' }));
const ROUNDS = 5;

/** What a command costs in a small project and a large one, in each kind of preview. */
export async function commands() {
  const projects = [100, 100_000].map((count) =>
    makeProject(
      Object.fromEntries(
        range(count).map((i) => [`d${i % 500}/f${i}.js`, `const name${i} = 1;\n`]),
      ),
    ),
  );
  const rows = [['', '100 files', '100,000', 'Ratio']];
  for (const [backend, mode] of [
    ['overlay', 'yolo'],
    ['overlay', 'confined'],
    ['copy', 'yolo'],
    ['copy', 'confined'],
  ]) {
    const runs = [[], []];
    for (const _ of range(ROUNDS)) {
      for (const [i, project] of projects.entries()) {
        const options = { env: { GEMINI_EMACS_PREVIEW: backend }, mode, expected: 'Output: hi' };
        runs[i].push((await measureTurn(OURS, project, echoes, options)).steps);
      }
    }
    const name = `${backend}${mode === 'confined' ? ', confined' : ''}`;
    const [small, large] = runs.map((all) => median(all.flatMap((steps) => steps.slice(1))));
    rows.push([`echo, ${name}`, small, large, large / small]);
    if (name === 'copy') rows.push(['  the very first', ...runs.map(([steps]) => steps[0]), '']);
    rows.push([
      "  a session's first",
      ...runs.map((all) => median(all.slice(1).map((steps) => steps[0]))),
      '',
    ]);
  }
  printTable('Commands (ms)', rows);
}
