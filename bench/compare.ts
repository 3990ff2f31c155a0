import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { call } from '../test/support/fake-gemini.ts';
import {
  findProgram,
  makeProject,
  measureTurn,
  median,
  OURS,
  printTable,
  RUNS,
} from './harness.ts';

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

async function timeToOutput(args, { root, env }) {
  const started = performance.now();
  const child = spawn(process.execPath, args, { cwd: root, env });
  await once(child.stdout, 'data');
  const time = performance.now() - started;
  child.kill('SIGKILL');
  await once(child, 'close');
  return time;
}

export const stepFigures = [
  [
    'steps',
    async (checkout) => {
      const [program, project] = [findProgram(checkout), makeProject(files)];
      const prompt = await timeToOutput([program, '-i'], project);
      const { start, memory, steps, bytes } = await measureTurn(program, project, replies, {
        expected,
      });
      return {
        'start to prompt (ms)': prompt,
        'start to first request (ms)': start,
        'memory (MB)': memory,
        'read_file (ms)': median(steps.slice(0, EACH)),
        'echo (ms)': median(steps.slice(EACH)),
        'first request (KB)': bytes / 1000,
      };
    },
  ],
];

export async function compare() {
  if (!existsSync(THEIRS))
    execFileSync('npm', ['install', '--prefix', 'build/gemini-cli', '@google/gemini-cli@0.72'], {
      stdio: 'inherit',
    });
  const sides = [[THEIRS], [OURS], [OURS, 'confined']].map(([program, mode]) => ({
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
  const row = (name, goal, measure, side = 1) => {
    const [theirs, ours] = [sides[0], sides[side]].map(({ runs }) => median(runs.flatMap(measure)));
    return [name, theirs, ours, `1/${(theirs / ours).toFixed(1)}`, `1/${goal}`];
  };
  printTable(`Against Gemini CLI 0.72, medians of ${RUNS} interleaved runs`, [
    ['', 'Gemini CLI', 'gemini-emacs', 'Ratio', 'Goal'],
    row('Start to first request (ms)', 10, (run) => run.start),
    row('Peak memory over 24 calls (MB)', 3, (run) => run.memory),
    row('A read_file step (ms)', 4, (run) => run.steps.slice(0, EACH)),
    row('An echo step (ms)', 2, (run) => run.steps.slice(EACH)),
    row('The same, ours confined (ms)', 2, (run) => run.steps.slice(EACH), 2),
    row('First request (KB)', 4, (run) => run.bytes / 1000),
  ]);

  const times = [[], []];
  for (let round = 0; round < RUNS * 3; round++) {
    times[0].push(await timeToOutput(['-e', 'process.stdout.write("> ")'], sides[1].project));
    times[1].push(await timeToOutput([OURS, '-i'], sides[1].project));
  }
  const [bare, prompt] = times.map(median);
  printTable('The prompt', [
    ['', 'Bare Node', 'gemini-emacs', 'Ratio', 'Goal'],
    ['Start to prompt (ms)', bare, prompt, prompt / bare, '3'],
  ]);
}
