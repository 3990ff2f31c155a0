import { symlinkSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { EXIT } from '../base/errors.ts';
import { isPrivate } from '../server/net/address.ts';
import { readWithImports, replaceImports } from '../server/prompt/imports.ts';
import { call, chunk, event } from './support/fake-gemini.ts';
import { serve } from './support/http.ts';
import { fuzz, makeProject, SAVED_AS, shown } from './support/project.ts';

describe('context files', () => {
  test("load from the user's down to the working folder's, and a subfolder's when a tool goes there", async () => {
    const p = await makeProject(
      {
        '~/.gemini/GEMINI.md': 'USER',
        '~/.gemini/tmp/id/memory/MEMORY.md': 'PRIVATE',
        '../GEMINI.md': 'ABOVE',
        'gemini.md': 'ROOT',
        'app/AGENTS.md': 'APP',
        'app/sub/GEMINI.md': 'SUB',
        'app/sub/a': 'text',
        '../lib/GEMINI.md': 'LIB',
      },
      {
        settings: {
          context: {
            fileName: 'AGENTS.md',
            includeDirectories: ['../../lib'],
            loadMemoryFromIncludeDirectories: true,
          },
        },
      },
    );
    p.write('~/.gemini/projects.json', { projects: { [p.path('app')]: 'id' } });
    const use = p.tools({ cwd: p.path('app') });
    expect(await use('read_file', { file_path: 'sub/a' })).toMatch(
      /^text\n\n<instructions.*\nSUB\n/,
    );
    expect(await use('read_file', { file_path: 'sub/a' })).toBe('text');
    expect(await use('read_file', { file_path: '../../lib/GEMINI.md' })).toBe('LIB');
    await p.session({ cwd: p.path('app') }).send('read_file sub/a Explain.');
    expect(p.told()).toContain('\nSUB\n');
    expect(p.system().match(/^[A-Z]+$/gm)).toEqual(['USER', 'PRIVATE', 'ROOT', 'APP', 'LIB']);
  });

  test('a CLAUDE.md that is imported and also named loads once, and one that is neither is pointed out', async () => {
    const p = await makeProject({
      'GEMINI.md': '@CLAUDE.md',
      'CLAUDE.md': 'RULE',
      'AGENTS.md': 'OTHER',
    });
    for (const fileName of [['CLAUDE.md'], ['GEMINI.md', 'CLAUDE.md']]) {
      const text = await shown(p.session({ settings: { context: { fileName } } }), '/memory show');
      expect(text.match(/RULE/g)).toEqual(['RULE']);
      expect(text.match(/\S+ is not loaded/g)).toEqual([`${p.path('AGENTS.md')} is not loaded`]);
    }
  });

  test('imports are checked for depth, cycles and boundaries, and what is not one stays as written', async () => {
    const untouched =
      '@acme/ui me@a.md `@a.md` ``x ` @a.md`` @https://example.com/a.md\n```\n@a.md\n```\n~~~md\n@a.md\n~~~';
    const chain = Object.fromEntries(
      [1, 2, 3, 4, 5, 6].map((n) => [`deep/${n}.md`, `DEPTH${n} @${n + 1}.md`]),
    );
    const p = await makeProject({
      'GEMINI.md': `${untouched}\nSee @./b.md, @deep/1.md @../secret @link @./none.md`,
      'a.md': 'NEVER',
      'b.md': 'B @GEMINI.md',
      '../secret': 'NEVER',
      ...chain,
    });
    symlinkSync('../secret', p.path('link'));
    const warnings = [];
    const text = readWithImports(p.path('GEMINI.md'), new Map(), false, (warning) =>
      warnings.push(warning),
    );
    expect(text.startsWith(untouched)).toBe(true);
    expect(text.match(/NEVER|DEPTH[56]/g)).toEqual(['DEPTH5']);
    expect(text).toContain('B @GEMINI.md <!-- already included -->');
    expect(warnings.map((warning) => /because (\w+ \w+ \w+)/.exec(warning)[1])).toEqual([
      'imports go only',
      'it is outside',
      'it is outside',
      'there is no',
    ]);
  });

  test('looking for imports changes nothing else, and finds none in a fence', () => {
    const text = fc
      .array(fc.constantFrom('@a', '@./b', ' ', '\n', '\n\n', '`', '``', '```', '~~~', 'x'))
      .map((all) => all.join(''));
    fc.assert(
      fc.property(text, (markdown) => {
        expect(replaceImports(markdown, (path) => `@${path}`)).toBe(markdown);
        const fenced = `${'`'.repeat(99)}\n${markdown}\n`;
        expect(replaceImports(fenced, () => 'FOUND')).toBe(fenced);
      }),
      fuzz(1000),
    );
  });

  test('save_memory asks first, and keeps the rest of the file as it is', async () => {
    const before = '# Me\n\n## Gemini Added Memories\n- old\n\n## After\n';
    const p = await makeProject({ '~/.gemini/GEMINI.md': SAVED_AS['UTF-16LE'](before) });
    expect(await p.tools()('save_memory', { fact: 'no' })).toContain('nobody to ask');
    const use = p.tools({ approve: () => true });
    await use('save_memory', { fact: 'likes\n$& tea' });
    await use.session.send('/memory add and cake');
    expect(p.read('~/.gemini/GEMINI.md', null)).toEqual(
      SAVED_AS['UTF-16LE'](before.replace('- old', () => '- old\n- likes $& tea\n- and cake')),
    );
    p.write('GEMINI.md', 'NEW');
    for (const prompt of ['/memory refresh', 'Go.']) await use.session.send(prompt);
    expect(p.system()).toMatch(/and cake[^]*NEW/);
  });

  test('the system prompt can be exported and replaced, and speaks of git and sandboxes only where they apply', async () => {
    const p = await makeProject({ '../plain/a': '' });
    await p.run(['-p', 'x'], { env: { GEMINI_WRITE_SYSTEM_MD: '~/own.md' } });
    expect(p.read('~/own.md').startsWith(p.system())).toBe(true);
    expect(p.system().match(/git repository|sandbox/g)).toEqual(['git repository']);
    await p.run(['-p', 'x', '-s'], { cwd: p.path('../plain') });
    expect(p.system().match(/git repository|sandbox/g)).toEqual(['sandbox']);
    expect((await p.run(['-p', 'x'], { env: { GEMINI_SYSTEM_MD: 'true' } })).code).toBe(
      EXIT.config,
    );
    p.write('.gemini/system.md', 'Use ${glob_ToolName}. ${HOME}\n${AvailableTools}');
    await p.run(['-p', 'x'], { env: { GEMINI_SYSTEM_MD: 'true' } });
    expect(p.system()).toMatch(/^Use glob\. \$\{HOME\}\n- read_file\n/);
  });
});

test('a skill is only described until it is activated, and the nearest of a name wins', async () => {
  const skill = (name, body) =>
    `---\nname: ${name}\ndescription: >\n  About\n  ${name}.\n---\n${body}\n`;
  const p = await makeProject(
    {
      '~/.gemini/skills/a/SKILL.md': skill('a', 'OLD'),
      '~/.agents/skills/a/skill.md': skill('a', 'BODY'),
      '~/.agents/skills/a/notes.txt': 'notes',
      '.gemini/skills/off/SKILL.md': skill('off', ''),
      '.agents/skills/bad/SKILL.md': 'No front matter',
    },
    { settings: { skills: { disabled: ['off'] } } },
  );
  const use = p.tools();
  expect(await shown(use.session, '/skills')).toMatch(
    /^\S+bad\/SKILL.md:1: expected a name.*\na +About a\.$/,
  );
  expect(await use('activate_skill', { name: 'a' })).toMatch(/BODY[^]*notes.txt/);
  expect(p.system().includes('- a: About a.')).toBe(true);
  expect(p.system().includes('BODY')).toBe(false);
  expect(await use('read_file', { file_path: p.path('~/.agents/skills/a/notes.txt') })).toBe(
    'notes',
  );
});

describe('the web', () => {
  test('a search gives its sources, cited at byte offsets', async () => {
    const p = await makeProject();
    const reply = chunk([{ text: 'Café. Thé.' }], 'STOP');
    reply.candidates[0].groundingMetadata = {
      groundingChunks: [{ web: { uri: 'https://example.com', title: 'Drinks' } }],
      groundingSupports: [{ segment: { endIndex: 6 }, groundingChunkIndices: [0] }],
    };
    p.reply(call('google_web_search', { query: 'drinks' }), { raw: event(reply) });
    expect((await p.agent().send('Go.')).text).toBe('Done.');
    expect(p.requests[1].tools).toEqual([{ googleSearch: {} }]);
    expect(p.results()).toEqual([
      { output: 'Café.[1] Thé.\n\nSources:\n[1] Drinks (https://example.com)' },
    ]);
  });

  test('a fetch asks first, and refuses private addresses, also after a redirect', async () => {
    let intrusions = 0;
    const inner = await serve(() => ++intrusions);
    // A proxy on loopback stands in for the public page, so nothing leaves this machine.
    const http_proxy = await serve(({ url, response }) =>
      url.pathname === '/page'
        ? response
            .setHeader('content-type', 'text/html; charset=iso-8859-1')
            .end(Buffer.from('<script>x</script><p>caf\xe9</p>', 'latin1'))
        : response.writeHead(302, { location: url.pathname === '/moved' ? '/page' : inner }).end(),
    );
    const p = await makeProject({}, { env: { http_proxy } });
    expect(await p.tools()('web_fetch', { prompt: 'http://203.0.113.7/page' })).toContain(
      'nobody to ask',
    );
    const use = p.tools({ approvalMode: 'auto_edit' });
    expect(await use('web_fetch', { prompt: 'Read (http://203.0.113.7/moved).' })).toBe(
      '--- http://203.0.113.7/moved ---\ncafé',
    );
    for (const prompt of [
      'http://203.0.113.7/trap',
      inner,
      ...['localhost', '2130706433', '[::ffff:127.0.0.1]'].map((host) =>
        inner.replace('127.0.0.1', host),
      ),
    ]) {
      expect(await use('web_fetch', { prompt })).toContain('is a private address');
    }
    expect(intrusions).toBe(0);
  });

  test('long pages share the room of one read', async () => {
    const http_proxy = await serve(({ response }) =>
      response.setHeader('content-type', 'text/plain').end('x'.repeat(70_000)),
    );
    const p = await makeProject({}, { env: { http_proxy } });
    const prompt = ['a', 'b', 'c'].map((name) => `http://203.0.113.7/${name}`).join(' ');
    expect(await p.tools({ approvalMode: 'auto_edit' })('web_fetch', { prompt })).toContain(
      '[… 3334 characters left out …]',
    );
  });

  test('private ranges are known', () => {
    const addresses = [
      '10.1.2.3',
      '172.31.0.1',
      '192.168.0.1',
      '169.254.0.1',
      '0.0.0.0',
      '::1',
      'fd00::1',
      'fe80::1',
      '172.32.0.1',
      '2001:db8::1',
    ];
    expect(addresses.filter((address) => !isPrivate(address))).toEqual([
      '172.32.0.1',
      '2001:db8::1',
    ]);
  });
});
