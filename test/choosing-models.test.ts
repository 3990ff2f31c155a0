import { describe, expect, test } from 'vitest';
import { EXIT } from '../base/errors.ts';
import { findEndpoint } from '../server/config/endpoints.ts';
import { findCredentials } from '../server/model/gemini/credentials.ts';
import { call, chunk, event, failure, KEY } from './support/fake-gemini.ts';
import { freePort } from './support/http.ts';
import { makeProject, shown } from './support/project.ts';

const DAILY = failure(429, 'Quota.', [{ violations: [{ quotaId: 'RequestsPerDayPerProject' }] }]);
const NO_KEY = { GEMINI_API_KEY: '' };

describe('endpoints', () => {
  test.each([
    ['ollama', 'OLLAMA_HOST', '', 'http://127.0.0.1:11434/'],
    ['ollama', 'OLLAMA_HOST', '0.0.0.0', 'http://127.0.0.1:11434/'],
    ['ollama', 'OLLAMA_HOST', ':8000', 'http://127.0.0.1:8000/'],
    ['ollama', 'OLLAMA_HOST', '[::1]', 'http://[::1]:11434/'],
    ['ollama', 'OLLAMA_HOST', 'https://example.com/a/v1/', 'https://example.com/a/'],
    ['openai', 'OPENAI_BASE_URL', ' http://localhost:8080 ', 'http://localhost:8080/v1/'],
    ['anthropic', 'ANTHROPIC_BASE_URL', 'https://example.com/v1', 'https://example.com/'],
  ])('%s: %s=%s is %s', (name, variable, value, url) => {
    expect(findEndpoint(name, { settings: {}, commandEnv: { [variable]: value } }).url.href).toBe(
      url,
    );
  });

  test('one in the settings has its own key and size, and only where the folder is trusted', async () => {
    const p = await makeProject(
      {},
      { trusted: false, env: { GOOGLE_GEMINI_BASE_URL: '', ...NO_KEY } },
    );
    const v = await p.vendor('openai');
    const endpoints = {
      work: { protocol: 'openai', url: v.url, keyVariable: 'WORK', headers: { 'X-Team': 'a' } },
    };
    p.write('.gemini/settings.json', {
      geminiEmacs: { endpoints, models: { 'work/big': { contextTokens: 9000 } } },
    });
    const run = (...more) => p.run(['-m', 'work/big', ...more], { env: { WORK: v.key } });
    expect(await run('-p', 'Go.')).toMatchObject({
      code: EXIT.input,
      stderr: expect.stringContaining('names no endpoint'),
    });
    expect((await run('--skip-trust', '-p', '/stats')).stdout).toContain('of 9000 tokens');
    expect((await run('--skip-trust', '-p', 'Go.')).stdout).toBe('Done.\n');
    expect(v.requests.map(({ headers }) => headers['x-team'])).toEqual(['a']);
  });

  test("a key does not follow its endpoint's name, or a project's .env, to another host", async () => {
    const p = await makeProject();
    const other = await p.vendor('openai');
    const v = await p.vendor('openai');
    p.write('.env', `OPENAI_BASE_URL=${other.url}\nGEMINI_API_KEY=${KEY}\n`);
    p.write('~/.gemini/.env', `OPENAI_BASE_URL=${v.url}\n`);
    delete p.env.OPENAI_BASE_URL;
    await p.run(['-m', v.model, '-p', 'Go.']);
    expect(v.requests).toHaveLength(1);
    const at = (url, more) => ({
      geminiEmacs: { endpoints: { openai: { protocol: 'openai', url, ...more } } },
    });
    p.write('~/.gemini/settings.json', at(v.url, { keyVariable: 'OPENAI_API_KEY' }));
    p.write('.gemini/settings.json', at(other.url));
    expect((await p.run(['-m', v.model, '-p', 'Go.'])).stderr).toContain(
      'There is no key for openai',
    );
    expect(other.requests).toEqual([]);
  });

  test('a slip in a name takes no conversation to Google', async () => {
    const p = await makeProject();
    const v = await p.vendor('ollama');
    const session = p.session({ model: v.model });
    await session.send('Private.');
    await expect(session.send('/model big')).rejects.toThrow('names no endpoint');
    expect((await p.run(['-r', 'latest', '-m', 'olama/big', '-p', 'Go.'])).code).toBe(EXIT.input);
    const env = { GOOGLE_GEMINI_BASE_URL: '', ...NO_KEY };
    expect((await p.run(['-m', 'qwen3:8b', '-p', 'Go.'], { env })).code).toBe(EXIT.input);
    expect(p.requests).toEqual([]);
  });

  test('no command gets a key, even from an rc file, and no error shows one', async () => {
    const p = await makeProject({ '~/.bashrc': 'export ANTHROPIC_API_KEY=key-of-rc KEPT=yes\n' });
    const v = await p.vendor('openai');
    const printed = await p.tools({ approvalMode: 'yolo' }).sh('env');
    expect(printed).toContain('KEPT=yes');
    expect(printed).not.toContain('key-of-');
    const { stderr, code } = await p.run(['-m', v.model, '-p', 'Go.'], {
      env: { OPENAI_API_KEY: 'a-wrong-key' },
    });
    expect(stderr).toContain('Bearer [the key]. Check the key in OPENAI_API_KEY');
    expect(code).toBe(EXIT.auth);
  });

  test.each([
    [{ security: { auth: { enforcedType: 'gemini-api-key' } } }, 'security.auth.enforcedType'],
    [{ geminiEmacs: { allowedEndpoints: ['gemini'] } }, 'geminiEmacs.allowedEndpoints'],
  ])('an administrator can rule them out', async (system, setting) => {
    const p = await makeProject(
      { '../etc/settings.json': system },
      { settings: { geminiEmacs: { allowedEndpoints: ['gemini', 'ollama'] } } },
    );
    const v = await p.vendor('ollama');
    expect(await p.run(['-m', v.model, '-p', 'Go.'])).toMatchObject({
      code: EXIT.auth,
      stderr: `ollama/big is ruled out by ${setting}.\n`,
    });
    expect(await shown(p.session(), '/model')).not.toContain('ollama');
  });

  test('Ollama is asked for a context that fits in memory, unless the user wants more', async () => {
    const p = await makeProject();
    const v = await p.vendor('ollama', { context: 262_144 });
    await p.agent({ model: v.model }).send('Go.');
    const settings = {
      geminiEmacs: { model: v.model, models: { [v.model]: { contextTokens: 100_000 } } },
    };
    await p.agent({ settings }).send('Go.');
    expect(v.requests.map(({ options }) => options.num_ctx)).toEqual([32_768, 100_000]);
  });

  test("a missing model's name is not taken for a setting that was refused", async () => {
    const p = await makeProject({}, { settings: { geminiEmacs: { thinking: 'low' } } });
    await p.vendor('ollama');
    const session = p.session({ model: 'ollama/other-thinking' });
    await expect(session.send('Go.')).rejects.toThrow(/`ollama pull other-thinking`\.$/);
    expect(session.stats.models.get('ollama/other-thinking').requests).toBe(1);
  });

  test('a turn and the doctor say to start the server, pull the model, or choose one with tools', async () => {
    const p = await makeProject();
    await p.vendor('ollama');
    for (const [model, env, advice] of [
      ['ollama/big', { OLLAMA_HOST: `:${await freePort()}` }, '`ollama serve`'],
      ['ollama/other', {}, '`ollama pull other`'],
      ['ollama/plain', {}, /Choose (one|a model) that can/],
    ]) {
      expect((await p.run(['-m', model, '-p', 'Go.'], { env })).stderr).toMatch(advice);
      expect((await p.run(['doctor', '-m', model], { env })).stdout).toMatch(advice);
    }
    await p.vendor('openai');
    expect((await p.run(['doctor', '-m', 'openai/typo'])).stdout).toMatch(
      /^warning.*lists no model typo/m,
    );
    expect((await p.run(['doctor', '-m', 'ollama/big'])).stdout).toMatch(
      /^ok +model +ollama\/big, served on this machine/m,
    );
  });
});

