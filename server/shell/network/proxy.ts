// The way out of a jail. It runs in the agent, and answers connections that are made inside.
import { once } from 'node:events';
import type { ClientRequest, IncomingMessage, RequestOptions, ServerResponse } from 'node:http';
import { request as requestSecurely } from 'node:https';
import { connect, type Socket } from 'node:net';
import { errorMessage, Failure } from '../../../base/errors.ts';
import { loadAuthorities } from '../../net/certificates.ts';
import { http } from '../../net/node-http.ts';
import { type HostAccess, Refusal } from './access.ts';
import { parseTarget, type Target } from './hosts.ts';
import { connectOptions, joinSockets } from './join.ts';

/** Gives a function that serves one connection as an HTTP proxy. TLS passes through unread. */
export function createProxy(access: HostAccess): (client: Socket) => void {
  const server = http.createServer({ requestTimeout: 0 }, (request, response) => {
    passRequest(access, request, response).catch((error: unknown) => {
      if (response.headersSent) return void response.destroy();
      const [status, words] = describeError(error);
      response.writeHead(status, words).end(`${words}\n`);
    });
  });
  server.on('connect', ({ url = '' }: IncomingMessage, client: Socket, head: Buffer) => {
    client.on('error', () => {});
    openTunnel(access, url).then(
      (remote) => {
        client.write('HTTP/1.1 200 Connection established\r\n\r\n');
        remote.write(head);
        joinSockets(client, remote);
      },
      (error: unknown) => client.end(`HTTP/1.1 ${describeError(error).join(' ')}\r\n\r\n`),
    );
  });
  return (client) => void server.emit('connection', client);
}

/** Joins a connection to a port inside the jail with the same port of this machine. */
export function relayPort(access: HostAccess, client: Socket, port: number): void {
  client.on('error', () => {});
  openTunnel(access, `localhost:${port}`).then(
    (remote) => joinSockets(client, remote),
    () => client.resetAndDestroy(),
  );
}

/** An HTTP status and its reason phrase, which is all that most clients show. */
function describeError(error: unknown): [number, string] {
  // Node gives no message of its own when each of a host's addresses has failed.
  if (error instanceof AggregateError) return describeError(error.errors[0]);
  const words = errorMessage(error).replaceAll(/[^ -~]+/g, ' ');
  return [error instanceof Refusal ? 403 : 502, words.slice(0, 300)];
}

function readTarget(text: string): Target {
  const target = parseTarget(text);
  if (!target?.port || target.host.includes('*')) throw new Refusal('That is no host and port.');
  return target;
}

async function openTunnel(access: HostAccess, text: string): Promise<Socket> {
  const target = readTarget(text);
  const route = await access.findRoute(target, 'https');
  if ('addresses' in route) {
    const remote = connect(connectOptions(target, route.addresses));
    await once(remote, 'connect');
    return remote;
  }
  const path = `${target.host.includes(':') ? `[${target.host}]` : target.host}:${target.port}`;
  const request = requestViaProxy(
    access,
    route.proxy,
    { method: 'CONNECT', path },
    { host: path },
  ).end();
  const [answer, remote, head] = (await once(request, 'connect')) as [
    IncomingMessage,
    Socket,
    Buffer,
  ];
  remote.unshift(head);
  if (answer.statusCode === 200) return remote;
  remote.destroy();
  throw new Failure(`The proxy ${route.proxy.host} answered ${answer.statusCode}.`);
}

async function passRequest(
  access: HostAccess,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const { method, url: written = '' } = request;
  if (!/^http:\/\//i.test(written)) throw new Refusal('This is a proxy. For https, use CONNECT.');
  const url = new URL(written);
  const target = readTarget(`${url.hostname}:${url.port || 80}`);
  const route = await access.findRoute(target, 'http');
  const headers = { ...withoutHopHeaders(request), host: url.host };
  const path = url.pathname + url.search;
  const outgoing =
    'proxy' in route
      ? requestViaProxy(access, route.proxy, { method, path: url.origin + path }, headers)
      : http.request({
          ...connectOptions(target, route.addresses),
          method,
          path,
          headers,
          agent: false,
        });
  response.on('close', () => outgoing.destroy());
  request.pipe(outgoing.on('error', () => response.headersSent && response.destroy()));
  const [answer] = (await once(outgoing, 'response')) as [IncomingMessage];
  response.writeHead(answer.statusCode ?? 502, withoutHopHeaders(answer));
  answer.on('error', () => response.destroy()).pipe(response);
}

function withoutHopHeaders({ headers }: IncomingMessage): IncomingMessage['headers'] {
  return Object.fromEntries(
    Object.entries(headers).filter(([name]) => !/^(proxy-.*|connection|keep-alive)$/.test(name)),
  );
}

/** A request to the company's proxy. Its password is added here, outside the jail. */
function requestViaProxy(
  { env }: HostAccess,
  proxy: URL,
  options: RequestOptions,
  headers: IncomingMessage['headers'],
): ClientRequest {
  const login = [proxy.username, proxy.password].map(decodeURIComponent).join(':');
  const authorization = `Basic ${Buffer.from(login).toString('base64')}`;
  const all = { ...headers, ...(proxy.username && { 'proxy-authorization': authorization }) };
  const request = { ...options, headers: all, agent: false };
  if (proxy.protocol === 'http:') return http.request(proxy.origin, request);
  if (proxy.protocol !== 'https:') throw new Failure('The proxy must be http:// or https://.');
  const { secureContext } = loadAuthorities(env);
  const tls = { secureContext, servername: proxy.hostname };
  return requestSecurely(proxy.origin, { ...request, ...tls });
}
