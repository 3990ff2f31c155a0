import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { removeTree } from '../base/disk.ts';
import { chunk, event } from '../test/support/fake-gemini.ts';

export const OURS = resolve('dist/cli.js');
export const RUNS = Number(process.env.BENCH_RUNS ?? 9);

const base = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'gemini-bench-')));
// An agent whose Emacs has just ended may still be writing there.
const REMOVE = 'rm -rf "$0" 2>/dev/null || { sleep 2; rm -rf "$0"; }';
process.on('exit', () => execFileSync('sh', ['-c', REMOVE, base]));

export function median(values) {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
}

/** A row that compares two figures. The benchmark fails if ours is more than `1 / times` of theirs. */
export function boundRow(name, theirs, ours, times) {
  const holds = ours * times < theirs;
  if (!holds) process.exitCode = 1;
  return [
    name,
    theirs,
    ours,
    `1/${(theirs / ours).toFixed(1)}`,
    `1/${times} ${holds ? 'holds' : 'FAILS'}`,
  ];
}

export function printTable(title, rows) {
  const cells = rows.map((row) =>
    row.map((cell) => (typeof cell === 'number' ? cell.toFixed(cell < 20 ? 1 : 0) : cell)),
  );
  const widths = cells[0].map((_, i) => Math.max(...cells.map((row) => row[i].length)));
  console.log(`\n${title}`);
  for (const row of cells)
    console.log(
      row.map((cell, i) => (i ? cell.padStart(widths[i]) : cell.padEnd(widths[i]))).join('   '),
    );
}

/**
 * A git project with a home folder of its own. Gemini CLI's reporting and updates are off in it.
 * One with a `name` takes the place of the last that had it.
 */
export function makeProject(files, name) {
  const home = name ? join(base, name) : fs.mkdtempSync(join(base, 'home-'));
  removeTree(home);
  const root = join(home, 'project');
  const settings = {
    privacy: { usageStatisticsEnabled: false },
    general: { enableAutoUpdate: false, enableAutoUpdateNotification: false },
    security: { auth: { selectedType: 'gemini-api-key' } },
    model: { disableLoopDetection: true },
  };
  const write = (name, text) => {
    fs.mkdirSync(dirname(join(root, name)), { recursive: true });
    fs.writeFileSync(join(root, name), text);
  };
  for (const [name, text] of Object.entries({
    '../.gemini/settings.json': JSON.stringify(settings),
    ...files,
  }))
    write(name, text);
  execFileSync('git', ['init', '-q', root]);
  return {
    root,
    write,
    env: {
      PATH: process.env.PATH,
      HOME: home,
      GEMINI_API_KEY: 'key',
      GEMINI_CLI_TRUST_WORKSPACE: 'true',
    },
  };
}

/** An endpoint that checks nothing, so that its own time hardly counts. It ends with text. */
export async function startEndpoint(replies, onRequest = () => {}) {
  const requests = [];
  const server = createServer(async (request, response) => {
    const chunks = [];
    await once(
      request.on('data', (data) => chunks.push(data)),
      'end',
    );
    const seen = {
      time: performance.now(),
      bytes: chunks.reduce((sum, data) => sum + data.length, 0),
    };
    // Only the last is looked into, to check that the job was done.
    if (requests.length === replies.length) seen.text = Buffer.concat(chunks).toString();
    const parts = [replies[requests.push(seen) - 1] ?? { text: 'Done.' }].flat();
    onRequest(requests.length > replies.length);
    response.setHeader('content-type', 'text/event-stream');
    const reply = parts
      .map((part, i) => event(chunk([part], i === parts.length - 1 ? 'STOP' : undefined)))
      .join('');
    seen.answered = performance.now();
    response.end(reply);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    requests,
    url: `http://127.0.0.1:${server.address().port}`,
    close: () => server.close().closeAllConnections(),
  };
}

/**
 * The peak memory in MB of a process or its largest child, since Gemini CLI starts itself again.
 */
function peakMemory(pid) {
  const read = (name) => {
    try {
      return fs.readFileSync(`/proc/${pid}/${name}`, 'utf8');
    } catch {
      // A child can end between being listed and being read.
      return '';
    }
  };
  const children = read(`task/${pid}/children`).split(' ').filter(Boolean);
  const own = Number(/VmHWM:\s+(\d+)/.exec(read('status'))?.[1] ?? 0) / 1024;
  return Math.max(own, ...children.map(peakMemory));
}

/**
 * Runs a headless turn in which the model gives `replies`. A step lasts from a reply to the next
 * request.
 */
export async function measureTurn(
  program,
  project,
  replies,
  { env, expected, mode = 'yolo' } = {},
) {
  let memory = NaN;
  const { url, requests, close } = await startEndpoint(
    replies,
    (isLast) => isLast && process.platform === 'linux' && (memory = peakMemory(child.pid)),
  );
  const started = performance.now();
  const child = spawn(
    process.execPath,
    [program, '--approval-mode', mode, '-m', 'gemini-3.8-flash', '-p', 'Go.'],
    {
      cwd: project.root,
      env: { ...project.env, GOOGLE_GEMINI_BASE_URL: url, ...env },
      stdio: 'ignore',
    },
  );
  const [code] = await once(child, 'close');
  close();
  if (
    code !== 0 ||
    requests.length !== replies.length + 1 ||
    (expected && !requests.at(-1).text.includes(expected))
  ) {
    throw new Error(
      `${program} did not do the job: exit ${code} after ${requests.length} requests.`,
    );
  }
  const steps = requests.slice(1).map(({ time }, i) => time - requests[i].answered);
  return { start: requests[0].time - started, bytes: requests[0].bytes, steps, memory };
}

/** Runs a measurement of bench/*.el, and gives the JSON that it prints. */
export async function measureEmacs(name, project, replies) {
  const { url, close } = await startEndpoint(replies);
  return startEmacs(name, project, { GOOGLE_GEMINI_BASE_URL: url }).result.finally(close);
}

export function startEmacs(name, project, env) {
  const loads = ['emacs', 'replay'].flatMap((file) => ['-l', resolve(`bench/${file}.el`)]);
  const args = ['-Q', '--batch', '-L', resolve('elisp'), ...loads, '-f', name];
  const child = spawn(process.env.EMACS ?? 'emacs', args, {
    cwd: project.root,
    env: { ...project.env, BENCH_PROGRAM: OURS, LANG: 'C.UTF-8', ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const result = Promise.all([buffer(child.stdout), buffer(child.stderr)]).then(
    ([output, errors]) => {
      if (output.length === 0) throw new Error(errors.toString());
      return JSON.parse(output.toString());
    },
  );
  return { child, result };
}
