import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { resolve } from 'node:path';
import { makeProject, OURS, printTable } from './harness.ts';
import { TASKS } from './model-tasks.ts';

const MOST_STEPS = 12;
const MINUTES = Number(process.env.BENCH_MINUTES ?? 5);

/** Gives a real model the tasks whose names match `pattern`, and judges each by its test. */
export async function model(name, pattern = '') {
  if (!name) throw new Error('Usage: npm run bench -- model MODEL [PATTERN]');
  const folder = resolve('build/transcripts', name.replaceAll(/[^\w.-]/g, '-'));
  fs.mkdirSync(folder, { recursive: true });
  const rows = [];
  for (const task of TASKS.filter((one) => one.name.match(pattern))) {
    // The instructions name the folder, so with one folder a server can cache them for all tasks.
    const project = makeProject(task.files, 'tasks');
    // The user's keys and addresses, with none of their settings.
    project.env = { ...process.env, HOME: project.env.HOME, XDG_STATE_HOME: undefined };
    if (passes(project)) throw new Error(`${task.name}: its test passes before any work.`);
    const { transcript, ...counts } = await work(name, project, task.request);
    fs.writeFileSync(`${folder}/${task.name}.txt`, transcript);
    rows.push({ name: task.name, passed: Number(passes(project)), ...counts });
    console.error(`${task.name}: ${rows.at(-1).passed ? 'passed' : 'failed'}`);
  }
  const columns = ['passed', 'requests', 'wasted', 'seconds'];
  const total = (column) => rows.reduce((sum, row) => sum + row[column], 0);
  printTable(`${name}, whose transcripts are in ${folder}`, [
    ['', 'Passed', 'Requests', 'Wasted', 'Seconds', 'Ended by'],
    ...rows.map((row) => [row.name, ...columns.map((one) => String(row[one])), row.ending]),
    [`All ${rows.length}`, ...columns.map((one) => String(total(one))), ''],
  ]);
}

/** Runs the task's own test on the proposals, confined, whatever the model did to that test. */
function passes({ root, env }) {
  const proposals = (...args) =>
    spawnSync(process.execPath, [OURS, 'proposals', ...args], { cwd: root, env }).status === 0;
  proposals('reject', 'test.js');
  return proposals('test', 'node test.js');
}

/** Runs one turn. A request is wasted if it has to be made again, or any of its calls is refused. */
async function work(name, { root, env }, request) {
  const { GeminiAgent } = await import(resolve('dist/sdk.js'));
  const settings = { model: { maxSessionTurns: MOST_STEPS, disableLoopDetection: false } };
  const agent = new GeminiAgent({
    cwd: root,
    env,
    model: name,
    approvalMode: 'confined',
    settings,
  });
  const [started, wasted] = [Date.now(), new Set()];
  let [requests, transcript, ending] = [0, `${request}\n`, 'an answer'];
  try {
    const signal = AbortSignal.timeout(MINUTES * 60_000);
    for await (const event of agent.sendStream(request, { signal })) {
      if (event.type === 'request') requests++;
      if (event.type === 'retry' || (event.type === 'tool-result' && !event.ok))
        wasted.add(requests);
      transcript += describe(event);
    }
    if (signal.aborted) ending = 'the time limit';
  } catch (error) {
    transcript += `\n[error] ${error.message}\n`;
    ending = error.message.slice(0, 50);
  }
  const seconds = Math.round((Date.now() - started) / 1000);
  return { requests, wasted: wasted.size, seconds, ending, transcript };
}

function describe(event) {
  const { type, text, name, args, ok, output, reason, usage } = event;
  if (type === 'text' || type === 'thought') return text;
  const line = {
    request: '',
    usage: `${usage?.input} tokens, ${usage?.cached} of them cached, and ${usage?.output} in reply`,
    'tool-call': `${name} ${JSON.stringify(args)}`,
    'tool-result': `${ok ? '' : 'REFUSED: '}${output}`,
    retry: reason,
    warning: text,
  }[type];
  return line === undefined ? '' : `\n[${type}] ${line}\n`;
}
