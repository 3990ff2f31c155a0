import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { call } from '../test/support/fake-gemini.ts';
import { boundRow, makeProject, measureTurn, median, OURS, printTable, RUNS } from './harness.ts';

const THEIRS = resolve('build/gemini-cli/node_modules/.bin/gemini');
const EACH = 12;
const numbers = Array.from({ length: EACH }, (_, i) => i);
const files = Object.fromEntries(
  numbers.map((i) => [`file${i}.js`, `export const value = ${i};\n`.repeat(40)]),
);
const replies = [
  ...numbers.map((i) => call('read_file', { file_path: `file${i}.js` })),
  ...numbers.map((i) => call('run_shell_command', { command: `echo said ${i}` })),
];
const expected = `Output: said ${EACH - 1}`;

export function installGeminiCli() {
  if (!existsSync(THEIRS))
    execFileSync('npm', ['install', '--prefix', 'build/gemini-cli', '@google/gemini-cli@0.72'], {
      stdio: 'inherit',
    });
  return THEIRS;
}

export async function compare() {
  const sides = [[installGeminiCli()], [OURS], [OURS, 'confined']].map(([program, mode]) => ({
    program,
    mode,
    project: makeProject(files),
    runs: [],
  }));
  // The first round warms the caches, and is not counted.
  for (let round = 0; round <= RUNS; round++) {
    for (const { program, mode, project, runs } of sides) {
      const run = await measureTurn(program, project, replies, { mode, expected });
      if (round > 0) runs.push(run);
    }
  }
  const row = (name, times, measure, side = 1) => {
    const [theirs, ours] = [sides[0], sides[side]].map(({ runs }) => median(runs.flatMap(measure)));
    return boundRow(name, theirs, ours, times);
  };
  printTable(`Against Gemini CLI 0.72, medians of ${RUNS} interleaved runs`, [
    ['', 'Gemini CLI', 'gemini-emacs', 'Ratio', 'Bound'],
    row('Start to first request (ms)', 10, (run) => run.start),
    row('Peak memory over 24 calls (MB)', 3, (run) => run.memory),
    row('A read_file step (ms)', 1, (run) => run.steps.slice(0, EACH)),
    row('An echo step (ms)', 1, (run) => run.steps.slice(EACH)),
    row('The same, ours confined (ms)', 1, (run) => run.steps.slice(EACH), 2),
    row('First request (KB)', 1, (run) => run.bytes / 1000),
  ]);
}
