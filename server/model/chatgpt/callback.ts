import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Failure } from '../../../base/errors.ts';

const [HOST, USUAL_PORT, PATH] = ['127.0.0.1', 1455, '/auth/callback'];
const TIMEOUT_MINUTES = 10;

/** Waits for the browser to come back from a sign-in. */
export interface Callback {
  url: string;
  result: Promise<URLSearchParams>;
  /** Takes an address that was visited or pasted. False if it is not of this sign-in. */
  offer: (address: string) => boolean;
  close: () => void;
}

export async function listenForCallback(state: string): Promise<Callback> {
  let accept: (query: URLSearchParams) => void;
  let timer: NodeJS.Timeout;
  const result = new Promise<URLSearchParams>((resolve, reject) => {
    accept = resolve;
    const late = new Failure(`Nobody signed in within ${TIMEOUT_MINUTES} minutes.`, 'auth');
    timer = setTimeout(reject, TIMEOUT_MINUTES * 60_000, late);
  });
  // Any web page can reach this port, so a wrong state neither ends nor fails the sign-in.
  const offer = (address: string): boolean => {
    const base = `http://${HOST}`;
    const url = URL.canParse(address, base) ? new URL(address, base) : undefined;
    if (url?.pathname !== PATH || url.searchParams.get('state') !== state) return false;
    accept(url.searchParams);
    return true;
  };
  const server = createServer(({ url = '' }, response) => {
    const isOurs = offer(url);
    response
      .writeHead(isOurs ? 200 : 400, { 'content-type': 'text/plain', connection: 'close' })
      .end(isOurs ? 'You can close this page, and go back to gemini-emacs.' : 'Not this sign-in.');
  });
  await once(server.listen(USUAL_PORT, HOST), 'listening').catch(() =>
    once(server.listen(0, HOST), 'listening'),
  );
  const close = (): void => {
    clearTimeout(timer);
    server.close();
  };
  const { port } = server.address() as AddressInfo;
  return { url: `http://${HOST}:${port}${PATH}`, result, offer, close };
}
