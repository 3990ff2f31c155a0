import { spawn, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode, unlessMissing } from '../../base/errors.ts';

const GRACE_MS = 500;
const WATCHDOG =
  'while read -r line; do groups=$line; done; for g in $groups; do kill -9 -$g; done';

function signalGroup(group: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(-group, signal);
  } catch (error) {
    if (hasCode(error, 'ESRCH', 'EPERM')) return false;
    throw error;
  }
}

/** The live processes of a group. */
export function listMembers(group: number): number[] {
  if (!signalGroup(group, 0)) return [];
  const { stdout, error } = spawnSync('ps', ['-A', '-o', 'pid=,pgid=,stat='], { encoding: 'utf8' });
  if (error) return [group];
  return stdout.split('\n').flatMap((line) => {
    const [pid, pgid, state] = line.trim().split(/\s+/);
    return Number(pgid) === group && !state?.startsWith('Z') ? [Number(pid)] : [];
  });
}

/** The number that a process has in a namespace of its own. It has none if it is not in one. */
export function findInnerPid(pid: number): number[] {
  if (process.platform !== 'linux') return [pid];
  const readPids = (name: number | string): string[] =>
    /^NSpid:\s(.*)/m
      .exec(unlessMissing(() => readFileSync(`/proc/${name}/status`, 'utf8')) ?? '')?.[1]
      ?.split('\t') ?? [];
  return readPids(pid).slice(readPids('self').length).slice(0, 1).map(Number);
}

/** Asks a group to end, and then makes it. */
export async function endGroup(group: number): Promise<void> {
  signalGroup(group, 'SIGTERM');
  for (let waited = 0; waited < GRACE_MS && listMembers(group).length > 0; waited += 25)
    await sleep(25);
  signalGroup(group, 'SIGKILL');
}

/**
 * Process groups that must not outlive this process, even if it is killed: a small shell
 * holds their list, and kills them when the pipe from here closes.
 */
export class Groups {
  readonly #groups = new Set<number>();
  #watchdog?: Socket;

  add(group: number): void {
    this.#groups.add(group);
    this.#tell();
  }

  delete(group: number): void {
    if (this.#groups.delete(group)) this.#tell();
  }

  async close(): Promise<void> {
    await Promise.all(
      [...this.#groups].map((group) => endGroup(group).then(() => this.delete(group))),
    );
    this.#watchdog?.end();
    this.#watchdog = undefined;
  }

  #tell(): void {
    if (!this.#watchdog) {
      const child = spawn('/bin/sh', ['-c', WATCHDOG], {
        stdio: ['pipe', 'ignore', 'ignore'],
        detached: true,
        cwd: '/',
        env: {},
      });
      child.unref();
      this.#watchdog = (child.stdin as Socket)
        .unref()
        .on('error', () => (this.#watchdog = undefined));
    }
    this.#watchdog.write(`${[...this.#groups].join(' ')}\n`);
  }
}
