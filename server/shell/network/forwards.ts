import { once } from 'node:events';
import { type AddressInfo, createServer, type Server } from 'node:net';
import { Failure } from '../../../base/errors.ts';
import type { Job } from '../job.ts';

const POLL_MS = 300;

/** Notices the servers of confined jobs, and on request lets the user reach one. */
export class Forwards {
  /** The ports that each job has been seen to listen on, each with its forward if it has one. */
  readonly #known = new Map<Job, Map<number, Server | undefined>>();
  #timer?: NodeJS.Timeout;

  constructor(
    private readonly jobs: Map<number, Job>,
    private readonly onListening?: (port: number) => void,
  ) {}

  /** Linux has no event for a new server, so this polls for as long as a job runs. */
  watch(): void {
    const running = [...this.jobs.values()].filter((job) => job.child.servers && job.pids[0]);
    for (const job of this.#known.keys()) if (!running.includes(job)) this.#drop(job);
    for (const job of running) {
      const ports = this.#known.get(job) ?? new Map<number, undefined>();
      this.#known.set(job, ports);
      for (const port of job.child.servers?.listPorts() ?? []) {
        if (ports.has(port)) continue;
        ports.set(port, undefined);
        this.onListening?.(port);
      }
    }
    clearTimeout(this.#timer);
    if (running.length > 0) this.#timer = setTimeout(() => this.watch(), POLL_MS).unref();
  }

  /** Forwards the port that the user has `typed`, and gives the local port that leads to it. */
  async open(typed: string): Promise<number> {
    this.watch();
    const all = [...this.#known].flatMap(([job, ports]) =>
      [...ports.keys()].map((port) => ({ job, ports, port })),
    );
    const matching = all.filter(({ port }) => (typed ? String(port) === typed : all.length === 1));
    const { job, ports, port } = matching.at(-1) ?? refuse(all.map((one) => one.port));
    // The page may name its own address, so the same port is best, if it is free.
    const server = ports.get(port) ?? (await listen(port).catch(() => listen(0)));
    if (!ports.get(port))
      server.on('connection', (client) => job.child.servers?.connect(client, port));
    ports.set(port, server);
    return (server.address() as AddressInfo).port;
  }

  close(): void {
    clearTimeout(this.#timer);
    for (const job of this.#known.keys()) this.#drop(job);
  }

  #drop(job: Job): void {
    for (const server of this.#known.get(job)?.values() ?? []) server?.close();
    this.#known.delete(job);
  }
}

function refuse(ports: number[]): never {
  const advice =
    ports.length > 0
      ? `Give one of the ports that jobs listen on: ${ports.join(', ')}.`
      : 'No confined job listens on a port. One with the whole network needs no forwarding.';
  throw new Failure(advice, 'input');
}

async function listen(port: number): Promise<Server> {
  // Nothing is read here: each connection is handed to the jail as it is.
  const server = createServer({ pauseOnConnect: true }).listen(port, '127.0.0.1').unref();
  await once(server, 'listening');
  return server;
}
