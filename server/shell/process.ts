import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { closeSync, constants as files, openSync } from 'node:fs';
import { Socket } from 'node:net';
import { constants } from 'node:os';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import type * as Pty from '@lydell/node-pty';
import { errorMessage } from '../../base/errors.ts';
import { passOnPriority } from '../../base/priority.ts';
import type { Terminal } from '../agent/events.ts';

export type Stream = 'stdout' | 'stderr';

export interface Exit {
  exitCode: number | null;
  signal: string | null;
}

export interface Launch {
  argv: string[];
  env: Record<string, string>;
  cwd?: string;
  /** Whether it gets a terminal, if node-pty is there. */
  terminal?: boolean;
  /** Without `apart`, stderr is merged into stdout, in order. Without `input`, it has no stdin. */
  pipes?: { apart?: boolean; input?: boolean };
  onOutput: (text: string, stream: Stream) => void;
}

/** A process that leads a group of its own. */
export interface Leader {
  pid?: number;
  exited: Promise<Exit>;
  /** Resolves when no process holds its output open. */
  drained: Promise<unknown>;
  write: (data: string) => void;
  endInput: () => void;
  terminal?: Terminal & { device: string };
}

/** A leader with its process group. In a jail, each pid is that of the jail's own namespace. */
export interface Child extends Leader {
  listPids: () => number[];
  /** Set in a jail with its own network: the ports that the group listens on, and a way to them. */
  servers?: { listPorts: () => number[]; connect: (client: Socket, port: number) => void };
  /** Sends the group SIGTERM, and then SIGKILL. */
  stop: () => Promise<void>;
  /** Call it when the group has ended, so that its number is not signalled after it is reused. */
  forget: () => void;
}

export type Start = (launch: Launch) => Promise<Child>;

/** Waits for `promise`, but no longer than `ms`. Gives whether it resolved in time. */
export function waitAtMost(promise: Promise<unknown>, ms: number): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined;
  const timeout = new Promise<boolean>((resolve) => (timer = setTimeout(resolve, ms, false)));
  return Promise.race([promise.then(() => true), timeout]).finally(() => clearTimeout(timer));
}

const JOIN_OUTPUTS = ['/bin/sh', '-c', 'exec "$@" 2>&1', 'sh'];

/**
 * Named pipes for output, on Linux. Node's own are sockets, on which `echo > /dev/stderr` fails there.
 * Making one takes a process, so they are reused. On macOS, a named pipe would hang past 8 KB.
 */
export class Pipes {
  readonly #free: string[] = [];
  #count = 0;

  constructor(private readonly folder: string) {}

  open(): { fd: number; reader: Readable } {
    const path = this.#free.pop() ?? this.#make();
    const readEnd = openSync(path, files.O_RDONLY | files.O_NONBLOCK);
    const fd = openSync(path, files.O_WRONLY);
    const reader = new Socket({ fd: readEnd, readable: true, writable: false });
    return { fd, reader: reader.unref().on('end', () => this.#free.push(path)) };
  }

  #make(): string {
    const path = join(this.folder, `pipe-${++this.#count}`);
    execFileSync('mkfifo', [path]);
    return path;
  }
}

export function startLeader(launch: Launch, pipes?: Pipes, pty?: typeof Pty): Leader {
  return pty && launch.terminal ? startInTerminal(launch, pty) : startPiped(launch, pipes);
}

function startPiped(
  { argv, env, cwd = '/', onOutput, pipes: wanted }: Launch,
  pipes?: Pipes,
): Leader {
  const { apart = false, input = false } = wanted ?? {};
  const out = pipes?.open();
  const err = apart ? pipes?.open() : out;
  const [program = '', ...args] = pipes || apart ? argv : [...JOIN_OUTPUTS, ...argv];
  const child = spawn(program, args, {
    env,
    cwd,
    detached: true,
    stdio: [input ? 'pipe' : 'ignore', out?.fd ?? 'pipe', err?.fd ?? 'pipe'],
  });
  passOnPriority(child.pid);
  for (const pipe of new Set([out, err])) if (pipe) closeSync(pipe.fd);
  const readers = new Set([out?.reader ?? child.stdout, err?.reader ?? child.stderr]);
  const drained = [...readers].map((reader, i) => {
    (reader as Socket | null)
      ?.unref()
      .setEncoding('utf8')
      .on('data', (text: string) => onOutput(text, i ? 'stderr' : 'stdout'));
    return new Promise((resolve) => reader?.on('end', resolve).on('error', resolve));
  });
  // A command is free not to read its input.
  child.stdin?.on('error', () => {});
  return {
    pid: child.pid,
    drained: Promise.all(drained),
    exited: new Promise((resolve) => {
      child.on('exit', (exitCode, signal) => resolve({ exitCode, signal }));
      child.on('error', (error) => {
        onOutput(`${errorMessage(error)}\n`, 'stderr');
        resolve({ exitCode: 127, signal: null });
      });
    }),
    write: (data) => void child.stdin?.write(data),
    endInput: () => void child.stdin?.end(),
  };
}

/** node-pty is optional: without it commands get pipes. */
export function loadPty(): Promise<typeof Pty | undefined> {
  return import('@lydell/node-pty').catch(() => undefined);
}

function startInTerminal(
  { argv: [program = '', ...args], env, onOutput }: Launch,
  pty: typeof Pty,
): Leader {
  const child = pty.spawn(program, args, { env, cwd: '/', cols: 80, rows: 24 });
  let isOpen = true;
  child.onData((text) => onOutput(text, 'stdout'));
  const exited = new Promise<Exit>((resolve) => {
    child.onExit(({ exitCode, signal }) => {
      isOpen = false;
      const name = Object.entries(constants.signals).find(([, number]) => number === signal)?.[0];
      resolve(name ? { exitCode: null, signal: name } : { exitCode, signal: null });
    });
  });
  const { ptsName: device } = child as Pty.IPty & { ptsName: string };
  const mode: Terminal['mode'] = () => (isOpen ? readTerminalMode(device) : 'line');
  const write = (data: string): void => (isOpen ? child.write(data) : undefined);
  const resize = (columns: number, rows: number): void =>
    isOpen ? child.resize(columns, rows) : undefined;
  return {
    pid: child.pid,
    exited,
    drained: exited,
    write,
    endInput: () => write('\x04'),
    terminal: { write, resize, mode, device },
  };
}

export function readTerminalMode(device: string): ReturnType<Terminal['mode']> {
  const flags = spawnSync('sh', ['-c', 'stty -a <"$0"', device], { encoding: 'utf8' }).stdout;
  return /-icanon\b/.test(flags) ? 'keys' : /-echo\b/.test(flags) ? 'secret' : 'line';
}
