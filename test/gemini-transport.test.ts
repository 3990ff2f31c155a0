import { once } from 'node:events';
import { setImmediate as pause } from 'node:timers/promises';
import { GoogleGenAI } from '@google/genai/web';
import { expect, test } from 'vitest';
import { call, chunk, event, KEY } from './support/fake-gemini.ts';
import { serve } from './support/http.ts';
import { collect, makeProject } from './support/project.ts';

const ONCE = { settings: { general: { maxAttempts: 1 } } };

test("our fetch sends what Node's own does for the SDK", async () => {
  const p = await makeProject({ a: 'é\n' });
  p.reply(call('read_file', { file_path: 'a' }));
  await p.run(['-p', 'Go.'], { env: { GEMINI_CLI_CUSTOM_HEADERS: 'X-A: 1, user-agent: mine' } });
  const { model, contents, systemInstruction, tools, generationConfig } = p.requests[1];
  const headers = { 'X-A': '1', 'user-agent': 'mine' };
  const httpOptions = { baseUrl: p.env.GOOGLE_GEMINI_BASE_URL, headers };
  const { models } = new GoogleGenAI({ apiKey: KEY, httpOptions });
  const config = { systemInstruction, tools, ...generationConfig };
  await collect(await models.generateContentStream({ model, contents, config }));

  const [ours, published] = p.requests.slice(1);
  expect({ ...ours, headers: {} }).toEqual({ ...published, headers: {} });
  // Node's fetch adds some headers of its own.
  expect(published.headers).toMatchObject(ours.headers);
  expect(Object.keys(ours.headers)).toContain('x-goog-api-client');
});

test.each([
  ['events', event(chunk([{ text: 'Café ' }])) + event(chunk([{ text: '日本' }], 'STOP'))],
  ['events with no last blank line', event(chunk([{ text: 'Café 日本' }], 'STOP')).trim()],
  ['plain JSON', JSON.stringify(chunk([{ text: 'Café 日本' }], 'STOP'), null, 2)],
])('%s may come a byte at a time', async (_, body) => {
  const p = await makeProject({}, ONCE);
  const url = await serve(async ({ response }) => {
    for (const byte of Buffer.from(body)) await pause(response.write(Buffer.of(byte)));
    response.end();
  });
  const { stdout } = await p.run(['-p', 'Go.'], { env: { GOOGLE_GEMINI_BASE_URL: url } });
  expect(stdout).toBe('Café 日本\n');
});

test.each([
  ['the user', 'Hello.', 'cancelled'],
  ['the watch for repetition', 'I will fix it now. '.repeat(200), 'repeating itself'],
])('a reply that %s stops has its connection closed', async (_, text, ending) => {
  const p = await makeProject({}, ONCE);
  const closings = [];
  p.env.GOOGLE_GEMINI_BASE_URL = await serve(({ response }) => {
    closings.push(once(response, 'close'));
    response.write(event(chunk([{ text }])));
  });
  const turn = new AbortController();
  const run = async () => {
    for await (const one of p.agent().sendStream('Go.', { signal: turn.signal })) {
      if (one.text === 'Hello.') turn.abort();
      if (one.type === 'done') return one.reason;
    }
    return 'no end';
  };
  expect(await run().catch(({ message }) => message)).toContain(ending);
  expect(await Promise.all(closings)).toHaveLength(1);
});
