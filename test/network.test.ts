// Every server here is the test's own. Addresses in 198.51.100.0/24 lead nowhere, and only a company's
// proxy of our own answers for them.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import * as net from 'node:net';
import { networkInterfaces } from 'node:os';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { can } from './support/machine.ts';
import { describeEachJail } from './support/preview.ts';
import { eventually, makeProject, shown } from './support/project.ts';

async function listen(server, host = '127.0.0.1', port = 0) {
  await once(server.listen(port, host), 'listening');
  onTestFinished(() => void server.close());
  return server.address().port;
}

const echoHttp = () =>
  createServer(async (request, response) =>
    response.end(`${request.method} ${request.url} ${await text(request)}`.trim()),
  );

/** Greets first, as a database does, and answers only when the client has said all. */
const greeter = () =>
  net.createServer({ allowHalfOpen: true }, (peer) => {
    let heard = '';
    peer.on('data', (data) => (heard += data)).on('end', () => peer.end(`got ${heard}`));
    peer.on('error', () => {}).write('hello, ');
  });
const talkTo = (port) =>
  `${process.execPath} -e 'net.connect(${port}).on("error", (e) => console.log(e.code)).end("x").pipe(process.stdout)'`;

/** A proxy that wants a password, and takes every host for the server on `port`. */
async function startCompanyProxy(port) {
  const seen = [];
  const isLet = ({ headers, url }) =>
    headers['proxy-authorization'] === `Basic ${btoa('ann:p@ss')}` && seen.push(url);
  const server = createServer((request, response) =>
    response.writeHead(isLet(request) ? 200 : 407).end('from the proxy'),
  ).on('connect', (request, client) => {
    if (!isLet(request)) return client.end('HTTP/1.1 407 No\r\n\r\n');
    client.on('error', () => {}).write('HTTP/1.1 200 OK\r\n\r\n');
    client.pipe(net.connect(port, '127.0.0.1').on('error', () => {})).pipe(client);
  });
  return { seen, address: `ann:p%40ss@127.0.0.1:${await listen(server)}` };
}

const withHosts = (...hosts) => ({ geminiEmacs: { confinement: { hosts } } });
const serve = (port, host = '') =>
  `${process.execPath} -e 'net.createServer((c) => c.end("inside")).listen(${port}, "${host}")'`;
const hasIpv6 = networkInterfaces().lo?.some(({ address }) => address === '::1');

describeEachJail(
  ({ start }) => {
    test('a command reaches the listed hosts, and keeps its own servers', async () => {
      const web = await listen(echoHttp(), '127.0.0.2');
      const [database, other] = [await listen(greeter()), await listen(greeter())];
      const settings = withHosts(`127.0.0.2:${web}`, `localhost:${database}`);
      const { sh, out } = await start({}, { settings });
      await sh(`${serve(other)} &`);
      const url = `http://127.0.0.2:${web}/a?b`;
      expect(await out(`curl -sS -d x ${url}; echo; curl -sS --proxytunnel ${url}`)).toBe(
        'POST /a?b x\nGET /a?b',
      );
      expect(await out(talkTo(database))).toBe('hello, got x');
      await eventually(async () => expect(await out(talkTo(other))).toBe('inside'));
      expect(await sh(`curl -sS http://127.0.0.2:${other}`)).toContain(
        '127.0.0.2 is an address of this machine',
      );
    });

    test("a job's server is announced, and can be forwarded until the job ends", async () => {
      const port = await listen(greeter());
      const { shell, sh, use } = await start();
      const said = await sh(`sleep 0.5; ${serve(port)}`, { is_background: true });
      await shell.sees(`A job listens on port ${port}. /forward ${port}`);
      shell.type('/forward 1');
      await shell.sees(`that jobs listen on: ${port}.`);
      shell.type(`/forward ${port}`);
      await shell.sees('until the job ends');
      // The user's own server has the port, so the forward has another.
      const own = Number(/localhost:(\d+)\/ leads/.exec(shell.output())[1]);
      expect(await text(net.connect(own, '127.0.0.1'))).toBe('inside');
      await expect(text(net.connect(own, '127.0.0.2'))).rejects.toThrow('ECONNREFUSED');
      await use('stop_background_process', { pid: Number(/job (\d+)/.exec(said)[1]) });
      await eventually(() =>
        expect(text(net.connect(own, '127.0.0.1'))).rejects.toThrow('ECONNREFUSED'),
      );
    });

    test.runIf(hasIpv6)('localhost is ::1 too, on the way in and on the way out', async () => {
      const database = await listen(greeter(), '::1');
      const { shell, sh, out } = await start({}, { settings: withHosts(`localhost:${database}`) });
      expect(await out(talkTo(database))).toBe('hello, got x');
      await sh(`sleep 0.5; ${serve(8123, '::1')}`, { is_background: true });
      await shell.sees('A job listens on port 8123.');
      shell.type('/forward');
      await shell.sees('until the job ends');
      const own = Number(/localhost:(\d+)\/ leads/.exec(shell.output())[1]);
      expect(await text(net.connect(own, '127.0.0.1'))).toBe('inside');
    });

    test('the whole network leaves the jobs running, and what it installs stays', async () => {
      const port = await listen(greeter());
      const { shell, sh, out } = await start();
      await sh(`${serve(port)} &`);
      const online = out(`${talkTo(port)} | tee ~/installed`, { network: true });
      await shell.sees('WITH THE NETWORK');
      shell.type('y');
      expect(await online).toBe('hello, got x');
      expect(await out(`cat ~/installed; ${talkTo(port)}`)).toBe('hello, got xinside');
    });
  },
  { isQuick: true },
);

