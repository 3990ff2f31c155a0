import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { makeProject, median, OURS, printTable, RUNS } from './harness.ts';

const MEGABYTES = 100;
const BOUND = 1.2;
const PIECE = Buffer.alloc(1_000_000);

/** How much longer a download takes through the jail's proxy, as a tunnel, than directly. */
export async function download() {
  // The path is the link's speed, in megabytes a second.
  const server = createServer(async ({ url }, response) => {
    const started = performance.now();
    response.setHeader('content-length', MEGABYTES * PIECE.length);
    for (let sent = 1; sent <= MEGABYTES; sent++) {
      if (!response.write(PIECE)) await once(response, 'drain');
      const ahead = started + (1000 * sent) / Number(url.slice(1)) - performance.now();
      if (ahead > 1) await sleep(ahead);
    }
    response.end();
  });
  // Commands reach 127.0.0.1 without the proxy.
  await once(server.listen(0, '127.0.0.2'), 'listening');
  const host = `127.0.0.2:${server.address().port}`;
  const settings = JSON.stringify({ geminiEmacs: { confinement: { hosts: [host] } } });
  const { root, env } = makeProject({ '.gemini/settings.json': settings });
  const time = async (speed, ...launcher) => {
    const curl = `curl -fsS --proxytunnel -o /dev/null -w '%{time_total}' http://${host}/${speed}`;
    const [program, ...args] = [...launcher, curl];
    return 1000 * Number((await promisify(execFile)(program, args, { cwd: root, env })).stdout);
  };
  const rows = [['', 'Directly', 'Confined', 'Ratio', 'Bound']];
  for (const [name, speed] of [
    ['At 1 Gbit/s', 125],
    ['As fast as loopback goes', Infinity],
  ]) {
    const runs = [];
    for (let round = 0; round < RUNS; round++) {
      const direct = await time(speed, 'sh', '-c');
      runs.push([direct, await time(speed, process.execPath, OURS, 'proposals', 'test')]);
    }
    const [direct, confined] = [0, 1].map((side) => median(runs.map((run) => run[side])));
    const holds = confined <= direct * BOUND;
    if (speed < Infinity && !holds) process.exitCode = 1;
    const bound = speed < Infinity ? `${BOUND} ${holds ? 'holds' : 'FAILS'}` : '';
    rows.push([name, direct, confined, (confined / direct).toFixed(2), bound]);
  }
  server.close();
  printTable(`Downloading ${MEGABYTES} MB (ms)`, rows);
}
