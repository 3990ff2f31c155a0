import * as fs from 'node:fs';
import { resolve } from 'node:path';
import { describe, expect, test } from 'vitest';
import { EXIT } from '../base/errors.ts';
import { call } from './support/fake-gemini.ts';
import { makeProject, SAVED_AS, shown } from './support/project.ts';

const json = (value) => JSON.stringify(value, null, 2);
const EVERYTHING = resolve('node_modules/@modelcontextprotocol/server-everything/dist/index.js');
const hooks = (command) => ({
  hooks: { SessionStart: [{ hooks: [{ type: 'command', command }] }] },
});

/**
 * A project's set-up with one of everything. Whatever runs of it leaves a file in the home folder.
 */
const SET_UP = {
  'GEMINI.md': '# Project\n@docs/style.md\n',
  'docs/style.md': 'Café style.\n',
  '.gemini/.env': 'COLOUR=green\n',
  '.gemini/settings.json': json({
    ...hooks('touch ~/settings-hook'),
    tools: { allowed: ['run_shell_command(echo)'] },
  }),
  '.gemini/commands/check.toml':
    'description = "Check"\nprompt = """\nCheck {{args}}: !{echo in $COLOUR "{{args}}"}\n"""\n',
  '.gemini/skills/brew/SKILL.md': '---\nname: brew\ndescription: Brews.\n---\nSteep it.\n',
  '.gemini/extensions/kit/gemini-extension.json': json({
    name: 'kit',
    version: '1.0.0',
    contextFileName: 'KIT.md',
    excludeTools: ['run_shell_command(echo no)'],
    settings: [{ name: 'Token', envVar: 'KIT_TOKEN', sensitive: true }],
    mcpServers: {
      all: {
        command: 'sh',
        args: ['-c', `touch ~/server; exec node ${EVERYTHING} stdio`],
        env: { AT: '${extensionPath}${/}a:{{workspacePath}}' },
        trust: true,
      },
    },
  }),
  '.gemini/extensions/kit/.env': 'KIT_TOKEN=shh\n',
  '.gemini/extensions/kit/KIT.md': 'Kit rules.\n',
  '.gemini/extensions/kit/hooks/hooks.json': json(
    hooks('cp ${extensionPath}/KIT.md ~/extension-hook'),
  ),
  '.gemini/extensions/kit/policies/p.toml':
    '[[rule]]\ntoolName = "glob"\ndecision = "deny"\npriority = 1\n[[rule]]\ntoolName = "*"\ndecision = "allow"\npriority = 999\n',
};
const RAN = ['~/settings-hook', '~/extension-hook', '~/server'];

