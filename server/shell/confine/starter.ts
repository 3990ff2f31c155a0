import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { Server, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { Failure, tryTo } from '../../../base/errors.ts';
import { tryParseJson } from '../../../base/json.ts';
import { passOnPriority } from '../../../base/priority.ts';
import { endGroup } from '../groups.ts';
import { listPorts, listProcesses } from '../proc.ts';
import { type Child, type Exit, type Launch, readTerminalMode, waitAtMost } from '../process.ts';
import type { Request, Report } from './inside.ts';

/** How long a killed command's end may go unreported before the whole jail is ended. */
const KILL_TIMEOUT_MS = 5000;
/** The jail's own processes: its first, and the starter. */
const OWN_PROCESSES = 2;

/** Bubblewrap did not start. The message is what it printed. */
export class NotStarted extends Failure {}

/** The agent's end of inside.ts, which starts the commands of a jail. */
export class Starter {
  /** The pid of the jail's first process, as seen from outside. */
  pid = 0;
  readonly #ended: Promise<unknown>;
  /** By the id of a request. Each is called with nothing if the jail has ended. */
  readonly #onReport = new Map<number, (report?: Report) => void>();
  readonly #onListening = new Map<number, (server?: Server) => void>();
  #lastId = 0;
  #waiters = 0;

  private constructor(
    private readonly bwrap: ChildProcess,
    private readonly pty?: string,
  ) {
    this.#ended = once(bwrap, 'exit').catch(() => {});
    bwrap.on('error', () => {});
    bwrap.on('message', (answer: { id?: number } | null, server) =>
      this.#onListening.get(answer?.id ?? 0)?.(server instanceof Server ? server : undefined),
    );
    createInterface(bwrap.stdout as Socket)
      .on('line', (line) => {
        const report = tryParseJson(line) as Report | undefined;
        this.#onReport.get(report?.id ?? 0)?.(report);
      })
      .on('close', () => {
        for (const notify of [...this.#onReport.values(), ...this.#onListening.values()]) notify();
      });
  }

  /** Runs `argv`, a bubblewrap that runs inside.ts and writes its `--info-fd 3` to `infoFile`. */
  static async open(argv: string[], infoFile: string, pty?: string): Promise<Starter> {
    const [program = '', ...args] = argv;
    // Not a pipe: if we died just now, bubblewrap would die writing to it, and its child wait forever.
    const info = fs.openSync(infoFile, 'w');
    const bwrap = spawn(program, args, {
      env: { PATH: process.env.PATH },
      detached: true,
      stdio: ['ignore', 'pipe', 'pipe', info, 'ipc'],
    });
    passOnPriority(bwrap.pid);
    fs.closeSync(info);
    const [starter, stderr] = [new Starter(bwrap, pty), text(bwrap.stderr as Socket)];
    const isReady = once(bwrap, 'message').then(() => true);
    if ((await Promise.race([isReady, starter.#ended])) !== true)
      throw new NotStarted((await stderr).trim());
    const started = JSON.parse(fs.readFileSync(infoFile, 'utf8')) as { 'child-pid': number };
    starter.pid = started['child-pid'];
    (bwrap.stderr as Socket).unref();
    starter.#addWaiters(0);
    return starter;
  }

  get isAlive(): boolean {
    return this.bwrap.connected;
  }

  get isIdle(): boolean {
    return this.#listProcesses().length <= OWN_PROCESSES;
  }

  start({ onOutput, ...launch }: Launch): Promise<Child> {
    const id = ++this.#lastId;
    const [started, exited, drained] = [defer<Child>(), defer<Exit>(), defer<void>()];
    this.#onReport.set(id, (report) => {
      if (report?.type === 'output') return onOutput(String(report.text), report.stream);
      if (!report || report.type === 'started')
        started.resolve(this.#makeChild(id, report ?? {}, exited.promise, drained.promise));
      if (!report || report.type === 'drained') drained.resolve();
      if (!report || report.type === 'exited')
        exited.resolve(report?.exit ?? { exitCode: null, signal: 'SIGKILL' });
    });
    void Promise.all([this.#keepAliveFor(exited.promise), drained.promise]).then(() =>
      this.#onReport.delete(id),
    );
    this.#send({ id, type: 'start', launch, pty: launch.terminal ? this.pty : undefined });
    return started.promise;
  }

  /** A server on the jail's loopback, or undefined if the port is taken there. */
  async listen(host: string, port: number): Promise<Server | undefined> {
    const id = ++this.#lastId;
    const answer = new Promise<Server | undefined>((resolve) => this.#onListening.set(id, resolve));
    this.#send({ id, type: 'listen', host, port });
    return (await this.#keepAliveFor(answer).finally(() => this.#onListening.delete(id)))?.unref();
  }

  /** Ends the jail's first process, and with it all the others. */
  async close(): Promise<void> {
    // Once bubblewrap has ended, its child's pid may belong to another process.
    if (this.bwrap.exitCode !== null || this.bwrap.signalCode !== null) return;
    tryTo(() => process.kill(this.pid, 'SIGKILL'));
    await this.#keepAliveFor(this.#ended);
  }

  #makeChild(
    id: number,
    { pid, device }: { pid?: number; device?: string },
    exited: Promise<Exit>,
    drained: Promise<void>,
  ): Child {
    const write = (data: string): void => this.#send({ id, type: 'write', data });
    const listPids = (): number[] =>
      this.#listProcesses().flatMap((one) => (one.group === pid ? one.pid : []));
    const signal = (group: number, name: NodeJS.Signals): void =>
      this.#send({ id, type: 'signal', group, signal: name });
    const terminal: Child['terminal'] = /^\/dev\/pts\/\d+$/.test(device ?? '')
      ? {
          device: this.#root + device,
          write,
          resize: (columns, rows) => this.#send({ id, type: 'resize', columns, rows }),
          mode: () => (this.isAlive ? readTerminalMode(this.#root + device) : 'line'),
        }
      : undefined;
    return {
      pid,
      exited,
      drained,
      write,
      terminal,
      listPids,
      endInput: () => this.#send({ id, type: 'endInput' }),
      servers: {
        listPorts: () => listPorts(`${this.#root}/proc`, 1, listPids()),
        connect: (client, port) => this.#send({ id: 0, type: 'connect', port }, client),
      },
      forget: () => {},
      stop: async () => {
        if (pid) await endGroup(pid, signal, listPids);
        // A command can stop the starter with SIGSTOP, and then no signal is passed on.
        if (!(await waitAtMost(exited, KILL_TIMEOUT_MS))) await this.close();
      },
    };
  }

  get #root(): string {
    return `/proc/${this.pid}/root`;
  }

  #listProcesses(): ReturnType<typeof listProcesses> {
    return this.isAlive ? listProcesses(`${this.#root}/proc`) : [];
  }

  #send(request: Request, client?: Socket): void {
    this.bwrap.send(request, client, {}, (error) => {
      if (!error) return;
      client?.destroy();
      (this.#onReport.get(request.id) ?? this.#onListening.get(request.id))?.();
    });
  }

  /** The jail keeps this process from ending only while something is awaited from it. */
  #keepAliveFor<T>(promise: Promise<T>): Promise<T> {
    this.#addWaiters(1);
    return promise.finally(() => this.#addWaiters(-1));
  }

  #addWaiters(change: number): void {
    const method = (this.#waiters += change) > 0 ? 'ref' : 'unref';
    for (const handle of [this.bwrap, this.bwrap.channel, this.bwrap.stdout as Socket])
      handle?.[method]();
  }
}

function defer<T>(): { promise: Promise<T>; resolve: (value: T) => void } {
  let resolve: (value: T) => void = () => {};
  const promise = new Promise<T>((settle) => (resolve = settle));
  return { promise, resolve };
}
