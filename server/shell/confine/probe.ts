import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readlinkSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { makePrivateFolder, removeTree, tryLstat } from '../../../base/disk.ts';
import { Failure } from '../../../base/errors.ts';
import { tryParseJson } from '../../../base/json.ts';
import { realPath } from '../../../base/paths.ts';
import type { Jail, JailPlan } from './jail.ts';

const TIMEOUT_MS = 20_000;

/** Runs in the jail, and prints what it could do. It signals nobody: 0 only asks whether it may. */
const PROBE = `
const { secret, shown, files, own, port, socket, pid, pids } = JSON.parse(process.argv[1]);
const can = (act) => { try { act(); return true; } catch { return false; } };
const reaches = (address) => new Promise((done) =>
  net.connect(address).on('connect', () => done(true)).on('error', () => done(false)));
const read = (path) => { try { return fs.readFileSync(path, 'utf8'); } catch { return ''; } };
for (const path of files) can(() => fs.writeFileSync(path, ''));
const isOurs = !pids || fs.readlinkSync('/proc/self/ns/pid') === pids;
const rights = BigInt('0x' + (/CapEff:\\s*(\\w+)/.exec(read('/proc/self/status'))?.[1] ?? 0));
const ps = () => child_process.execFileSync('/bin/ps', ['-E', '-p', pid], { stdio: 'pipe' });
Promise.all([port && reaches({ host: '127.0.0.1', port }), reaches({ path: socket })]).then(([tcp, unix]) => {
  console.log(JSON.stringify({
    'read a secret': read(secret) !== '',
    'reach a port': tcp,
    'reach a socket': unix,
    'signal other programs': isOurs && can(() => process.kill(pid, 0)),
    "read other programs' variables": process.platform === 'darwin' && can(() => assert(ps().includes('PATH='))),
    'undo the limits': rights > 15n,
    'not read your files': read(shown) === '',
    'not write to its home folder': !can(() => { fs.writeFileSync(own, ''); fs.unlinkSync(own); }),
  }));
  process.exit();
});`;

/**
 * Opens a jail, and throws unless a program in it finds its limits in force. The files and servers
 * that it tries are ours. They are in folders that the jail shows as it shows any real one.
 */
export async function openAndProbe(
  open: (plan: JailPlan) => Promise<Jail>,
  plan: JailPlan,
): Promise<Jail> {
  const targets = mkdtempSync(join(realPath('/tmp'), 'gemini-emacs-'));
  const [plain = '', mixed = ''] = ['plain', 'mixed'].map((one) =>
    makePrivateFolder(join(targets, one)),
  );
  const name = `.gemini-emacs-${randomUUID()}`;
  const [secret, shown, socket] = [join(mixed, 'key'), join(plain, 'file'), join(plain, 'socket')];
  const files = [plain, mixed, plan.folder].map((folder) => join(folder, name));
  const [tcp, unix] = [createServer().listen(0, '127.0.0.1'), createServer().listen(socket)];
  let jail: Jail | undefined;
  try {
    for (const server of [tcp, unix]) server.on('connection', (peer) => peer.destroy());
    await Promise.all([tcp, unix].map((server) => once(server, 'listening')));
    for (const path of [secret, shown]) writeFileSync(path, name);
    jail = await open({
      ...plan,
      secrets: [...plan.secrets, secret],
      programs: [...plan.programs, plain, mixed],
    });
    const port = !plan.isOnline && (tcp.address() as AddressInfo).port;
    const own = join(jail.env.HOME ?? plan.home, name);
    // In another PID namespace, our pid names a different process, which the probe leaves alone.
    const pids = process.platform === 'linux' && readlinkSync('/proc/self/ns/pid');
    const task = { secret, shown, files, own, port, socket, pid: process.pid, pids };
    const could = await run(jail, task);
    const faults = Object.keys(could).filter((what) => could[what]);
    if (files.some((path) => tryLstat(path))) faults.unshift('change a real file');
    if (faults.length > 0)
      throw new Failure(`In a trial, a command could ${faults.join(', and ')}.`);
    // The probe's own writes are not to be reported as a command's.
    await jail.takeWrites();
    return jail;
  } catch (error) {
    await jail?.close();
    throw error;
  } finally {
    for (const server of [tcp, unix]) server.close();
    removeTree(targets);
  }
}

async function run(jail: Jail, task: object): Promise<Record<string, boolean>> {
  const said = { stdout: '', stderr: '' };
  const child = await jail.start({
    argv: [process.execPath, '-e', PROBE, JSON.stringify(task)],
    env: { PATH: process.env.PATH ?? '' },
    pipes: { apart: true },
    onOutput: (text, stream) => (said[stream] += text),
  });
  const timer = setTimeout(() => void child.stop(), TIMEOUT_MS);
  await Promise.all([child.exited, child.drained]);
  clearTimeout(timer);
  child.forget();
  const could = tryParseJson(said.stdout) as Record<string, boolean> | undefined;
  if (could) return could;
  throw new Failure(`A trial command did not run (${said.stderr.split('\n')[0]?.slice(0, 200)}).`);
}
