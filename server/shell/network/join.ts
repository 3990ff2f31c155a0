import type { LookupAddress } from 'node:dns';
import type { Socket, TcpNetConnectOpts } from 'node:net';
import type { Target } from './hosts.ts';

/** What `localhost` stands for. A server may listen on either, and /etc/hosts often has only one. */
export const LOOPBACK: LookupAddress[] = [
  { address: '127.0.0.1', family: 4 },
  { address: '::1', family: 6 },
];

/** Connects to the `addresses` that were checked. A second lookup could give different ones. */
export function connectOptions(target: Target, addresses: LookupAddress[]): TcpNetConnectOpts {
  return {
    ...target,
    autoSelectFamily: true,
    lookup: (_host, _options, give) => process.nextTick(give, null, addresses),
  };
}

/** Passes the bytes of each socket to the other. Either may stop sending, and go on listening. */
export function joinSockets(a: Socket, b: Socket): void {
  for (const [from, to] of [
    [a, b],
    [b, a],
  ] as const) {
    from.allowHalfOpen = true;
    from.setNoDelay().on('error', () => to.destroy());
    if (from.destroyed) to.destroy();
    else from.on('close', () => to.end()).pipe(to);
  }
}
