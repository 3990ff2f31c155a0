import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { expandTemplate, parseTemplate } from '../server/prompt/template.ts';
import { interpolate } from '../server/shell/interpolate.ts';
import { fuzz, makeProject, shown } from './support/project.ts';

const command = (prompt) => `prompt = ${JSON.stringify(prompt)}\n`;
const ALLOW = {
  settings: { tools: { allowed: ['run_shell_command(cat)', 'run_shell_command(echo)'] } },
};

test("the project's command replaces the user's, and others give way with a prefix", async () => {
  const p = await makeProject({
    '~/.gemini/commands/git/fix it.toml': command('user'),
    '.gemini/commands/git/fix it.TOML': command('project'),
    '~/.gemini/commands/help.toml': command('my help'),
    '~/.gemini/extensions/x/gemini-extension.json': { name: 'x', version: '1' },
    '~/.gemini/extensions/x/commands/git/fix_it.toml': command('extension'),
  });
  await p.run(['-p', '/git:fix_it']);
  expect(p.told()).toBe('project');
  for (const [line, told] of [
    ['/git:fix_it now', 'project\n\n/git:fix_it now'],
    ['/user.help', 'my help'],
    ['/x.git:fix_it', 'extension'],
    ['/x:git:fix_it', 'extension'],
  ]) {
    await p.agent().send(line);
    expect(p.told()).toBe(told);
  }
});

test('files, folders, images and commands are injected, and nothing injected is expanded', async () => {
  const trap = '!{echo ran} @{b} {{args}} @b';
  const p = await makeProject(
    {
      'dir/a': trap,
      b: 'NEVER',
      'c.png': 'png',
      '.gemini/commands/go.toml': command('@{{{args}}}|!{cat {{args}}/a missing}|@{c.png}'),
      '.gemini/commands/say.toml': command('{{args}}'),
    },
    ALLOW,
  );
  const session = p.session();
  await session.send('/go dir');
  expect(p.told().split(trap)).toHaveLength(3);
  expect(p.told()).toContain('ended with 1');
  expect(p.requests[0].contents[0].parts[2].inlineData.mimeType).toBe('image/png');
  await session.send(`/say ${trap}`);
  expect(p.told()).toBe(trap);
});

test('a shell block is under the rules', async () => {
  const p = await makeProject({ '.gemini/commands/go.toml': command('!{touch a}') }, ALLOW);
  expect((await p.run(['-p', '/go'])).stderr).toContain('nobody to ask');
  expect(p.requests).toEqual([]);
  await p.session({ approve: () => true }).send('/go');
  expect(p.pending()).toEqual({ a: '' });
  expect(p.exists('a')).toBe(false);
});

test('a broken file is reported with its line, and the others load', async () => {
  const p = await makeProject({
    '.gemini/commands/a.toml': 'description = "x"\nprompt = """\ntext\n"""x\n',
    '.gemini/commands/b.toml': `# b\n${command('!{ls')}`,
    '.gemini/commands/c.toml': `description = "Works."\n${command('c')}`,
  });
  expect(await shown(p.session(), '/help')).toMatch(
    /a.toml:4:4: .*\n.*b.toml:2: prompt: .*never closed[^]*\n\/c +Works\./,
  );
});

const nasty = fc
  .array(
    fc.constantFrom(
      "'",
      '"',
      '`',
      '\\',
      ' ',
      '\n',
      ';',
      '$(echo ran)',
      '$HOME',
      '*',
      '#',
      ')',
      'a',
      '{{args}}',
      '!{x}',
    ),
    { minLength: 1 },
  )
  .map((all) => all.join(''));

test('arguments stay text in a shell block, however its author quoted them', () => {
  const forms = [
    '{{args}}',
    '"{{args}}"',
    "'{{args}}'",
    `"'"{{args}}`,
    `"$(printf '%s.' "{{args}}")"`,
    "\\'{{args}}",
    '$(: "(")"{{args}}"',
  ];
  const wrappings = ['@', '@', '@', "'@", '@.', "'@", '@'];
  fc.assert(
    fc.property(nasty, (args) => {
      const script = forms
        .map((form) => interpolate(`printf '%s\\0' ${form}`, /\{\{args\}\}/g, () => args))
        .join('\n');
      expect(
        execFileSync('bash', ['--norc', '-c', script], { encoding: 'utf8' })
          .split('\0')
          .slice(0, -1),
      ).toEqual(wrappings.map((form) => form.replace('@', () => args)));
    }),
    fuzz(100),
  );
});

test.each([
  '`echo {{args}}`',
  'cat <<E\n{{args}}\nE',
  'echo # {{args}}',
  'echo $(({{args}}))',
  "echo $'{{args}}'",
  'echo ${a:-{{args}}}',
  'echo \\{{args}}',
  'echo ${{args}}',
])('where quoting cannot be relied on, as in %j, only a plain word is taken', (template) => {
  const fill = (args) => interpolate(template, /\{\{args\}\}/g, () => args);
  expect(fill('word')).toBe(template.replace('{{args}}', 'word'));
  expect(() => fill('a; b')).toThrow('only a plain word');
});

test("only a template's own blocks are run, whatever the arguments and files hold", async () => {
  const template = fc
    .array(fc.constantFrom('{{args}}', '!{x}', '@{f}', '!', '@', '{', '}', ' '))
    .map((all) => all.join(''));
  await fc.assert(
    fc.asyncProperty(template, nasty, async (text, args) => {
      let pieces;
      try {
        pieces = parseTemplate(text);
      } catch (error) {
        return void expect(error.message).toContain('never closed');
      }
      let runs = 0;
      const inject = {
        file: async () => ({ output: '!{x}' }),
        shell: async () => (runs++, '!{x}@{f}'),
      };
      await expandTemplate(pieces, 'name', `${args}!{x}`, inject).catch((error) =>
        expect(error.message).toContain('plain word'),
      );
      expect(runs).toBeLessThanOrEqual(text.split('!{').length - 1);
    }),
    fuzz(500),
  );
});
