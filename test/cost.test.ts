import { expect, test } from 'vitest';
import { chunk, event } from './support/fake-gemini.ts';
import { makeProject, shown } from './support/project.ts';
import { delta } from './support/vendors/openai.ts';
import { sse } from './support/vendors/shared.ts';

const fromGemini = (promptTokenCount, cachedContentTokenCount = 0) => ({
  raw: event({
    ...chunk([{ text: 'Done.' }], 'STOP'),
    usageMetadata: {
      promptTokenCount,
      cachedContentTokenCount,
      candidatesTokenCount: 600,
      thoughtsTokenCount: 400,
    },
  }),
});
const fromChat = (more?) => ({
  raw: sse(delta({ content: 'Done.' }, 'stop'), {
    choices: [],
    usage: {
      prompt_tokens: 10_000,
      completion_tokens: 1000,
      prompt_tokens_details: { cached_tokens: 5000 },
      ...more,
    },
  }),
});

async function statsAfterTurn(session) {
  await session.send('Go.');
  return shown(session, '/stats');
}

test("a conversation's cost and cached share are resumed with it, and a new one has none", async () => {
  const p = await makeProject();
  const session = p.session({ model: 'gemini-4-hydrogen' });
  p.reply(fromGemini(100_000, 80_000));
  // 20,000 at $1.50, 80,000 at $0.075, and 1,000 at $7.50.
  const wanted = /Cost +about \$0\.0435\n *Cache +served 80% of 100000/;
  expect(await statsAfterTurn(session)).toMatch(wanted);
  const { id } = session;
  await session.send('/clear');
  expect(await shown(session, '/stats')).not.toContain('Cost');
  await session.send(`/resume ${id}`);
  expect(await shown(session, '/stats')).toMatch(wanted);
});

test('a long request has its higher price, and an unknown price is not taken for nothing', async () => {
  const p = await makeProject();
  const session = p.session({ model: 'pro' });
  p.reply(fromGemini(250_000));
  expect(await statsAfterTurn(session)).toContain('about $1.02\n');
  await session.send('/model gemini-9');
  expect(await statsAfterTurn(session)).toContain('about $1.02, and unknown for 1 reply');
  expect(await statsAfterTurn(p.session({ model: 'gemini-9' }))).toMatch(/Cost +unknown/);
});

test("Claude's writes to the cache have their own price", async () => {
  const p = await makeProject();
  const id = 'claude-haiku-4-5-20251001';
  const v = await p.vendor('anthropic', { models: [{ id }] });
  const usage = {
    input_tokens: 1000,
    cache_creation_input_tokens: 8000,
    cache_read_input_tokens: 1000,
  };
  v.reply({
    raw: sse(
      { type: 'message_start', message: { usage } },
      { type: 'content_block_start', index: 0, content_block: { type: 'text', text: 'Done.' } },
      { type: 'message_delta', delta: { stop_reason: 'end_turn' }, usage: { output_tokens: 100 } },
    ),
  });
  expect(await statsAfterTurn(p.session({ model: `anthropic/${id}` }))).toMatch(
    /\$0\.0116\n.*10% of/,
  );
});

const LISTED = { prompt: '0.000002', completion: '0.00001', input_cache_read: '0.000001' };
test.each([
  ['what OpenRouter reports', LISTED, { cost: 0.5 }, undefined, 'about $0.5000'],
  [
    "OpenRouter's list, if it reports only its fee",
    LISTED,
    { cost: 0, is_byok: true },
    undefined,
    'about $0.0250',
  ],
  [
    'unknown for a model that only routes',
    { prompt: '-1', completion: '-1' },
    {},
    undefined,
    'unknown for',
  ],
  [
    'what a setting says, before all else',
    LISTED,
    { cost: 0.5 },
    { input: 1, output: 2 },
    'about $0.0120',
  ],
])('the cost is %s', async (_what, pricing, usage, price, wanted) => {
  const p = await makeProject(
    {},
    { settings: { geminiEmacs: { models: { 'openrouter/big': { price } } } } },
  );
  const v = await p.vendor('openrouter', {
    models: [{ id: 'big', context_length: 200_000, pricing }],
  });
  v.reply(fromChat(usage));
  expect(await statsAfterTurn(p.session({ model: v.model }))).toContain(wanted);
});

test('Ollama on this machine costs nothing', async () => {
  const p = await makeProject();
  const v = await p.vendor('ollama');
  expect(await statsAfterTurn(p.session({ model: v.model }))).toContain('about $0.00\n');
});

test('JSON output has the cost, or null', async () => {
  const p = await makeProject();
  p.reply(fromGemini(100_000, 80_000));
  const json = await p.run(['-m', 'gemini-4-hydrogen', '-o', 'json', '-p', 'Go.']);
  expect(JSON.parse(json.stdout).stats.models['gemini-4-hydrogen'].costUsd).toBe(0.0435);
  const lines = await p.run(['-m', 'gemini-9', '-o', 'stream-json', '-p', 'Go.']);
  expect(JSON.parse(lines.stdout.trim().split('\n').at(-1)).stats.cost_usd).toBeNull();
});
