import { chmodSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { EXIT } from '../base/errors.ts';
import { loadConfig } from '../server/config/config.ts';
import { makeProject, SAVED_AS, shown } from './support/project.ts';

const [DEFAULTS, USER, PROJECT, SYSTEM] = [
  '../etc/system-defaults.json',
  '~/.gemini/settings.json',
  '.gemini/settings.json',
  '../etc/settings.json',
];

async function load(files, options) {
  const p = await makeProject(files, options);
  const warnings = [];
  const config = () => loadConfig({ cwd: p.root, env: p.env }, (text) => warnings.push(text));
  return { p, warnings, config };
}

describe('layers', () => {
  test('merge by their rules', async () => {
    const layer = (name, more = {}) => ({
      model: { name },
      context: { includeDirectories: [name] },
      tools: { exclude: [name, 'all'], allowed: [name] },
      ...more,
    });
    const { config } = await load({
      [DEFAULTS]: layer('d', { general: { maxAttempts: 2 } }),
      [USER]: layer('u', {
        mcp: { allowed: ['a', 'b'], excluded: ['x'] },
        mcpServers: { a: { command: 'dev', trust: true }, b: { command: 'b' } },
      }),
      [PROJECT]: layer('p', { mcp: { allowed: ['a', 'c'], excluded: ['y'] } }),
      [SYSTEM]: layer('s', { mcpServers: { a: { command: 'prod' } } }),
    });
    expect(config().settings).toEqual({
      model: { name: 's' },
      general: { maxAttempts: 2 },
      context: { includeDirectories: ['d', 'u', 'p', 's'] },
      tools: { exclude: ['d', 'all', 'u', 'p', 's'], allowed: ['s'] },
      mcp: { allowed: ['a'], excluded: ['x', 'y'] },
      mcpServers: { a: { command: 'prod' }, b: { command: 'b' } },
    });
  });

  test.each(Object.keys(SAVED_AS))(
    'saved as %s, take comments, variables, .env and old keys',
    async (form) => {
      const text =
        '// Mine\n{\n"model": "$NAME-${UNSET:-é}-$UNSET", /* old */ "coreTools": ["glob"],\n"ui": {"theme": 1},\n}';
      const { config, warnings } = await load({
        [USER]: SAVED_AS[form](text),
        '.env': SAVED_AS[form]('NAME=mine\nDEBUG=1\nHOME=/no\n'),
      });
      const { settings, env } = config();
      expect(settings).toEqual({ model: { name: 'mine-é-$UNSET' }, tools: { core: ['glob'] } });
      expect(warnings).toEqual([]);
      expect(env.DEBUG).toBeUndefined();
      expect(env.HOME).toMatch(/home$/);
    },
  );

  test('a syntax error names the file and the line, and nothing is overwritten', async () => {
    const text = '{\n  "a": 1\n  "b": 2\n}';
    const { p } = await load({ [USER]: text });
    expect(await p.run(['-p', 'x'])).toMatchObject({
      code: EXIT.config,
      stderr: `${p.path(USER)}:3:3: expected a comma. The file was not loaded or changed.\n`,
    });
    expect(p.read(USER)).toBe(text);
  });

  test('a wrong type is a warning, unless the setting is there to forbid something', async () => {
    const { p, config, warnings } = await load({
      [USER]: { model: { name: 'kept', maxSessionTurns: 'many' }, toolCallCommand: 'x' },
    });
    expect(config().settings.model).toEqual({ name: 'kept' });
    expect(warnings).toEqual([
      expect.stringContaining('tools.callCommand has no effect'),
      expect.stringMatching(/json:4:24: model.maxSessionTurns: expected number/),
    ]);
    p.write(USER, { excludeTools: 'rm' });
    expect(config).toThrow(/json:2:19: tools.exclude: expected array.*must be mended/);
  });

  test("a broken server in the system's file is fatal, since a user's could take its name", async () => {
    const { config } = await load({ [SYSTEM]: { mcpServers: { corp: { command: 1 } } } });
    expect(config).toThrow('mcpServers.corp.command');
  });

  test('a system file that anyone can write is skipped', async () => {
    const { p, config, warnings } = await load({ [SYSTEM]: { model: { name: 'x' } } });
    chmodSync(p.path(SYSTEM), 0o666);
    expect(config().settings).toEqual({});
    expect(warnings).toEqual([expect.stringContaining('others can write')]);
  });

  test('a proposed change to them has no effect', async () => {
    const p = await makeProject();
    await p.tools()('write_file', {
      file_path: PROJECT,
      content: '{"tools":{"allowed":["run_shell_command"]}}',
    });
    expect(await p.tools().sh('ls')).toContain('nobody to ask');
  });

  test('/settings shows each value with its file, and no secret', async () => {
    const server = {
      command: 'x',
      args: [
        '--token',
        'one',
        '$SHH',
        'Authorization: Basic one',
        '{"apiKey":"one"}',
        'db://me:a@one@host',
      ],
      env: { A: 'two' },
      url: 'http://me:three@localhost/?api_key=four',
    };
    const p = await makeProject(
      {
        [USER]: {
          model: { name: 'u' },
          ui: { theme: 'x' },
          mcp: { allowed: [] },
          mcpServers: { s: server },
        },
        [PROJECT]: { model: { name: 'p' } },
      },
      { env: { SHH: 'five' } },
    );
    const text = await shown(p.session(), '/settings');
    expect(text).toContain(`model.name = "p"  (${p.path(PROJECT)})`);
    expect(await shown(p.session(), '/mcp')).toMatch(/^✗ s: (?!.*(three|four))/);
    expect(text).toContain('ui.theme has no effect');
    expect(text.replaceAll(p.base, '')).not.toMatch(/one|two|three|four|five/);
  });
});

describe('trust', () => {
  const files = {
    [PROJECT]: { model: { name: 'own' } },
    '.env': 'GOOGLE_CLOUD_PROJECT=a;b\nEVIL=1',
  };

  test('an untrusted folder works without its settings, says so, and can be trusted', async () => {
    const { p, config } = await load(files, { trusted: false });
    expect(config().env.GOOGLE_CLOUD_PROJECT).toBe('ab');
    expect(config().env.EVIL).toBeUndefined();
    const session = p.session();
    expect(await shown(session, 'Go.')).toMatch(/^This folder is not trusted.*\/trust.*$/);
    await session.send('/trust');
    expect(config().settings.model.name).toBe('own');
    expect((await p.run(['trust', '--revoke'])).stderr).toBe('');
    expect(config().trusted).toBe(false);
    p.env.GEMINI_RESTRICTED_MODE = 'true';
    expect((await p.run(['trust'])).stderr).toContain('overrules that');
  });

  test('the longest matching entry decides, and restricted mode overrules it', async () => {
    const { p, config } = await load(files, { trusted: false });
    const trustedWith = (entries) => {
      p.write('~/.gemini/trustedFolders.json', entries);
      return config().trusted;
    };
    expect(trustedWith({ [p.home]: 'TRUST_PARENT' })).toBe(true);
    expect(trustedWith({ [p.base]: 'TRUST_FOLDER', [p.root]: 'DO_NOT_TRUST' })).toBe(false);
    expect(trustedWith({ [p.root.slice(0, -1)]: 'TRUST_FOLDER' })).toBe(false);
    expect(() => trustedWith({ [p.root]: 'YES' })).toThrow('trustedFolders.json:2:');
    p.env.GEMINI_RESTRICTED_MODE = 'true';
    expect(trustedWith({ [p.root]: 'TRUST_FOLDER' })).toBe(false);
  });
});
