import { resolve } from 'node:path';
import { describe, expect, test } from 'vitest';
import { call } from './support/fake-gemini.ts';
import { can } from './support/machine.ts';
import { describeEachPreview } from './support/preview.ts';
import { eventually, isAlive, makeProject, shown } from './support/project.ts';

const awkward = {
  command: process.execPath,
  args: [resolve('test/support/awkward-server.mjs')],
  trust: true,
};

test('a job and an MCP server outlive a change of mode, and calls follow the new one', async () => {
  const p = await makeProject({}, { settings: { mcpServers: { awkward } } });
  const use = p.tools({ approvalMode: 'yolo' });
  const job = /\(job (\d+)\)/.exec(await use.sh('sleep 300', { is_background: true }))[1];
  const answerWithPid = await use('mcp_awkward_grow', {});
  expect(answerWithPid).toMatch(/grow \d+/);

  expect(await shown(use.session, '/mode plan')).toBe('The mode is plan.');
  expect(await use.sh('touch a')).toContain('Exit Code: 0');
  expect(p.system()).toContain('Plan mode is on');
  expect(p.offered()).not.toContain('write_file');

  await use.session.send('/mode default');
  expect(await use.sh('touch a')).toContain("needs the user's approval");
  expect(p.system()).not.toContain('Plan mode is on');
  expect(p.offered()).toContain('write_file');
  expect(await use('mcp_awkward_grow', {})).toBe(answerWithPid);
  expect(isAlive(job)).toBe(true);
  expect(p.pending()).toEqual({});
});

test('where there can be no jail, commands ask in confined mode, and plan mode runs none', async () => {
  const p = await makeProject({ '../bin/bwrap': '#!/bin/sh\nexit 1' });
  p.env.PATH = `${p.base}/bin:${p.env.PATH}`;
  const use = p.tools({ approvalMode: 'yolo' });
  await use.sh('true');
  await use.session.send('/mode confined');
  p.reply(call('run_shell_command', { command: 'touch a' }));
  expect(await shown(use.session, 'Go.')).toContain('Commands cannot be confined');
  expect(p.results()[0].error).toContain("needs the user's approval");
  await use.session.send('/mode plan');
  expect(await use.sh('ls')).toContain('denied by plan mode');
});

test('a switch to a mode that a setting forbids is refused', async () => {
  const p = await makeProject({}, { settings: { security: { disableYoloMode: true } } });
  const session = p.session();
  await expect(session.send('/mode yolo')).rejects.toThrow('security.disableYoloMode');
  expect(await shown(session, '/mode')).toBe('The mode is default.');
});

describe.runIf(can('jail'))('a switch, with', () =>
  describeEachPreview(({ backend, start }) => {
    const files = { '.gitignore': '.env\n', '.env': 'key\n' };
    const env = { MY_TOKEN: 'hush' };
    const LOOK = 'cat .env 2>/dev/null; echo "[$MY_TOKEN]"';
    const beginJob = async (sh) =>
      /\(job (\d+)\)/.exec(await sh('sleep 300', { is_background: true }))[1];
    const hasNetworkParameter = (p) =>
      JSON.stringify(p.requests.at(-1).tools).includes('"network"');

    test('to confined keeps a free job, and confines what follows', async () => {
      const { p, shell, use, sh, out } = await start(files, { env });
      const job = await beginJob(sh);
      expect(await out(LOOK)).toBe('key\n[hush]');
      expect(hasNetworkParameter(p)).toBe(false);

      shell.type('/mode confined');
      await shell.sees(`The job ${job} goes on unconfined.`);
      expect(await out(`${LOOK}; echo 1 | tee a > ~/b`)).toBe('[]');
      expect(hasNetworkParameter(p)).toBe(true);
      expect(isAlive(job)).toBe(true);

      await use('stop_background_process', { pid: Number(job) });
      expect(await out(`${LOOK}; cat a ~/b; echo 2 > c`)).toBe('[]\n1\n1');
      expect(p.pending()).toEqual({ a: '1\n', c: '2\n' });
      expect([p.exists('~/b'), p.read('.env')]).toEqual([false, 'key\n']);
    });

    test('from confined keeps a confined job, and hides secret files until that ends', async () => {
      const { p, shell, use, sh, out } = await start(files, { env, flags: [] });
      const job = await beginJob(sh);
      shell.type('/mode plan');
      await shell.sees(`The job ${job} goes on confined`);
      expect(await sh('touch a')).toContain('Exit Code: 0');

      shell.type('/mode yolo');
      await shell.sees('The mode is yolo.');
      expect(await out(LOOK)).toBe('[hush]');
      expect(await use('list_background_processes', {})).toContain(`${job} running`);
      await use('stop_background_process', { pid: Number(job) });
      await eventually(async () => expect(await out(LOOK)).toBe('key\n[hush]'));
      expect(p.pending()).toEqual({});
    });

    test.runIf(backend === 'copy')('leaves a stored path leading to the preview', async () => {
      const prepare = ({ root, write }) => write('build/app.pth', root);
      const { shell, use, out } = await start({ a: 'old' }, { prepare });
      await use('replace', { file_path: 'a', old_string: 'old', new_string: 'new' });
      for (const mode of ['confined', 'yolo']) {
        expect(await out('cat "$(cat build/app.pth)/a"')).toBe('new');
        shell.type(`/mode ${mode}`);
        await shell.sees(`The mode is ${mode}.`);
      }
      expect(await out('cat "$(cat build/app.pth)/a"')).toBe('new');
    });
  }),
);
