// A program of its own, which runs inside a Linux jail and starts the commands there. It is needed
// because Ubuntu lets no program enter another's namespaces, or make new ones in them. Commands have
// the same rights and could tamper with it, so the agent does not trust what it reports.
import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { connect, createServer, type Socket } from 'node:net';
import type * as Pty from '@lydell/node-pty';
import { signalGroup } from '../groups.ts';
import { connectOptions, joinSockets, LOOPBACK } from '../network/join.ts';
import {
  type Exit,
  type Launch,
  type Leader,
  Pipes,
  startLeader,
  type Stream,
} from '../process.ts';

/** What the agent asks, through Node's IPC channel, which can carry sockets too. */
export type Request = { id: number } & (
  | { type: 'start'; launch: Omit<Launch, 'onOutput'>; pty?: string }
  | { type: 'write'; data: string }
  | { type: 'endInput' }
  | { type: 'resize'; columns: number; rows: number }
  | { type: 'signal'; group: number; signal: NodeJS.Signals }
  | { type: 'listen'; host: string; port: number }
  | { type: 'connect'; port: number }
);

/** What the process that the request `id` started has done. Each is a line of standard output. */
export type Report = { id: number } & (
  | { type: 'started'; pid?: number; device?: string }
  | { type: 'output'; text: string; stream: Stream }
  | { type: 'exited'; exit: Exit }
  | { type: 'drained' }
);

const pipes = new Pipes('/run/pipes');
const leaders = new Map<number, Leader>();

/** The write blocks, so a command that floods its output is slowed to the agent's pace. */
function report(what: Report): void {
  writeFileSync(1, `${JSON.stringify(what)}\n`);
}

function start({ id, launch, pty: path }: Request & { type: 'start' }): void {
  const pty = path ? (createRequire(path)(path) as typeof Pty) : undefined;
  const onOutput: Launch['onOutput'] = (text, stream) =>
    report({ id, type: 'output', text, stream });
  const leader = startLeader({ ...launch, onOutput }, pipes, pty);
  leaders.set(id, leader);
  report({ id, type: 'started', pid: leader.pid, device: leader.terminal?.device });
  void leader.drained.then(() => report({ id, type: 'drained' }));
  void leader.exited.then((exit) => {
    leaders.delete(id);
    report({ id, type: 'exited', exit });
  });
}

/** Hands a listening socket to the agent, which then accepts the connections made in the jail. */
function listen({ id, host, port }: Request & { type: 'listen' }): void {
  const server = createServer().on('error', () => process.send?.({ id }));
  server.listen(port, host, () => process.send?.({ id }, server, {}, () => server.close()));
}

function handle(request: Request, client?: Socket): void {
  const leader = leaders.get(request.id);
  switch (request.type) {
    case 'start':
      return start(request);
    case 'write':
      return leader?.write(request.data);
    case 'endInput':
      return leader?.endInput();
    case 'resize':
      return leader?.terminal?.resize(request.columns, request.rows);
    case 'signal':
      return void signalGroup(request.group, request.signal);
    case 'listen':
      return listen(request);
    case 'connect':
      return (
        client &&
        joinSockets(
          client,
          connect(connectOptions({ host: 'localhost', port: request.port }, LOOPBACK)),
        )
      );
  }
}

// Under its own name, `pkill node` would end the jail.
process.title = 'gemini-jail';
process.on('message', (request, client) =>
  handle(request as Request, client as Socket | undefined),
);
process.on('disconnect', () => process.exit());
process.send?.({ id: 0 });
