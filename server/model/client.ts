import type { IncomingMessage } from 'node:http';
import type { GoogleGenAI, GoogleGenAIOptions } from '@google/genai';
import type { Environment } from '../../proposals/paths.ts';
import type { Credentials } from './credentials.ts';
import { httpRequest, proxyAgentFor } from './http.ts';

export interface Client {
  models: Pick<GoogleGenAI['models'], 'generateContentStream'>;
}

export async function connect(
  credentials: Credentials,
  env: Environment,
  idleMs: number,
): Promise<Client> {
  const { type, apiKey, project, location, baseUrl, apiVersion, headers } = credentials;
  const fetch = async (
    address: string | URL | Request,
    init: RequestInit = {},
  ): Promise<Response> => {
    const url = new URL(address instanceof Request ? address.url : address);
    const response = await httpRequest(url, {
      method: init.method,
      headers: Object.fromEntries(new Headers(init.headers)),
      body: init.body as string,
      signal: init.signal ?? undefined,
      agent: await proxyAgentFor(url, env),
      idleMs,
    });
    const contentType = response.headers['content-type'] ?? 'text/plain';
    return new Response(bodyOf(response), {
      status: response.statusCode,
      headers: { 'content-type': contentType },
    });
  };
  const options: GoogleGenAIOptions = {
    vertexai: type === 'vertex-ai',
    apiVersion,
    httpOptions: { baseUrl, headers, fetch },
  };
  // With a key, the SDK's web build does the same without loading Google's sign-in libraries.
  if (apiKey)
    return new (await import('@google/genai/web')).GoogleGenAI({ ...options, apiKey }) as Client;
  const agent = await proxyAgentFor(new URL('https://oauth2.googleapis.com'), env);
  const googleAuthOptions = {
    keyFilename: env.GOOGLE_APPLICATION_CREDENTIALS,
    clientOptions: { transporterOptions: { agent } },
  };
  return new (await import('@google/genai')).GoogleGenAI({
    ...options,
    project,
    location,
    googleAuthOptions,
  });
}

function bodyOf(response: IncomingMessage): ReadableStream<Uint8Array> {
  const chunks =
    response.statusCode === 200 ? eventsOf(response) : response[Symbol.asyncIterator]();
  return new ReadableStream({
    async pull(controller): Promise<void> {
      const next = (await chunks.next()) as IteratorResult<Buffer>;
      if (next.done) controller.close();
      else controller.enqueue(next.value);
    },
  });
}

/**
 * A reply as the SDK needs it. It would take a whole last event with no blank line after it
 * for a cut, and would pass over plain JSON, which a gateway that does not stream sends.
 */
async function* eventsOf(response: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let isPlain: boolean | undefined;
  for await (const chunk of response) {
    if (isPlain === undefined && (isPlain = chunk.toString('latin1', 0, 1) === '{'))
      yield Buffer.from('data: ');
    yield isPlain ? Buffer.from(chunk.filter((byte) => byte !== 0x0a && byte !== 0x0d)) : chunk;
  }
  yield Buffer.from('\n\n');
}
