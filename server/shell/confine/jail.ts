import type { Socket } from 'node:net';
import type { Environment } from '../../../base/paths.ts';
import type { Preview } from '../../../proposals/preview/preview.ts';
import type { Start } from '../process.ts';

/** What a jail is made from. Every path is a real one, with no link on the way. */
export interface JailPlan {
  preview: Preview;
  /** An empty private folder, which is removed with the jail. */
  folder: string;
  /** The folder that holds what commands write outside the project, for their conversation. */
  outside: string;
  /** The folder of the commands' scripts. */
  scripts: string;
  home: string;
  /** The variables of the user's shell, less the secret ones. */
  env: Environment;
  /** What commands must not read. It need not exist. */
  secrets: string[];
  /** For each file of settings, the copy without tokens that commands see in its place. */
  copies: Map<string, string>;
  /** Folders that commands may write to, as to the home folder, without changing the real ones. */
  writable: string[];
  /** What becomes of each cache in those, where there is no overlay to take the writes. */
  caches: Map<string, CacheUse>;
  /** Folders that commands must see, even below /tmp or /run. */
  programs: string[];
  /** Real files that commands may change, and sockets that they may use: a guest's, and ours. */
  shared: string[];
  /** Whether it has the machine's whole network. */
  isOnline: boolean;
  /** Starts a process outside any jail. */
  start: Start;
}

/** A cache is copied for the conversation, starts empty, or is the real one and read-only. */
export type CacheUse = 'copied' | 'empty' | 'real';

/** Where a conversation's commands can change nothing real, reach nothing and read no secret. */
export interface Jail {
  /** How it is made, in a few words. */
  readonly kind: string;
  /** Whether it shows the preview at the project's own path. */
  readonly isMounted: boolean;
  /** Where commands find the folder of their scripts. */
  readonly scripts: string;
  /** The variables that lead commands to its own folders. */
  readonly env: Record<string, string>;
  /** Starts a process in it. That must be given no environment but `PATH`. */
  start: Start;
  /** Whether it is running, and still keeps commands from every real socket. */
  isStillSealed: () => boolean;
  /** Whether closing it would end no process. */
  isIdle: () => boolean;
  /** Opens a port that commands can connect to. `serve` gets each connection, outside the jail. */
  listen: (serve: (client: Socket) => void) => Promise<number>;
  /**
   * Lets commands connect to these ports of localhost: to those `allowed` in any case, and to the
   * `others` if it can hand each connection to `relay`.
   */
  openPorts: (
    ports: { allowed: number[]; others: number[] },
    relay: (client: Socket, port: number) => void,
  ) => Promise<void>;
  /** The files of the home folder, but for caches, that commands have written since the last call. */
  takeWrites: () => Promise<string[]>;
  /** Ends its processes. The promise waits for its mounts too, which can take the disk a while. */
  close: () => Promise<void>;
}