describe('offers', () => {
  test('without a Gemini key, a running Ollama is offered, and can be kept', async () => {
    const p = await makeProject({}, { env: NO_KEY });
    const v = await p.vendor('ollama');
    expect(await p.run(['-p', 'Go.'])).toMatchObject({
      code: EXIT.auth,
      stderr: expect.stringContaining('-m ollama/big would work'),
    });
    const shell = p.start(['-i', 'Go.']);
    await shell.sees('There is no Gemini key. Go on with ollama/big?');
    expect(v.requests).toEqual([]);
    shell.type('+');
    await shell.sees('Done.');
    expect((await p.run(['-p', 'Go.'])).stdout).toBe('Done.\n');
  });

  test('at a daily limit the turn goes on with the next model that has not met one', async () => {
    const p = await makeProject();
    const v = await p.vendor('anthropic');
    p.reply(call('list_directory', { dir_path: '.' }), DAILY, DAILY, DAILY);
    const asked = [];
    const offer = ({ question }) => asked.push(question) && { choice: 'once' };
    const session = p.session({ offer });
    expect((await session.send('Go.')).text).toBe('Done.');
    expect(asked).toEqual([
      'gemini-3.8-flash: The daily quota is used up. Go on with gemini-3.5-flash-lite?',
      'gemini-3.5-flash-lite: The daily quota is used up. Go on with gemini-4-hydrogen?',
      'gemini-4-hydrogen: The daily quota is used up. Go on with anthropic/big?',
    ]);
    expect(v.history()).toContain('No entries.');
    expect(session.model).toBe(v.model);
  });

  test('a program that approves everything is not moved to another vendor', async () => {
    const p = await makeProject();
    await p.vendor('ollama');
    p.reply(DAILY);
    await expect(p.agent({ approve: () => true }).send('Go.')).rejects.toThrow('daily quota');
  });
});

