import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { call, followScript, KEY, scripted, startFakeGemini } from '../test/support/fake-gemini.ts';
import { installGeminiCli } from './compare.ts';
import { boundRow, makeProject, median, OURS, printTable, startEmacs } from './harness.ts';

const INSTALL = 'npm ci --ignore-scripts --no-audit --no-fund --prefer-offline';
const sh = (command) => call('run_shell_command', { command });
/** It shows that the dependencies are there, and takes no time itself. */
const FIRST_TEST = sh('test -e node_modules/.package-lock.json && echo ready $((1 + 1))');

const measureDisk = (folder) =>
  Number.parseInt(execFileSync('du', ['-sk', folder], { encoding: 'utf8' })) / 1024;

/** In MB, with all its descendants. Shared pages count once. */
function measureMemory(pid) {
  try {
    const read = (name) => readFileSync(`/proc/${pid}/${name}`, 'utf8');
    const children = read(`task/${pid}/children`).split(' ').filter(Boolean);
    const own = Number(/^Pss:\s+(\d+)/m.exec(read('smaps_rollup'))?.[1] ?? 0) / 1024;
    return children.reduce((sum, child) => sum + measureMemory(child), own);
  } catch {
    return 0;
  }
}

function measureWorktree({ root }) {
  const tree = join(root, '../worktree');
  const started = performance.now();
  execFileSync('sh', ['-c', `git worktree add -qd "$0" && cd "$0" && ${INSTALL}`, tree], {
    cwd: root,
  });
  const measured = { time: performance.now() - started, disk: measureDisk(tree) };
  execFileSync('git', ['worktree', 'remove', '--force', tree], { cwd: root });
  return measured;
}

/** Starts agents that each stop at their last request, until `end` is called. */
async function holdAgents(project, count, begin) {
  let [held, allHeld, release] = [0];
  const [waiting, released] = [
    new Promise((done) => (allHeld = done)),
    new Promise((done) => (release = done)),
  ];
  const endpoint = await startFakeGemini(async (request) => {
    const reply = followScript(request) ?? 'Done.';
    if (reply !== 'Done.') return reply;
    if (!JSON.stringify(request).includes('ready 2')) throw new Error('The test did not run.');
    if (++held === count) allHeld();
    return released.then(() => reply);
  });
  const children = begin({
    ...project.env,
    GEMINI_API_KEY: KEY,
    GOOGLE_GEMINI_BASE_URL: endpoint.url,
  });
  const ended = Promise.all(children.map((child) => once(child, 'close')));
  await Promise.race([waiting, ended.then(() => Promise.reject(new Error('An agent failed.')))]);
  return { children, end: () => (release(), ended.then(endpoint.close)) };
}

const startAgent = (program, { root }, env, args) =>
  spawn(process.execPath, [program, '-m', 'gemini-3.8-flash', ...args], {
    cwd: root,
    env,
    stdio: 'ignore',
  });

/** Five new tasks in turn, each while those before it are still at work. */
async function measureNewTasks(project, backend) {
  const state = join(project.env.HOME, '.local/state');
  rmSync(state, { recursive: true, force: true });
  const [runs, held] = [[], []];
  for (let number = 0, before = 0; number < 5; number++) {
    const args = ['--task', `t${number}`, '--approval-mode', 'confined'];
    const started = performance.now();
    const begin = (env) => [
      startAgent(OURS, project, { ...env, GEMINI_EMACS_PREVIEW: backend }, [
        ...args,
        '-p',
        scripted('Go.', FIRST_TEST),
      ]),
    ];
    held.push(await holdAgents(project, 1, begin));
    const [time, disk] = [performance.now() - started, measureDisk(state)];
    runs.push({ time, disk: disk - before });
    before = disk;
  }
  await Promise.all(held.map(({ end }) => end()));
  return runs;
}

/** `source` is a repository with a package-lock.json, by default this one. */
export async function tasks(source = '.') {
  const project = makeProject({});
  execFileSync('sh', ['-c', `git pull -q "$0" HEAD && ${INSTALL}`, resolve(source)], {
    cwd: project.root,
  });
  const worktrees = [1, 2, 3].map(() => measureWorktree(project));
  const [overlay, copy] = [
    await measureNewTasks(project, 'overlay'),
    await measureNewTasks(project, 'copy'),
  ];
  const of = (runs, key) => median(runs.map((run) => run[key]));

  const write = (i) =>
    call('write_file', { file_path: `new-${i}.txt`, content: 'text\n'.repeat(50) });
  const steps = Array.from({ length: 10 }, (_, i) => [write(i), FIRST_TEST]).flat();
  const request = scripted('Go.', ...steps);
  const theirs = await holdAgents(project, 3, (env) =>
    [1, 2, 3].map(() =>
      startAgent(installGeminiCli(), project, env, ['-y', '-p', scripted('Go.', FIRST_TEST)]),
    ),
  );
  const theirMemory = theirs.children.reduce((sum, { pid }) => sum + measureMemory(pid), 0);
  await theirs.end();
  let emacs;
  const ours = await holdAgents(project, 8, (env) => {
    emacs = startEmacs('gemini-bench-tasks', project, { ...env, BENCH_REQUEST: request });
    return [emacs.child];
  });
  const pid = emacs.child.pid;
  const agents = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim().split(' ');
  const memory = agents.reduce((sum, child) => sum + measureMemory(child), 0);
  await ours.end();

  printTable('A new task, against a worktree with an install', [
    ['', 'Yardstick', 'gemini-emacs', 'Ratio', 'Bound'],
    boundRow('To its first test (ms)', of(worktrees, 'time'), of(overlay, 'time'), 10),
    boundRow('Its disk (KB)', of(worktrees, 'disk') * 1024, of(overlay, 'disk') * 1024, 100),
    ['With a copy: to its first test (ms)', '', of(copy, 'time'), '', ''],
    ['With a copy: its disk (MB)', '', of(copy, 'disk'), '', ''],
    boundRow('Memory of 8, against 3 Gemini CLIs (MB)', theirMemory, memory, 1),
    boundRow("Emacs's longest pause with 8 (ms)", 100, await emacs.result, 1),
  ]);
}
