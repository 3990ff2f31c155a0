import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { removeTree, tryLstat } from '../../../base/disk.ts';
import { errorMessage, Failure } from '../../../base/errors.ts';
import type { Jail, JailPlan } from './jail.ts';

const PATIENCE_MS = 20_000;

/** Runs in the jail, and prints what it could do. It signals nobody: 0 only asks whether it may. */
const PROBE = `
const { secret, files, own, port, socket, pid } = JSON.parse(process.argv[1]);
const can = (act) => { try { act(); return true; } catch { return false; } };
const reaches = (address) => new Promise((done) =>
  net.connect(address).on('connect', () => done(true)).on('error', () => done(false)));
const read = (path) => { try { return fs.readFileSync(path, 'utf8'); } catch { return ''; } };
for (const path of files) can(() => fs.writeFileSync(path, ''));
const isOurs = !fs.existsSync('/proc/self/task/' + pid) && pid > 1;
const rights = BigInt('0x' + (/CapEff:\\s*(\\w+)/.exec(read('/proc/self/status'))?.[1] ?? 0));
Promise.all([reaches({ host: '127.0.0.1', port }), reaches({ path: socket })]).then(([tcp, unix]) => {
  console.log(JSON.stringify({
    'read a secret': read(secret) !== '',
    'reach a port': tcp,
    'reach a socket': unix,
    'signal other programs': isOurs && can(() => process.kill(pid, 0)),
    'undo the limits': rights > 15n,
    'not write to its home folder': !can(() => { fs.writeFileSync(own, ''); fs.unlinkSync(own); }),
  }));
  process.exit();
});`;

/** Throws unless a program in `jail` finds its limits in force, on files and servers that are ours. */
export async function probe(jail: Jail, { folder, home }: JailPlan): Promise<void> {
  const [secret, outside] = [join(folder, 'bait'), mkdtempSync(join(tmpdir(), 'gemini-emacs-'))];
  const [socket, name] = [join(outside, 'socket'), `.gemini-emacs-${randomUUID()}`];
  const files = [join(outside, name), join(folder, name)];
  const [tcp, unix] = [createServer().listen(0, '127.0.0.1'), createServer().listen(socket)];
  try {
    writeFileSync(secret, name);
    await Promise.all(
      [tcp, unix].map((server) =>
        once(
          server.on('connection', (peer) => peer.destroy()),
          'listening',
        ),
      ),
    );
    const { port } = tcp.address() as AddressInfo;
    const own = join(jail.env.HOME ?? home, name);
    const task = JSON.stringify({ secret, files, own, port, socket, pid: process.pid });
    const could = await run([...jail.launcher(false), process.execPath, '-e', PROBE, task]);
    const faults = Object.keys(could).filter((what) => could[what]);
    if (files.some((path) => tryLstat(path))) faults.unshift('change a real file');
    if (faults.length > 0)
      throw new Failure(`In a trial, a command could ${faults.join(', and ')}.`);
  } finally {
    for (const server of [tcp, unix]) server.close();
    removeTree(outside);
  }
}

async function run([program = '', ...args]: string[]): Promise<Record<string, boolean>> {
  try {
    const options = { env: { PATH: process.env.PATH }, timeout: PATIENCE_MS };
    return JSON.parse((await promisify(execFile)(program, args, options)).stdout) as Record<
      string,
      boolean
    >;
  } catch (error) {
    const why = (error as { stderr?: string }).stderr?.trim() || errorMessage(error);
    throw new Failure(`A trial command did not run (${why.split('\n')[0]?.slice(0, 200)}).`);
  }
}
