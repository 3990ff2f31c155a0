import { type FSWatcher, readFileSync, statfsSync, watch } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { hasCode, tryTo } from '../../base/errors.ts';
import { decodeName, rawPath } from '../../base/names.ts';
import type { Watcher } from './watcher.ts';

/** NFS, SMB, CIFS, 9p, FUSE, VirtualBox and Ceph: another machine can change their files unheard. */
const REMOTE = new Set([
  0x6969, 0xfe534d42, 0xff534d42, 0x1021997, 0x65735546, 0x786f4256, 0xc36400,
]);

/** The kernel has one queue for this process, and Node does not say when that overflows. */
const queue = { burst: 0, overflows: 0 };

function readLimit(name: string): number {
  return Number(tryTo(() => readFileSync(`/proc/sys/fs/inotify/${name}`, 'utf8')) ?? 0);
}

const QUEUE_SIZE = readLimit('max_queued_events');
/** Three quarters of the system's watches are left to the user's own programs. */
const MOST_WATCHES = readLimit('max_user_watches') / 4;

/** Resolves when every event that the kernel has queued has been heard. */
async function drain(): Promise<void> {
  await nextTurn();
  await nextTurn();
}

/** Node reads the queue in one burst, so a burst near the queue's size may have overflowed it. */
function countEvent(): void {
  if (queue.burst++ === 0) void drain().then(() => (queue.burst = 0));
  if (queue.burst === QUEUE_SIZE >> 1) queue.overflows++;
}

/** Hears of changes on Linux, which queues each event before the write that caused it returns. */
export class InotifyWatcher implements Watcher {
  readonly #watches = new Map<string, FSWatcher>();
  readonly #devices = new Set<number>();
  #heard = new Set<string>();
  #overflows = queue.overflows;
  #isOff = false;

  add(folder: string, device: number): void {
    if (this.#isOff) return;
    try {
      const isRemote = !this.#devices.has(device) && REMOTE.has(statfsSync(rawPath(folder)).type);
      if (isRemote || this.#watches.size >= MOST_WATCHES) return this.close();
      this.#devices.add(device);
      const options = { persistent: false, encoding: 'buffer' } as const;
      const watcher = watch(rawPath(folder), options, (_event, name) => {
        countEvent();
        this.#heard.add(name ? `${folder}/${decodeName(name)}` : folder);
      });
      this.remove(folder);
      this.#watches.set(
        folder,
        watcher.on('error', () => this.close()),
      );
    } catch (error) {
      if (!hasCode(error, 'ENOENT', 'EACCES')) this.close();
    }
  }

  remove(folder: string): void {
    const watcher = this.#watches.get(folder);
    if (!this.#watches.delete(folder)) return;
    // Its last event takes up room in the queue, but is never heard.
    countEvent();
    watcher?.close();
  }

  async take(): Promise<string[] | undefined> {
    await drain();
    const [heard, isWhole] = [this.#heard, this.#overflows === queue.overflows];
    [this.#heard, this.#overflows] = [new Set(), queue.overflows];
    return isWhole && !this.#isOff ? [...heard] : undefined;
  }

  close(): void {
    this.#isOff = true;
    for (const folder of this.#watches.keys()) this.remove(folder);
  }
}
