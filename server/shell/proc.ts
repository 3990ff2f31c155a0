// What Linux's /proc says about processes and sockets. `proc` may be that of a jail. A process
// can end at any moment, and takes its files with it, so every read may fail.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { tryTo } from '../../base/errors.ts';

const LISTENING = '0A';

function readLines(path: string): string[] {
  return tryTo(() => readFileSync(path, 'utf8').split('\n')) ?? [];
}

export function listProcesses(proc: string): { pid: number; group: number }[] {
  const pids = tryTo(() => readdirSync(proc).filter((name) => /^\d+$/.test(name))) ?? [];
  return pids.flatMap((pid) => {
    const stat = readLines(`${proc}/${pid}/stat`).join();
    const [state = 'Z', , group] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return stat && state !== 'Z' ? { pid: Number(pid), group: Number(group) } : [];
  });
}

/** The TCP ports that are listened on in the network of the process `pid`, or only by `owners`. */
export function listPorts(proc: string, pid: number, owners?: number[]): number[] {
  const sockets = ['tcp', 'tcp6']
    .flatMap((name) => readLines(`${proc}/${pid}/net/${name}`))
    .map((line) => line.trim().split(/\s+/))
    .filter((fields) => fields[3] === LISTENING);
  const held = sockets.length > 0 && owners?.flatMap((one) => listOpenFiles(`${proc}/${one}/fd`));
  const ports = sockets
    .filter((fields) => !held || held.includes(`socket:[${fields[9]}]`))
    .map(([, address = '']) => Number.parseInt(address.slice(-4), 16));
  return [...new Set(ports)];
}

function listOpenFiles(folder: string): string[] {
  const names = tryTo(() => readdirSync(folder)) ?? [];
  return names.flatMap((name) => tryTo(() => readlinkSync(`${folder}/${name}`)) ?? []);
}

/** The paths that this machine's Unix sockets are bound to. Links in them are not resolved. */
export function listSocketPaths(): string[] {
  const paths = readLines('/proc/net/unix').map((line) => / \d+ (\/.*)/.exec(line)?.[1] ?? []);
  return [...new Set(paths.flat())];
}
