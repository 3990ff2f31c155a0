import { readFileSync, truncateSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { EXIT } from '../base/errors.ts';
import { LIMITS } from '../base/limits.ts';
import { serve } from './support/http.ts';
import { makeProject, shown } from './support/project.ts';

test('docs/limits.md states every limit', () => {
  const rows = readFileSync('docs/limits.md', 'utf8').matchAll(/^\| `(\w+)` +\| ([\d,]+)( MB)?/gm);
  const stated = [...rows].map(([, name, number, megabytes]) => [
    name,
    Number(number.replaceAll(',', '')) * (megabytes ? 2 ** 20 : 1),
  ]);
  expect(Object.fromEntries(stated)).toEqual(LIMITS);
});

test('a file or a settings file that is too large is refused unread', async () => {
  const p = await makeProject({ big: '', 'GEMINI.md': '' });
  // Sparse, and far too large to be read into memory.
  for (const name of ['big', 'GEMINI.md']) truncateSync(p.path(name), 2 ** 36);
  const use = p.tools({ approvalMode: 'yolo' });
  expect(await shown(use.session, '/memory')).toContain(
    'GEMINI.md: 65536 MB is over the limit of 2 MB',
  );
  expect(await use('read_file', { file_path: 'big' })).toContain('over the limit of 20 MB');
  expect(await use.sh('truncate -s 1G made')).toContain(
    'made: A file over 20 MB is too large to propose',
  );
});

test('a prompt or standard input that is too large is refused before any request', async () => {
  const p = await makeProject();
  const input = 'x'.repeat(LIMITS.inputBytes + 1);
  await expect(p.agent().send(input)).rejects.toThrow('over the limit of 8 MB');
  expect((await p.run([], { input })).code).toBe(EXIT.input);
  expect(p.requests).toEqual([]);
});

test('an endless line at the prompt is refused, and the next one is read', async () => {
  const p = await makeProject();
  const input = `${'x'.repeat(3 * LIMITS.inputBytes)}\n/help\n`;
  const { stdout, stderr } = await p.run(['-i'], { input });
  expect((stdout + stderr).match(/line of input is over the limit of 8 MB/g)).toHaveLength(1);
  expect(stdout).toContain('/rewind');
  expect(p.requests).toEqual([]);
});

test('commands that are too long or too deep are refused, or asked about', async () => {
  const p = await makeProject(
    {},
    { settings: { tools: { allowed: ['run_shell_command(eval)', 'run_shell_command(ls)'] } } },
  );
  const use = p.tools({ editor: { commands: [], run: () => '' } });
  expect(await use.sh('x'.repeat(LIMITS.commandChars + 1))).toContain('Too big');
  expect(await use.sh(`${'eval '.repeat(LIMITS.commandDepth + 1)}ls`)).toContain(
    'nested too deeply',
  );
  expect(await use.sh('('.repeat(LIMITS.commandChars))).toContain("needs the user's approval");
  expect(await use('emacs_command', { command: '('.repeat(LIMITS.sexpDepth + 1) })).toContain(
    'nested too deeply',
  );
  expect(await use('emacs_command', { command: 'x'.repeat(LIMITS.sexpChars + 1) })).toContain(
    'is over',
  );
});

test('reading many files stops at the limits on text and media', async () => {
  const text = `${'x'.repeat(999)}\n`.repeat(150);
  const image = Buffer.alloc(LIMITS.mediaBytes / 2);
  const p = await makeProject({
    'a.png': image,
    'b.png': image,
    'c.txt': text,
    'd.txt': text,
    'e.txt': text,
  });
  const output = await p.tools()('read_many_files', { include: ['*.png', '*.txt'] });
  expect(output.length).toBeLessThan(LIMITS.readChars + 1000);
  expect(output).toMatch(/Skipped 2:\nb.png: no room left.\ne.txt: no room left/);
});

test('a project with too many files to copy runs no command', async () => {
  // Making half a million files would take too long, so the limit is brought down to the project.
  const limit = vi.spyOn(LIMITS, 'copiedFiles', 'get').mockReturnValue(2);
  onTestFinished(() => limit.mockRestore());
  const p = await makeProject({ a: '', b: '', c: '' }, { env: { GEMINI_EMACS_PREVIEW: 'copy' } });
  const result = await p.tools({ approvalMode: 'yolo' }).sh('touch ~/ran');
  expect(result).toContain('has over 2 files, too many for a preview');
  expect(p.exists('~/ran')).toBe(false);
});

test('an endless page is cut, and endless redirects are refused', async () => {
  const http_proxy = await serve(({ url, response }) =>
    url.pathname === '/loop'
      ? response.writeHead(302, { location: '/loop' }).end()
      : void response.write('x'.repeat(LIMITS.pageBytes * 2)),
  );
  const use = (await makeProject({}, { env: { http_proxy } })).tools({ approvalMode: 'yolo' });
  expect(await use('web_fetch', { prompt: 'http://203.0.113.7/loop' })).toContain(
    'more than 5 redirects',
  );
  expect(await use('web_fetch', { prompt: 'http://203.0.113.7/long' })).toContain(
    'The rest of the page is left out',
  );
});

test("an MCP server's endless message stops it", async () => {
  const p = await makeProject(
    {},
    { settings: { mcpServers: { endless: { command: 'cat', args: ['/dev/zero'] } } } },
  );
  expect((await p.run(['mcp', 'list'])).stdout).toContain('flooded its output');
});
