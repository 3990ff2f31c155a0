import { spawn, spawnSync } from 'node:child_process';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '../../base/errors.ts';
import { loadPty, type Pipes, type Start, startLeader } from './process.ts';

const GRACE_MS = 500;
/** Reads lists of process groups, and kills those of the last list when its input ends. */
const WATCHDOG =
  'while read -r line; do groups=$line; done; for g in $groups; do kill -9 -$g; done';

export function signalGroup(group: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(-group, signal);
  } catch (error) {
    if (hasCode(error, 'ESRCH', 'EPERM')) return false;
    throw error;
  }
}

/** The live processes of a group. */
function listMembers(group: number): number[] {
  if (!signalGroup(group, 0)) return [];
  const { stdout, error } = spawnSync('ps', ['-A', '-o', 'pid=,pgid=,stat='], { encoding: 'utf8' });
  if (error) return [group];
  return stdout.split('\n').flatMap((line) => {
    const [pid, pgid, state] = line.trim().split(/\s+/);
    return Number(pgid) === group && !state?.startsWith('Z') ? [Number(pid)] : [];
  });
}

/** Sends a group SIGTERM, and soon SIGKILL. Pass `signal` and `list` for a group in a jail. */
export async function endGroup(
  group: number,
  signal: (group: number, name: NodeJS.Signals) => unknown = signalGroup,
  list: (group: number) => number[] = listMembers,
): Promise<void> {
  signal(group, 'SIGTERM');
  for (let waited = 0; waited < GRACE_MS && list(group).length > 0; waited += 25) await sleep(25);
  signal(group, 'SIGKILL');
}

/**
 * Process groups that must not outlive this process, even if it is killed: a small shell
 * holds their list, and kills them when the pipe from here closes.
 */
export class Groups {
  readonly #groups = new Set<number>();
  #watchdog?: Socket;

  constructor(private readonly pipes?: Pipes) {}

  /** Starts a process outside any jail, as the leader of a new group. */
  readonly start: Start = async (launch) => {
    const leader = startLeader(launch, this.pipes, launch.terminal ? await loadPty() : undefined);
    const { pid } = leader;
    if (pid) this.#add(pid);
    return {
      ...leader,
      listPids: () => (pid ? listMembers(pid) : []),
      stop: async () => (pid ? endGroup(pid) : undefined),
      forget: () => (pid ? this.#delete(pid) : undefined),
    };
  };

  async close(): Promise<void> {
    await Promise.all(
      [...this.#groups].map((group) => endGroup(group).then(() => this.#delete(group))),
    );
    this.#watchdog?.end();
    this.#watchdog = undefined;
  }

  #add(group: number): void {
    this.#groups.add(group);
    this.#tellWatchdog();
  }

  #delete(group: number): void {
    if (this.#groups.delete(group)) this.#tellWatchdog();
  }

  #tellWatchdog(): void {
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