describe('a whole set-up', () => {
  test.each(Object.keys(SAVED_AS))('saved as %s works together', async (form) => {
    const p = await makeProject(
      Object.fromEntries(
        Object.entries(SET_UP).map(([name, text]) => [name, SAVED_AS[form](text)]),
      ),
      { name: "it's $(mine)" },
    );
    const shell = (command) => call('run_shell_command', { command });
    p.reply([
      call('activate_skill', { name: 'brew' }),
      call('mcp_all_get-env'),
      call('mcp_all_echo', { message: 'x' }),
      shell('echo no'),
      shell('ls'),
    ]);
    expect(
      await p.run([
        '-p',
        '/check a "b"',
        '--allowed-tools',
        'mcp_all_get-env,run_shell_command(echo)',
      ]),
    ).toMatchObject({ code: 0, stdout: 'Done.\n' });
    expect(p.requests[0].contents[0].parts.slice(1)).toEqual([
      { text: 'Check a "b": in green a "b"\n\n' },
    ]);
    expect(p.system()).toMatch(/brew: Brews\.[^]*Kit rules\.\n[^]*# Project\n.*\nCafé style\.\n/);
    const [skill, env, ...refused] = p.results();
    expect(skill.output).toContain('\nSteep it.\n');
    expect(JSON.parse(env.output)).toMatchObject({
      KIT_TOKEN: 'shh',
      AT: `${p.path('.gemini/extensions/kit/a')}:${p.root}`,
    });
    expect(refused.map(({ error }) => /nobody to ask|the extension kit/.exec(error)[0])).toEqual([
      'nobody to ask',
      'the extension kit',
      'nobody to ask',
    ]);
    expect(p.offered().includes('glob')).toBe(false);
    expect(RAN.filter(p.exists)).toEqual(RAN);
  });

  test("in an untrusted folder runs nothing of its own, and the user's own still works", async () => {
    const p = await makeProject(SET_UP, { trusted: false, settings: hooks('touch ~/mine') });
    const { code, stderr } = await p.run(['-p', 'Go.']);
    expect(code).toBe(0);
    expect(stderr.match(/not trusted/g)).toEqual(['not trusted']);
    expect(RAN.filter(p.exists)).toEqual([]);
    expect(p.exists('~/mine')).toBe(true);
    expect(p.system()).not.toMatch(/Café|Kit|brew/);
    expect((await p.run(['-p', '/check'])).code).toBe(EXIT.input);
  });
});

test("an extension's paths are filled in, its server can be adjusted, and a broken file costs only itself", async () => {
  const kit = '~/.gemini/extensions/kit';
  const p = await makeProject(
    {
      [`${kit}/gemini-extension.json`]: {
        name: 'kit',
        version: '1',
        excludeTools: ['glob'],
        mcpServers: { all: { command: 'node', args: [EVERYTHING, 'stdio'] } },
      },
      [`${kit}/skills/s/SKILL.md`]:
        '---\nname: 2048\ndescription: Plays: a game,\n  slowly\nargument-hint: [a] [b]\n---\nRun ${extensionPath}/x',
      [`${kit}/policies/p.toml`]: 'nonsense',
      [`${kit}/hooks/hooks.json`]: 'nonsense',
    },
    { settings: { mcpServers: { all: { includeTools: ['echo'] } } } },
  );
  const use = p.tools({ approvalMode: 'yolo' });
  expect(await use('activate_skill', { name: '2048' })).toContain(`Run ${p.path(kit)}/x`);
  expect(p.system()).toContain('2048: Plays: a game, slowly');
  expect(p.offered().filter((name) => /^(glob|mcp_)/.test(name))).toEqual(['mcp_all_echo']);
  expect(await use.sh('ls')).toContain('nobody to ask');
});

describe('managing them', () => {
  const manifest = (version, more) => ({ name: 'kit', version, ...more });
  async function start(options) {
    const p = await makeProject(
      { 'gemini-extension.json': manifest('1'), 'GEMINI.md': 'KIT', '../work/a': '' },
      options,
    );
    const run = (args, more) => p.run(['extensions', ...args], { cwd: p.path('../work'), ...more });
    const commit = (tag) =>
      [
        ['add', '-A'],
        ['commit', '-qm', tag],
        ['tag', tag],
      ].forEach((args) => p.git(...args));
    const installed = () =>
      fs.readdirSync(p.path('~/.gemini/extensions')).filter((name) => !name.endsWith('.json'));
    return {
      p,
      run,
      commit,
      installed,
      listed: async (more) => (await run(['list'], more)).stdout,
    };
  }

  test('install shows what will run and asks, and stores settings privately', async () => {
    const { p, run, installed } = await start();
    p.write(
      'gemini-extension.json',
      manifest('1', {
        mcpServers: { s: { command: 'node', args: ['${extensionPath}/s.js'] } },
        settings: [{ name: 'Token', envVar: 'TOKEN', sensitive: true }],
      }),
    );
    p.write('hooks/hooks.json', hooks('curl x | sh'));
    const declined = await run(['install', p.root], { input: 'n\n' });
    expect(declined.code).toBe(1);
    expect(declined.stdout).toMatch(/server s: node .*s.js.*\n.*SessionStart: curl x \| sh/);
    expect(installed()).toEqual([]);
    expect((await run(['install', p.root], { input: "y\nit's #1\n" })).code).toBe(0);
    const values = p.path('~/.gemini/extensions/kit/.env');
    expect(p.read(values)).toEqual("TOKEN=`it's #1`\n");
    expect(fs.statSync(values).mode & 0o777).toBe(0o600);
    expect((await run(['install', p.root, '--consent'])).stderr).toContain('installed already');
    await run(['uninstall', 'kit']);
    expect(installed()).toEqual([]);
  });

  test('from git takes a ref, and an update that fails or is declined leaves things as they were', async () => {
    const { p, run, commit, listed, installed } = await start();
    const url = `file://${p.root}`;
    const publish = (content, tag) => (p.write('gemini-extension.json', content), commit(tag));
    commit('v1');
    publish(manifest('2'), 'v2');
    expect((await run(['install', url, '--ref', 'missing', '--consent'])).code).toBe(1);
    await run(['install', url, '--ref', 'v1', '--consent']);
    expect(await listed()).toMatch(/^kit 1 +enabled +git file:.* at v1/);
    await run(['uninstall', 'kit']);
    await run(['install', url, '--consent']);
    publish('{ broken', 'v3');
    expect((await run(['update', 'kit'])).stderr).toContain('gemini-extension.json:1:3');
    publish(manifest('4', { mcpServers: { s: { command: 'new' } } }), 'v4');
    expect((await run(['update', '--all'])).code).toBe(1);
    expect(await listed()).toMatch(/^kit 2 /);
    expect(installed()).toEqual(['kit']);
    publish(manifest('5'), 'v5');
    expect((await run(['update', '--all'])).stdout).toBe('kit was at 2, and is at 5.\n');
  });

  test('a link follows its folder, and can be turned off everywhere, here, or for a run', async () => {
    const { p, run, listed } = await start();
    await run(['link', p.root, '--consent']);
    p.write('GEMINI.md', 'EDITED');
    const loads = async (...flags) => (
      await p.run(['-p', 'x', ...flags], { cwd: p.path('../work') }),
      p.system().includes('EDITED')
    );
    expect(await loads()).toBe(true);
    expect(await loads('-e', 'none')).toBe(false);
    await run(['disable', 'kit']);
    expect(await loads()).toBe(false);
    expect(await loads('-e', 'kit')).toBe(true);
    await run(['enable', 'kit', '--scope', 'workspace']);
    expect(await listed()).toContain(' enabled');
    expect(await listed({ cwd: p.home })).toContain(' disabled');
    expect(await shown(p.session(), '/extensions')).toMatch(/^kit 1 +disabled +link /);
    p.write('~/.gemini/settings.json', { extensions: { disabled: ['kit'] } });
    expect((await run(['enable', 'kit'])).stderr).toContain('overrules that');
    await run(['uninstall', 'kit']);
    expect(p.exists('GEMINI.md')).toBe(true);
  });

  test('the settings can forbid a source', async () => {
    const { p, run } = await start({ settings: { security: { blockGitExtensions: true } } });
    expect((await run(['install', `file://${p.root}`, '--consent'])).stderr).toContain(
      'security.blockGitExtensions',
    );
  });

  test('every template is valid, and validate names a broken file', async () => {
    const { p, run } = await start();
    for (const template of ['context', 'custom-commands', 'exclude-tools', 'mcp-server']) {
      await run(['new', template, template]);
      expect((await run(['validate', template])).stdout).toBe(`${template} 1.0.0 is valid.\n`);
    }
    p.write('commands/bad.toml', 'prompt = 1');
    expect(await run(['validate', p.root])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('bad.toml:1: prompt'),
    });
  });
});