describe.runIf(can('jail'))('another host', () => {
  const approvalMode = 'confined';
  const behindProxy = async () => {
    const proxy = await startCompanyProxy(await listen(echoHttp()));
    return { ...proxy, p: await makeProject({}, { env: { HTTPS_PROXY: proxy.address } }) };
  };
  const fetchFrom = (last) => `curl -sS --proxytunnel http://198.51.100.${last}/`;

  test('is asked about once, and reached through the company proxy, whose password stays outside', async () => {
    const { p, seen } = await behindProxy();
    const asked = [];
    const approve = ({ question, args }) => {
      asked.push(question);
      const choice = { '198.51.100.1': 'once', '198.51.100.2': 'always' }[args.host] ?? 'no';
      return { choice, reason: 'Not there.' };
    };
    const use = p.tools({ approvalMode, approve });
    const all = `for i in 1 1 2 3 3; do ${fetchFrom('$i')} & done; wait; curl -s http://198.51.100.1/x; env`;
    const said = await use.sh(all);
    expect(said.match(/GET \//g)).toHaveLength(3);
    expect(said).toContain('from the proxy');
    expect(said).toContain('The user refused 198.51.100.3: Not there.');
    expect(said).not.toMatch(/ann|p%40ss/);
    expect(new Set(seen)).toEqual(
      new Set(['198.51.100.1:80', '198.51.100.2:80', 'http://198.51.100.1/x']),
    );
    await use.sh(fetchFrom(1));
    expect(asked.toSorted((a, b) => a.localeCompare(b))).toEqual(
      [1, 2, 3].map((i) => `Let this conversation's commands connect to 198.51.100.${i}?`),
    );

    const headless = p.tools({ approvalMode });
    expect(await headless.sh(fetchFrom(2))).toContain('Output: GET /');
    expect(await headless.sh(fetchFrom(1))).toContain('198.51.100.1 was refused, since nobody');
    expect(await shown(headless.session, '/approvals')).toBe('connections to 198.51.100.2');
    await headless.session.send('/approvals clear');
    expect(await headless.sh(fetchFrom(2))).toContain('198.51.100.2 was refused');
  });

  test('that is allowed after its client gave up is to be tried again', async () => {
    const { p } = await behindProxy();
    // The command's file is proposed only once it has ended.
    const approve = () =>
      eventually(() => expect(p.pending()).toEqual({ ended: '' })).then(() => true);
    const said = await p.tools({ approvalMode, approve }).sh(`${fetchFrom(1)} -m 1; touch ended`);
    expect(said).toContain('198.51.100.1 is allowed now. Run again');
  });

  test('is refused by name where nobody can be asked, also for your own command', async () => {
    const p = await makeProject();
    const command = 'curl -sS https://pkg.example.invalid/';
    const refusal = 'pkg.example.invalid was refused, since nobody can be asked.';
    expect(await p.tools({ approvalMode }).sh(command)).toContain(refusal);
    expect((await p.run(['proposals', 'test', command])).stdout).toContain(refusal);
  });

  test('that does not answer at any address is given a reason', async () => {
    const gone = greeter();
    const host = `localhost:${await listen(gone)}`;
    gone.close();
    const p = await makeProject({}, { settings: withHosts(host) });
    const said = await p.tools({ approvalMode }).sh(`curl -sSi --noproxy '' ${host}`);
    expect(said).toContain('502 connect ECONNREFUSED');
  });

  test("is asked about if it is a database on localhost's usual port", async ({ skip }) => {
    const isTaken = execFileSync('cat', ['/proc/net/tcp']).includes(':2BCB ');
    skip(isTaken, 'memcached runs here');
    await listen(greeter(), '127.0.0.1', 11_211);
    const p = await makeProject();
    const asked = [];
    const use = p.tools({ approvalMode, approve: ({ question }) => asked.push(question) > 1 });
    expect(await use.sh(talkTo(11_211))).toContain('The user refused localhost:11211.');
    expect(await use.sh(talkTo(11_211))).toContain('Output: hello, got x');
    expect(asked[1]).toContain('connect to localhost:11211, on your own machine?');
  });
});
