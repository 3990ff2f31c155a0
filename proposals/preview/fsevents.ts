import { type FSWatcher, mkdtempSync, statSync, watch, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { removeTree } from '../../base/disk.ts';
import type { Watcher } from './watcher.ts';

/** Up to this many folders, looking at all is quicker than waiting for events. */
const FEW_FOLDERS = 200;
/** With this many events at once, some may have been dropped, and Node does not say so. */
const FLOOD = 1000;
const TIMEOUT_MS = 1000;

/** Node has one stream for all watchers, and loses events whenever that is started again. */
let restarts = 0;

/**
 * Hears of changes in a whole tree, on macOS. Events come late there, so it writes a file of its own
 * on the same disk, and waits to hear of that.
 */
export class FsEventsWatcher implements Watcher {
  readonly #folders = new Set<string>();
  #watchers: FSWatcher[] = [];
  #heard = new Set<string>();
  #markers?: string;
  #device?: number;
  #onMarker?: (name: string | null) => void;
  #count = 0;
  #restarts = -1;
  #isOff = false;

  constructor(private readonly top: string) {}

  add(folder: string, device: number): void {
    this.#folders.add(folder);
    if (this.#isOff || this.#folders.size <= FEW_FOLDERS) return;
    try {
      if (!this.#markers) this.#start();
      if (device !== this.#device) this.close();
    } catch {
      this.close();
    }
  }

  remove(folder: string): void {
    this.#folders.delete(folder);
  }

  async take(): Promise<string[] | undefined> {
    const isCaughtUp = !this.#isOff && (await this.#catchUp());
    const [heard, isWhole] = [this.#heard, isCaughtUp && this.#restarts === restarts];
    // Only a marker that was heard shows that the stream is running.
    [this.#heard, this.#restarts] = [new Set(), isCaughtUp ? restarts : -1];
    return isWhole && heard.size < FLOOD ? [...heard] : undefined;
  }

  close(): void {
    this.#isOff = true;
    for (const watcher of this.#watchers.splice(0)) watcher.close();
    if (!this.#markers) return;
    removeTree(this.#markers);
    restarts++;
  }

  #start(): void {
    this.#markers = mkdtempSync(join(tmpdir(), 'gemini-emacs-'));
    this.#device = statSync(this.#markers).dev;
    const note = (_event: string, name: string | null): void =>
      void this.#heard.add(join(this.top, name ?? ''));
    this.#watchers = [
      watch(this.top, { persistent: false, recursive: true }, note),
      watch(this.#markers, { persistent: false }, (_event, name) => this.#onMarker?.(name)),
    ].map((watcher) => watcher.on('error', () => this.close()));
    restarts++;
  }

  async #catchUp(): Promise<boolean> {
    if (!this.#markers) return false;
    const name = String(++this.#count);
    const marker = join(this.#markers, name);
    const isHeard = await new Promise<boolean>((resolve) => {
      const timer = setTimeout(() => resolve(false), TIMEOUT_MS);
      this.#onMarker = (heard) => {
        if (heard !== name) return;
        clearTimeout(timer);
        // The rest of its batch comes first.
        setImmediate(resolve, true);
      };
      writeFileSync(marker, '');
    }).catch(() => false);
    removeTree(marker);
    return isHeard;
  }
}
