// What the model services say of their models, and what they refuse, in their own words.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { EXIT } from '../base/errors.ts';
import { Models } from '../server/model/models.ts';
import { measureLongerSide } from '../server/model/wire/large-media.ts';
import { call, chunk, event } from './support/fake-gemini.ts';
import { fuzz, makeProject, shown } from './support/project.ts';
import { sse } from './support/vendors/shared.ts';

const error = (status, message, more?) => ({ status, body: { error: { message, ...more } } });

async function open(name, options?, files = { 'a.png': 'picture' }) {
  const p = await makeProject(files);
  const v = await p.vendor(name, options);
  return { p, v, session: p.session({ model: v.model }) };
}

function png(width, size = 40) {
  const bytes = Buffer.alloc(size);
  bytes.write('\x89PNG\r\n\x1a\n\0\0\0\rIHDR', 'latin1');
  bytes.writeUInt32BE(width, 16);
  bytes.writeUInt32BE(1, 20);
  return bytes;
}

describe('windows and abilities', () => {
  test.each([
    ['Mistral', { max_context_length: 262_144, capabilities: { vision: false } }, '262,144'],
    ['DeepSeek', { context_window: 1_048_576, input_modalities: ['text'] }, '1,048,576'],
  ])("%s's list gives the window, and says that a model is blind", async (_name, entry, size) => {
    const { v, session } = await open('openai', { models: [{ id: 'big', ...entry }] });
    expect(await shown(session, `/model ${v.model}`)).toContain(`Its context is ${size} tokens`);
    expect(await shown(session, 'See @a.png')).toContain('cannot read image/png');
    expect(v.requests).toHaveLength(1);
    expect(v.history()).not.toContain('image_url');
  });

  test("OpenAI's newest usual model is suggested, and its window is known by its name", async () => {
    const models = ['gpt-5.5', 'gpt-6.2-sol', 'gpt-6.3-astra'].map((id, created) => ({
      id,
      created,
    }));
    const { p, session } = await open('openai', { models });
    const env = { ...p.env, GEMINI_API_KEY: '' };
    const config = { env, commandEnv: env, settings: {}, project: p.workspace().project };
    const suggested = await new Models(config).suggest(() => false);
    expect(suggested.name).toBe('openai/gpt-6.2-sol');
    expect(await shown(session, '/model openai/gpt-6.2-sol')).toContain('1,050,000 tokens');
  });

  test('an assumed window grows to the size that an overflow names', async () => {
    const { v, session } = await open('openai', { describes: false });
    v.reply(error(400, "This model's maximum prompt length is 131072 but the request has more."));
    await expect(session.send('Go.')).rejects.toThrow('taken back');
    expect(await shown(session, '/stats')).toContain('of 131072 tokens');
  });

  test("Gemini's window is asked for only once it can matter, and then decides when to compress", async () => {
    const p = await makeProject();
    const session = p.session({ model: 'gemini-small' });
    await session.send('One.');
    expect((await session.loaded()).services.models.peek('gemini-small').isContextAssumed).toBe(
      true,
    );
    p.reply({
      raw: event({
        ...chunk([{ text: 'Two.' }], 'STOP'),
        usageMetadata: { promptTokenCount: 15_000 },
      }),
    });
    await session.send('Two.');
    expect(await shown(session, 'Three.')).toContain('Compressed');
  });

  test("/model asks for Gemini's window, unless a setting gives it", async () => {
    const p = await makeProject();
    expect(await shown(p.session(), '/model gemini-small')).toContain('is 20,000 tokens');
    const settings = { geminiEmacs: { models: { 'gemini-small': { contextTokens: 9000 } } } };
    expect(await shown(p.session({ settings }), '/model gemini-small')).toContain(
      'is 9,000 tokens',
    );
  });
});

test('Gemini 4 is offered, and each Gemini thinks at its own level unless one is set', async () => {
  const p = await makeProject();
  const session = p.session();
  expect(await shown(session, '/model')).toMatch(
    /is gemini-3.8-flash[^]*gemini-4-hydrogen[^]*gemini-4-carbon/,
  );
  for (const prompt of ['Go.', '/model gemini-4-hydrogen low', 'Go.']) await session.send(prompt);
  expect(p.requests.map((one) => [one.model, one.generationConfig.thinkingConfig])).toEqual([
    ['gemini-3.8-flash', { includeThoughts: true }],
    ['gemini-4-hydrogen', { includeThoughts: true, thinkingLevel: 'LOW' }],
  ]);
});

test('xhigh goes to a model that has it, and the others get their highest', async () => {
  const { p, v, session } = await open('anthropic');
  expect(await shown(session, '/model xhigh')).toContain('Thinking is high, since it has no xhigh');
  for (const prompt of ['Go.', '/model gemini-4-neon', 'Go.', '/model gemini-4-carbon', 'Go.'])
    await session.send(prompt);
  expect(v.requests[0].output_config).toEqual({ effort: 'high' });
  expect(p.requests.map((one) => one.generationConfig.thinkingConfig.thinkingLevel)).toEqual([
    'XHIGH',
    'HIGH',
  ]);
});

test("a key for several of Anthropic's workspaces is sent with the id, or the id is asked for", async () => {
  const { p, v } = await open('anthropic', { workspace: 'wrkspc_1' });
  const ask = (id) =>
    p.agent({ model: v.model, env: { ...p.env, ANTHROPIC_WORKSPACE_ID: id } }).send('Go.');
  await expect(ask('')).rejects.toMatchObject({
    message: expect.stringContaining('id in ANTHROPIC_WORKSPACE_ID'),
  });
  expect(await p.run(['doctor', '-m', v.model])).toMatchObject({
    code: EXIT.general,
    stdout: expect.stringMatching(/^error +model.*ANTHROPIC_WORKSPACE_ID/m),
  });
  expect((await ask('wrkspc_1')).text).toBe('Done.');
  await p.vendor('anthropic');
  expect((await ask(' ')).text).toBe('Done.');
});