describe('Gemini', () => {
  test.each([
    ['Your prepayment credits are depleted.', 1, 'The credit'],
    [
      'Quota exceeded, limit: 0, model: pro. Please retry in 5s.',
      1,
      'This key cannot use this model',
    ],
    ['Resource has been exhausted (e.g. check quota).', 2, 'A limit is used up'],
  ])('"%s" is not waited for', async (said, requests, message) => {
    const p = await makeProject();
    p.reply(...Array(10).fill(failure(429, said)));
    await expect(p.agent().send('Go.')).rejects.toThrow(message);
    expect(p.requests).toHaveLength(requests);
  });

  test('a key that may not search costs one request, and the tool is taken away', async () => {
    const p = await makeProject();
    p.reply(
      call('google_web_search', { query: 'x' }),
      failure(429, 'You exceeded your current quota.'),
    );
    await p.agent().send('Go.');
    expect(p.requests).toHaveLength(3);
    expect(p.results()[0].error).toContain('This key may not search');
    expect(p.offered()).not.toContain('google_web_search');
  });

  test("a search's sources are gathered from all chunks, and its suggestions shown", async () => {
    const p = await makeProject();
    const grounded = (text, finish, groundingMetadata) =>
      event({ candidates: [{ ...chunk([{ text }], finish).candidates[0], groundingMetadata }] });
    const source = (title) => ({ groundingChunks: [{ web: { title, uri: 'u' } }] });
    const renderedContent =
      '<style></style><a class="chip" href="https://example.com/?a&amp;b">tea &amp; cake</a>';
    p.reply(call('google_web_search', { query: 'x' }), {
      raw:
        grounded('One.', undefined, source('A')) +
        grounded('Two.', 'STOP', { ...source('B'), searchEntryPoint: { renderedContent } }),
    });
    expect(await shown(p.session(), 'Go.')).toBe(
      'Google Search suggests:\ntea & cake: https://example.com/?a&b',
    );
    expect(p.results()[0].output).toContain('[1] A (u)\n[2] B (u)');
  });

  test('its thinking can be set, but not turned off', async () => {
    const p = await makeProject();
    const session = p.session();
    expect(await shown(session, '/model pro off')).toContain(
      'Thinking is low, since it has no off',
    );
    await session.send('Go.');
    expect(p.requests[0].generationConfig.thinkingConfig.thinkingLevel).toBe('LOW');
    expect(await shown(session, '/model gemma-4-31b-it')).toContain(
      '256,000 tokens. Its thinking cannot be set',
    );
  });

  test("Vertex AI's eu has a host of its own, with a key too", () => {
    const env = {
      GOOGLE_GENAI_USE_VERTEXAI: 'true',
      GOOGLE_API_KEY: KEY,
      GOOGLE_CLOUD_LOCATION: 'eu',
    };
    expect(findCredentials(env).baseUrl).toBe('https://aiplatform.eu.rep.googleapis.com');
  });
});
