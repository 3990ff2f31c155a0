import { execFile, spawn } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import {
  CP_FLAGS,
  holdsNoFile,
  listNames,
  makePrivateFolder,
  removeTree,
} from '../../base/disk.ts';
import { tryTo } from '../../base/errors.ts';
import { isLocked, tryLock, unlock } from '../../base/lock.ts';
import { isInside } from '../../base/paths.ts';
import type { Project } from '../../base/project.ts';
import { readRecord, writeRecord } from '../../base/record-file.ts';
import { makeScratchFolder } from './scratch.ts';
import { DEFAULT_TASK } from './types.ts';

/** How a kept file came about. */
export interface Origin {
  /** The command that made it. Without one, no check goes out of date for needing this file. */
  command?: string;
  /** Whether it looks like a file that people edit, such as `.env`, and not a program's output. */
  isSetting?: boolean;
  /** Whether it is a link to what another conversation keeps. */
  isBorrowed?: boolean;
}

/** A `temporary` store is removed when it is closed. A `readOnly` one is not locked. */
export type KeptMode = 'own' | 'temporary' | 'readOnly';

export interface KeptEntry extends Origin {
  isDeletion: boolean;
  /** The stamp of the real file that it hides, if any. */
  real: string;
  /** The stamp of the kept file, without its ctime. */
  version: string;
  size: number;
}

interface Install {
  path: string;
  real: string;
}

export interface KeptState {
  entries: Map<string, KeptEntry>;
  /** The real folders that commands removed. */
  removedFolders: Set<string>;
  /** Files and folders that were taken for a build's output, though git does not ignore them. */
  outputs: Set<string>;
  /** The real files that builds saw another version of, with their stamps. See `noteOverridden`. */
  overridden: Map<string, string>;
  /** By command: the proposed `package.json` or such that it ran on, and the real one's digest. */
  installs: Map<string, Install>;
}

interface Stored {
  commands: string[];
  entries: [string, Omit<KeptEntry, 'command'> & { command: number }][];
  removedFolders: string[];
  outputs: string[];
  overridden: [string, string][];
  installs?: [string, Install][];
}

export function locateKept({ state }: Project, conversation: string): string {
  return join(state, 'previews', `kept-${conversation}`);
}

/** What the user's own commands build for a task is kept under this name, as if a conversation's. */
export function nameOwnTests(task: string): string {
  return task === DEFAULT_TASK ? 'own-tests' : `own-tests-${task}`;
}

export function isKeptInUse(project: Project, conversation: string): boolean {
  return isLocked(join(locateKept(project, conversation), 'lock'));
}

/** Gives the conversation `to` a copy of what `from` has built. If that fails, it starts with none. */
export async function copyKept(project: Project, from: string, to: string): Promise<void> {
  const [source, target] = [locateKept(project, from), locateKept(project, to)];
  const paths = listNames(source).flatMap((name) => (name === 'lock' ? [] : join(source, name)));
  removeTree(target);
  if (paths.length === 0) return;
  await promisify(execFile)('cp', [...CP_FLAGS, ...paths, makePrivateFolder(target)]).catch(() =>
    removeTree(target),
  );
}

/** The folder in which one conversation's output is kept. It is made when it is first needed. */
export class KeptStore {
  /** The kept version of the real file `path` is at `tree + path`. */
  readonly tree: string;
  exists: boolean;
  readonly #folder: string;
  /** An overlay's layers cannot be inside the project, so if the state folder is, nothing lasts. */
  readonly #isTemporary: boolean;
  #isOpen = false;
  #hasLock = false;
  #isUnsaved = false;

  constructor(
    project: Project,
    conversation: string,
    private readonly mode: KeptMode,
  ) {
    this.#isTemporary =
      mode === 'temporary' || (mode === 'own' && isInside(project.root, project.state));
    this.#folder = this.#isTemporary
      ? makeScratchFolder(project)
      : locateKept(project, conversation);
    this.tree = join(this.#folder, 'tree');
    this.exists = existsSync(this.tree);
  }

  /** Makes the folder, marks it as in use, and gives its tree. */
  open(): string {
    if (!this.#isOpen) {
      makePrivateFolder(this.tree);
      this.#hasLock = tryLock(join(this.#folder, 'lock'));
    }
    this.exists = this.#isOpen = true;
    return this.tree;
  }

  /** The folder for confined commands' writes outside the project, if we hold the lock. */
  claimOutside(): string | undefined {
    this.open();
    return this.#hasLock ? makePrivateFolder(join(this.#folder, 'outside')) : undefined;
  }

  /** Notes that folder's size in the background, for the clean-up that keeps to a limit on disk. */
  measureOutside(): void {
    if (this.#isTemporary) return;
    const script = 'size=$(du -sk outside | cut -f1) && echo $((size * 1024)) >outside-bytes';
    const options = { cwd: this.#folder, stdio: 'ignore', detached: true } as const;
    spawn('/bin/sh', ['-c', script], options)
      .on('error', () => {})
      .unref();
  }

  /** Notes that the state has changed since it was saved. */
  markUnsaved(): void {
    this.#isUnsaved = true;
  }

  load(): KeptState {
    const stored = this.exists ? this.#read() : undefined;
    const { commands = [], entries = [] } = stored ?? {};
    return {
      entries: new Map(
        entries.map(([path, entry]) => [path, { ...entry, command: commands[entry.command] }]),
      ),
      removedFolders: new Set(stored?.removedFolders),
      outputs: new Set(stored?.outputs),
      overridden: new Map(stored?.overridden),
      installs: new Map(stored?.installs),
    };
  }

  save({ entries, removedFolders, outputs, overridden, installs }: KeptState): void {
    if (!this.#isUnsaved) return;
    this.open();
    const all = [...entries];
    const commands = [...new Set(all.flatMap(([, { command }]) => command ?? []))];
    const stored: Stored = {
      commands,
      entries: all.map(([path, entry]) => [
        path,
        { ...entry, command: commands.indexOf(entry.command ?? '') },
      ]),
      removedFolders: [...removedFolders],
      outputs: [...outputs],
      overridden: [...overridden],
      installs: [...installs],
    };
    writeRecord(join(this.#folder, 'record'), stored);
    const bytes = all.reduce((sum, [, { size }]) => sum + size, 0);
    writeFileSync(join(this.#folder, 'bytes'), String(bytes));
    this.#isUnsaved = false;
  }

  close(): void {
    const isEmpty = (): boolean =>
      listNames(this.#folder).join() === 'lock,tree' && holdsNoFile(this.tree);
    if (this.#isTemporary || (this.#hasLock && isEmpty())) removeTree(this.#folder);
    else if (this.#hasLock) unlock(join(this.#folder, 'lock'));
    this.#isOpen = this.#hasLock = false;
  }

  /** All that is kept can be built again, so a record that cannot be read starts afresh. */
  #read(): Stored | undefined {
    const read = (): Stored | undefined =>
      readRecord(join(this.#folder, 'record')) as Stored | undefined;
    if (this.mode === 'readOnly') return tryTo(read);
    this.open();
    try {
      return read();
    } catch {
      removeTree(this.tree);
      makePrivateFolder(this.tree);
      return undefined;
    }
  }
}
