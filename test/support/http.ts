import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';

/** A server on loopback for one test. What `handle` gives, if anything, is sent as JSON. */
export async function serve(handle) {
  const server = createServer(async (request, response) => {
    const value = await handle({
      request,
      response,
      url: new URL(request.url, url),
      body: await text(request),
    });
    if (value !== undefined && value !== response)
      response.setHeader('content-type', 'application/json').end(JSON.stringify(value));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}`;
  return url;
}

/** A port that nothing listens on. */
export async function freePort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Default credentials in `p` that Google's library exchanges, on loopback, for `test-token`. */
export async function defaultCredentials(p) {
  const token_url = await serve(() => ({ access_token: 'test-token', expires_in: 3600 }));
  p.write('../subject', 'subject');
  p.write('../adc.json', {
    type: 'external_account',
    audience: 'test',
    subject_token_type: 'urn:ietf:params:oauth:token-type:jwt',
    token_url,
    credential_source: { file: p.path('../subject') },
  });
  return { GOOGLE_APPLICATION_CREDENTIALS: p.path('../adc.json') };
}
