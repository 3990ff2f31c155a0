import { execFileSync } from 'node:child_process';
import { call } from '../test/support/fake-gemini.ts';
import { makeProject, measureTurn, median, OURS, printTable } from './harness.ts';

const range = (count) => Array.from({ length: count }, (_, i) => i);
const echo = call('run_shell_command', { command: 'echo hi' });
const echoes = range(5).map(() => echo);

function timeCommand({ root, env }, ...args) {
  const started = performance.now();
  execFileSync(process.execPath, [OURS, ...args], { cwd: root, env, maxBuffer: Infinity });
  return performance.now() - started;
}

const makeLargeProject = (count) =>
  makeProject({
    '.gitignore': '*.log\nbuild/\n',
    ...Object.fromEntries(
      range(count).map((i) => [`d${i % 500}/f${i}.js`, `const name${i} = 1;\n`]),
    ),
  });

async function files(count) {
  const project = makeLargeProject(count);
  const searches = range(3).flatMap(() => [
    call('glob', { pattern: '**/*.js' }),
    call('grep_search', { pattern: 'name777 ' }),
  ]);
  const { steps, memory } = await measureTurn(OURS, project, [...searches, ...echoes], {
    expected: 'f777.js:1:',
  });
  return {
    'glob of all (ms)': median([0, 2, 4].map((i) => steps[i])),
    'grep_search (ms)': median([1, 3, 5].map((i) => steps[i])),
    'memory (MB)': memory,
  };
}

async function size(megabytes) {
  const lines = range(megabytes * 25_000).map((i) => `${`line ${i};`.padEnd(38, '.')}\r\n`);
  const project = makeProject({ big: lines.join('') });
  const edits = [10, 12_000, 24_000].map((i) =>
    call('replace', { file_path: 'big', old_string: `line ${i};`, new_string: 'edited' }),
  );
  const { steps, memory } = await measureTurn(OURS, project, edits, { expected: 'Proposed' });
  project.write('big', ['mine\r\n', ...lines, 'mine\r\n'].join(''));
  return {
    'replace (ms)': median(steps),
    'merge and apply (ms)': timeCommand(project, 'proposals', 'apply', '--all'),
    'memory (MB)': memory,
  };
}

async function proposals(count) {
  const project = makeProject({});
  const writes = range(count).map((i) =>
    call('write_file', { file_path: `f${i}`, content: 'text\n'.repeat(100) }),
  );
  const { steps, memory } = await measureTurn(OURS, project, [writes, ...echoes]);
  return {
    'making them (ms)': steps[0],
    'echo (ms)': median(steps.slice(1)),
    'list (ms)': timeCommand(project, 'proposals', 'list'),
    'apply (ms)': timeCommand(project, 'proposals', 'apply', '--all'),
    'memory (MB)': memory,
  };
}

async function turns(count) {
  const reads = range(count).map(() => call('read_file', { file_path: 'a' }));
  const { steps, memory } = await measureTurn(OURS, makeProject({ a: 'text\n'.repeat(20) }), reads);
  return { 'a late step (ms)': median(steps.slice(-20)), 'memory (MB)': memory };
}

const SCALES = [
  { unit: 'files', measure: files, usual: 10_000 },
  { unit: 'MB', measure: size, usual: 1 },
  { unit: 'proposals', measure: proposals, usual: 50 },
  { unit: 'turns', measure: turns, usual: 100 },
];

export async function growth() {
  const rows = [['', 'Usual', 'Ten times', 'Ratio']];
  for (const { unit, measure, usual } of SCALES) {
    const [small, large] = [await measure(usual), await measure(usual * 10)];
    rows.push(
      ...Object.keys(small).map((name) => [
        `${usual} ${unit}: ${name}`,
        small[name],
        large[name],
        large[name] / small[name],
      ]),
    );
  }
  printTable('Growth', rows);
}
