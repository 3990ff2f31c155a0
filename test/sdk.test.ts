import { execFileSync, spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { resolve } from 'node:path';
import { describe, expect, test } from 'vitest';
import { hook, subagent, tool, z } from '../server/sdk.ts';
import { call } from './support/fake-gemini.ts';
import {
  collect,
  eventually,
  isAlive,
  makeProject,
  SAVED_AS,
  shown,
  temporaryFolder,
} from './support/project.ts';

const EXAMPLES = [...fs.readFileSync('docs/sdk.md', 'utf8').matchAll(/^```ts\n([^]*?)^```/gm)].map(
  ([, code]) => code,
);

/** Installs the built package in `folder`, with the types that it refers to. */
function link(folder) {
  fs.mkdirSync(`${folder}/node_modules`);
  fs.symlinkSync(resolve('.'), `${folder}/node_modules/gemini-emacs`);
  fs.symlinkSync(resolve('node_modules/@types'), `${folder}/node_modules/@types`);
}

describe('the examples of docs/sdk.md', () => {
  const RUNS = [
    { output: /^Done\.\n$/ },
    {
      replies: ['Noted.', '7'],
      output: /^Noted\.7\n$/,
      sent: /Remember the number 7.*Which number/,
    },
    {
      replies: [call('count_lines', { path: 'notes.txt' })],
      output: /Done/,
      sent: /\{\\"lines\\":2\}.*This is session \w{8}-/,
    },
    {
      replies: [call('write_file', { file_path: 'hello.txt', content: 'hi  \n' })],
      output: /^\+hi$/m,
      sent: /Trimmed hello.txt/,
    },
    {
      input: { cwd: '.', tool_input: { file_path: 'a.pem' } },
      output: /^\{"decision":"deny","reason":"No keys."\}\n$/,
    },
    {
      replies: [call('invoke_agent', { agent_name: 'translator', prompt: 'Hello' }), 'Bonjour'],
      output: /^Done/,
      sent: /Answer in French.*flash-lite.*Bonjour.*tidy: Tidies.*every change reviewed/,
    },
    {
      replies: [call('run_shell_command', { command: 'sort -o notes.txt notes.txt' })],
      output: /^Run in the preview.* sort -o.*\nnotes.txt 1\n$/,
    },
    {
      replies: [call('write_file', { file_path: 'hello.txt', content: 'hi\n' }), 'Done.', 'No.'],
      output: /^hello ready \[ 'hello.txt' \]\ngoodbye done \[\]\n$/,
    },
    { output: /"id":1,"result":\{"protocolVersion":1/ },
  ];

  test('are type-checked, and a wrong use is caught', () => {
    const folder = temporaryFolder();
    link(folder);
    const wrong = `import { hook, tool, z } from 'gemini-emacs';
      // @ts-expect-error
      hook({ event: 'BeforeAgent', name: 'x' }, ({ toolName }) => void toolName);
      // @ts-expect-error
      hook({ event: 'BeforeTool', name: 'x' }, () => ({ hookSpecificOutput: { clearContext: true } }));
      // @ts-expect-error
      tool({ name: 'x', description: '', inputSchema: z.object({ a: z.number() }) }, ({ a }) => a.length);`;
    const files = [...EXAMPLES, wrong].map((code, i) => {
      fs.writeFileSync(`${folder}/${i}.mts`, code);
      return `${i}.mts`;
    });
    const flags =
      '--noEmit --strict --skipLibCheck --module nodenext --target es2023 --types node'.split(' ');
    const { stdout, status } = spawnSync(resolve('node_modules/.bin/tsc'), [...flags, ...files], {
      cwd: folder,
      encoding: 'utf8',
    });
    expect(stdout).toBe('');
    expect(status).toBe(0);
    expect(EXAMPLES.length).toEqual(RUNS.length);
  });

  test.each(RUNS.map((run, i) => [i, run]))(
    'number %i runs',
    async (i, { replies = [], input, output, sent }) => {
      const p = await makeProject({
        'notes.txt': 'b\na\n',
        'skills/tidy/SKILL.md': '---\nname: tidy\ndescription: Tidies.\n---\n',
        '../example.mjs': EXAMPLES[i],
      });
      link(p.base);
      p.reply(...replies);
      expect(
        await p.run([], { program: p.path('../example.mjs'), input: JSON.stringify(input) }),
      ).toMatchObject({ code: 0, stderr: '', stdout: expect.stringMatching(output) });
      if (sent) expect(JSON.stringify(p.requests)).toMatch(sent);
    },
  );
});

describe('agents', () => {
  test('importing has no side effects', () => {
    const home = temporaryFolder();
    const state =
      'JSON.stringify([process.env, process.eventNames(), process.getActiveResourcesInfo().filter((name) => !/Req|Handle/.test(name)), String(console.debug)])';
    // Node 24 itself opens stderr, when `node:util` is first imported.
    const code = `import 'node:util'; const before = ${state}; await import('gemini-emacs'); await import('gemini-emacs/acp'); console.log(before === ${state});`;
    expect(
      execFileSync(process.execPath, ['--input-type=module', '-e', code], {
        env: { HOME: home },
        encoding: 'utf8',
      }),
    ).toBe('true\n');
    expect(fs.readdirSync(home)).toEqual([]);
  });

  test('two in one process share nothing', async () => {
    const projects = await Promise.all(
      ['a', 'b'].map((name) =>
        makeProject({ '.gemini/.env': `MINE=${name}`, 'GEMINI.md': `Only ${name}.` }),
      ),
    );
    const outputs = await Promise.all(
      projects.map((p) => p.tools({ approvalMode: 'yolo' }).sh('echo $MINE | tee made')),
    );
    expect(outputs.map((output) => output.split('\n')[0])).toEqual(['Output: a', 'Output: b']);
    expect(projects.map((p) => p.pending())).toEqual([{ made: 'a\n' }, { made: 'b\n' }]);
    expect(process.env.MINE).toBeUndefined();
    expect(projects[0].system()).not.toContain('Only b.');
  });

  test("a context's files and shell go through the workspace, the preview and the rules", async () => {
    const p = await makeProject(
      { a: 'old', '../outside': '' },
      { settings: { tools: { allowed: ['run_shell_command(cat)', 'run_shell_command(sleep)'] } } },
    );
    const { fs: files, shell } = await p.session().context();
    await files.writeFile('a', 'new');
    expect(await shell.exec('cat a missing')).toMatchObject({
      exitCode: 1,
      stdout: 'new',
      stderr: expect.stringContaining('missing'),
    });
    const running = shell.start('cat');
    running.write('typed');
    running.endInput();
    expect((await running.result).output).toBe('typed');
    expect((await shell.exec('sleep 60', { timeoutSeconds: 0.1 })).exitCode).toBeNull();
    await expect(shell.exec('rm a')).rejects.toThrow('nobody to ask');
    await expect(files.readFile('../outside')).rejects.toThrow('outside the project');
    expect(p.read('a')).toBe('old');
    expect(await files.readFile('missing')).toBe(null);
  });

  test("a tool's error goes to the model, and leaving the stream cancels a tool that hangs", async () => {
    const define = (name, action) =>
      tool({ name, description: '', inputSchema: z.object({}) }, action);
    const p = await makeProject();
    const use = p.tools({
      tools: [
        define('fail', () => Promise.reject(new Error('No luck.'))),
        define('hang', () => new Promise(() => {})),
      ],
    });
    expect(await use('fail')).toBe('Error: No luck.');
    p.reply(call('hang'));
    for await (const { type } of use.session.sendStream('Go.')) if (type === 'decision') break;
    expect((await use.session.send('Next.')).text).toBe('Done.');
  });

  test('a schema may be recursive or transform, and a misspelt rule or event is refused', async () => {
    const p = await makeProject();
    const tree = z.object({
      get children() {
        return z.array(tree);
      },
    });
    const inputSchema = z.object({ tree, words: z.string().transform((text) => text.split(' ')) });
    const hooks = [
      hook({ event: 'BeforeTool', name: 'touch' }, () => ({
        hookSpecificOutput: { tool_input: {} },
      })),
    ];
    const use = p.tools({
      hooks,
      tools: [tool({ name: 'split', description: '', inputSchema }, ({ words }) => words)],
    });
    expect(await use('split', { tree: { children: [] }, words: 'a b' })).toBe('["a","b"]');
    await expect(
      p.agent({ policies: [{ toolName: '*', decision: 'DENY' }] }).send('Go.'),
    ).rejects.toThrow('policies: ');
    await expect(
      p.agent({ hooks: [hook({ event: 'beforeTool', name: 'x' }, () => {})] }).send('Go.'),
    ).rejects.toThrow('not an event');
  });

  test('a hook can stop a turn', async () => {
    const p = await makeProject();
    p.reply(call('glob', { pattern: '*' }));
    const stop = hook({ event: 'BeforeTool', name: 'stop' }, () => ({ continue: false }));
    expect((await p.agent({ hooks: [stop] }).send('Go.')).reason).toBe('stopped');
    expect(p.requests.length).toBe(1);
  });
});

describe('subagents', () => {
  const FILE =
    '---\nname: fixer\ndescription: Fixes things: quickly\ntools: [write_file, ShellTool]\nmodel: pro\nmax_turns: 2\n---\nYou fix.\n';
  const delegate = call('invoke_agent', { agent_name: 'fixer', prompt: 'Fix it.' });

  test.each(Object.keys(SAVED_AS))(
    'from a file saved as %s have their own history, tools and model, and the same proposals',
    async (form) => {
      const p = await makeProject({ '.gemini/agents/fixer.md': SAVED_AS[form](FILE) });
      p.reply(
        delegate,
        [call('write_file', { file_path: 'a', content: 'x' }), call('glob', { pattern: '*' })],
        'Fixed.',
      );
      const result = await p.agent().send('Secret plan.');
      const [, first, second] = p.requests;
      expect(first.model).toBe('gemini-3.1-pro-preview');
      expect(first.contents).toEqual([{ role: 'user', parts: [{ text: 'Fix it.' }] }]);
      expect(first.tools[0].functionDeclarations.map(({ name }) => name)).toEqual([
        'write_file',
        'run_shell_command',
      ]);
      expect(JSON.stringify(second)).toMatch(/no tool \\"glob.*You fix\./);
      expect(result.text).toBe('Done.');
      expect(result.proposals).toEqual([p.path('a')]);
      expect(p.results()).toEqual([{ output: 'Fixed.' }]);
    },
  );

  test("obey the parent's rules and their own limits, and show their progress and approvals", async () => {
    const p = await makeProject(
      { '~/.gemini/agents/fixer.md': FILE },
      { settings: { tools: { exclude: ['run_shell_command(rm)'] } } },
    );
    p.reply(
      delegate,
      call('run_shell_command', { command: 'rm a' }),
      call('run_shell_command', { command: 'ls' }),
    );
    const shell = p.start(['--approval-mode', 'default', '-i', 'Go.']);
    await shell.sees('fixer: Run in the preview');
    shell.type('y');
    await shell.sees('Done.');
    expect(shell.output()).toMatch(/• fixer: run_shell_command rm a\n.*denied by tools.exclude/);
    expect(p.results()[0].error).toContain('limit of 2 steps');
  });

  test('end with their parent, or at their time limit', async () => {
    const p = await makeProject();
    const agent = (timeoutMinutes) =>
      p.agent({
        approvalMode: 'yolo',
        subagents: [subagent({ name: 'fixer', description: '', timeoutMinutes })],
      });
    p.reply(delegate, call('run_shell_command', { command: 'echo $$; sleep 300' }));
    let pid;
    for await (const { type, text } of agent(1).sendStream('Go.'))
      if (type === 'tool-output' && (pid = Number(text))) break;
    await eventually(() => expect(isAlive(pid)).toBe(false));
    p.reply(delegate, { raw: '', hang: true });
    await collect(agent(0.02).sendStream('Go.'));
    expect(p.results()[0].error).toContain('limit of 0.02 minutes');
  });

  test('a broken file is reported with its line, and the others load', async () => {
    const p = await makeProject({
      '.gemini/agents/fixer.md': FILE,
      '.gemini/agents/bad.md': '---\nname: bad\ndescription: x\nmax_turns: many\n---\n',
      '.gemini/agents/_draft.md': '',
    });
    expect(await shown(p.session(), '/agents')).toMatch(
      /^\S+bad.md:4: max_turns: .*\nfixer +Fixes things: quickly$/,
    );
  });
});
