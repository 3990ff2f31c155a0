import type { Socket } from 'node:net';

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