describe('images', () => {
  test.each([
    'Failed to deserialize the JSON body: messages[1]: unknown variant `image_url`, expected `text`',
    'Image input is not enabled for this model',
  ])('are left out after "%s"', async (said) => {
    const { v, session } = await open('openai');
    v.reply(error(400, said));
    expect(await shown(session, 'See @a.png')).toContain('cannot read image/png');
    expect(v.history()).not.toContain('image_url');
  });

  const PLACE = 'messages.0.content.2.image.source.base64';
  test.each([
    ['has over 10 MB of base64', png(1, 8_000_000), []],
    ['is over 8,000 pixels wide', png(8001), []],
    [
      'a gateway finds too long',
      png(1, 900),
      [error(400, `${PLACE}: image exceeds 5 MB maximum: 1200 bytes > 1000 bytes`)],
    ],
    [
      'is too wide among many',
      png(2001),
      [
        error(
          400,
          `${PLACE}.data: At least one of the image dimensions exceed max allowed size for many-image requests: 2000 pixels`,
        ),
      ],
    ],
    [
      'makes the request too large',
      png(1, 900),
      [error(413, 'Request exceeds the maximum size', { type: 'request_too_large' })],
    ],
  ])(
    'one that %s becomes a note for Claude, and the others stay',
    async (_what, bytes, refusals) => {
      const small = png(2, 60);
      const { v, session } = await open('anthropic', {}, { 'a.png': small, 'b.png': bytes });
      v.reply(...refusals);
      expect(await shown(session, 'See @a.png and @b.png')).toContain('is too large for');
      await session.send('More.');
      expect(v.requests).toHaveLength(refusals.length + 2);
      expect(v.history()).toContain('since it is too large');
      expect(v.history().match(/(?<="data":")[^"]+/g)).toEqual([small.toString('base64')]);
    },
  );

  const STARTS = [
    'GIF89a\x01\0\x2c\x01',
    'RIFF....WEBPVP8X........\x2b\x01\0\0\0\0',
    'RIFF....WEBPVP8 ..........\x01\0\x2c\x01',
    'RIFF....WEBPVP8L....\x2f\x2b\x01\0\0',
    '\xff\xd8\xff\xe0\0\x04..\xff\xc2\0\x11\x08\x01\x2c\0\x01',
  ];
  const measure = (text) => measureLongerSide({ mimeType: 'image/png', data: btoa(text) });

  test('their size is read in each format, and a damaged one gives some number', () => {
    expect(STARTS.map((start) => measure(start.padEnd(40, '\0')))).toEqual(STARTS.map(() => 300));
    fc.assert(
      fc.property(
        fc.constantFrom(...STARTS),
        fc.nat(30),
        fc.uint8Array({ maxLength: 40 }),
        (start, length, rest) =>
          measure(start.slice(0, length) + String.fromCharCode(...rest)) >= 0,
      ),
      fuzz(500),
    );
  });
});

test.each([
  [400, "This model's maximum prompt length is 131072 but the request contains 537812 tokens."],
  [400, "The input (140000 tokens) is longer than the model's context length (131072 tokens)."],
  [400, 'Your request exceeded model token limit: 131072'],
  [400, 'invalid params, context window exceeds limit'],
  [400, 'prompt too long; exceeded max context length by 100 tokens'],
  [400, 'Range of input length should be [1, 129024]'],
  [400, 'Input is too long for requested model.'],
  [400, 'litellm.BadRequestError: Context Window exceeded for given call'],
  [400, 'Input length 140000 exceeds the maximum allowed input length of 131072 tokens.'],
  [413, 'request_too_large'],
])('after %i "%s", the history is compressed and sent again', async (status, said) => {
  const { v, session } = await open('openai');
  for (const prompt of ['One.', 'Two.']) await session.send(prompt);
  v.reply(error(status, said), 'In short.');
  expect((await session.send('Three.')).text).toBe('Done.');
  expect(v.history()).toContain('In short.');
});

describe("Claude's refusal", () => {
  const stop_details = {
    type: 'refusal',
    category: 'cyber',
    explanation: 'It looks like malware.',
  };
  const refusal = {
    raw: sse(
      { type: 'content_block_start', index: 0, content_block: { type: 'text', text: 'Half' } },
      { type: 'message_delta', delta: { stop_reason: 'refusal', stop_details } },
    ),
  };

  test('is shown with its reason, and another Claude goes on with the turn', async () => {
    const { p, v } = await open('anthropic', { models: [{ id: 'big' }, { id: 'other' }] });
    v.reply(call('list_directory', { dir_path: '.' }), refusal);
    const asked = [];
    const offer = ({ question }) => asked.push(question) && { choice: 'once' };
    expect((await p.session({ model: v.model, offer }).send('Go.')).text).toBe('Done.');
    expect(asked).toEqual([
      'anthropic/big: It refused to answer. The reason: cyber: It looks like malware. Go on with anthropic/other?',
    ]);
    expect(v.requests[2].messages).toEqual(v.requests[1].messages);
  });

  test('ends the turn if nobody can be asked, and later turns lack what was refused', async () => {
    const { v, session } = await open('anthropic');
    v.reply(refusal);
    await expect(session.send('Suspect.')).rejects.toThrow('cyber: It looks like malware. Another');
    await session.send('Go.');
    expect(v.history()).not.toContain('Suspect.');
  });
});
