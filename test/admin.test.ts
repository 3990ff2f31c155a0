import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:http2';
import { buffer } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { EXIT } from '../base/errors.ts';
import { call } from './support/fake-gemini.ts';
import { serve } from './support/http.ts';
import { makeProject, shown } from './support/project.ts';

const SYSTEM = '../etc/settings.json';

describe('controls', () => {
  const files = {
    '~/.gemini/extensions/x/gemini-extension.json': { name: 'x', version: '1' },
    '~/.gemini/skills/s/SKILL.md': '---\nname: s\ndescription: S.\n---\n',
  };
  const admin = {
    secureModeEnabled: true,
    extensions: { enabled: false },
    skills: { enabled: false },
  };

  test("in the system's file turn off yolo, extensions and skills", async () => {
    const p = await makeProject({ ...files, [SYSTEM]: { admin } });
    expect(await p.run(['--yolo', '-p', 'x'])).toMatchObject({
      code: EXIT.config,
      stderr: expect.stringContaining('admin.secureModeEnabled'),
    });
    expect((await p.run(['extensions', 'install', '.', '--consent'])).stderr).toContain(
      'admin.extensions.enabled',
    );
    expect((await p.run(['-i'], { input: '/skills\n/extensions\n' })).stdout).toMatch(
      /no skills[^]*no extensions/,
    );
  });

  test('in any other file are ignored, with a warning', async () => {
    const p = await makeProject(
      { ...files, '../etc/system-defaults.json': { admin } },
      { settings: { admin } },
    );
    expect(await shown(p.session({ approvalMode: 'yolo' }), '/skills')).toMatch(
      /admin is ignored.*\n.*admin is ignored.*\ns +S\.$/,
    );
  });

  test.each([
    [{ enforcedAuthType: 'oauth-personal' }, 41],
    [{ security: { auth: { enforcedType: 'vertex-ai' } } }, 41],
    [{ security: { auth: { enforcedType: 'gemini-api-key' } } }, 0],
  ])('%j exits with %i', async (settings, code) => {
    const p = await makeProject({ [SYSTEM]: settings });
    expect((await p.run(['-p', 'x'])).code).toEqual(code);
    expect(p.requests.length).toEqual(code ? 0 : 1);
  });

  test("a sandbox that the system asks for is not the user's to turn off", async () => {
    const p = await makeProject(
      { [SYSTEM]: { tools: { sandbox: 'lxc', core: ['ShellTool(ls)'] } } },
      { env: { GEMINI_SANDBOX: 'false' } },
    );
    expect(await p.tools({ approvalMode: 'yolo' }).sh('ls')).toContain(
      'No command runs without it',
    );
  });

  test('nor is one that it asks for with toolSandboxing', async () => {
    const p = await makeProject(
      { [SYSTEM]: { security: { toolSandboxing: true } } },
      { env: { GEMINI_SANDBOX: 'false' } },
    );
    await p.tools({ approvalMode: 'yolo' }).sh(`touch ${p.path('../outside')}`);
    expect(existsSync(p.path('../outside'))).toBe(false);
  });
});

describe('the audit log', () => {
  async function audited(telemetry) {
    const p = await makeProject(
      { [SYSTEM]: { telemetry } },
      { env: { GEMINI_TELEMETRY_LOG_PROMPTS: 'true' } },
    );
    p.workspace().spool.addOutcome({
      path: p.path('b'),
      verdict: 'rejected',
      reason: 'private reason',
    });
    p.reply([
      call('write_file', { file_path: 'a', content: 'private text' }),
      call('run_shell_command', { command: 'private-command' }),
    ]);
    return { p, ...(await p.run(['-p', 'private prompt'])) };
  }

  test('is off by default', async () => {
    const posts = [];
    const { code } = await audited({
      otlpProtocol: 'http',
      otlpEndpoint: await serve(({ body }) => posts.push(body)),
    });
    expect(code).toBe(0);
    expect(posts).toEqual([]);
  });

  test('covers requests, calls, decisions and reviews, over OTLP/HTTP', async () => {
    const posts = [];
    const otlpEndpoint = await serve(
      ({ url, request, body }) => (posts.push([url.pathname, request.headers['x-team'], body]), {}),
    );
    await audited({
      enabled: true,
      otlpProtocol: 'http',
      otlpEndpoint,
      otlpHeaders: { 'x-team': 'a' },
    });
    expect(posts[0].slice(0, 2)).toEqual(['/v1/logs', 'a']);
    const names = [
      'user_prompt',
      'api_request',
      'api_response',
      'tool_call',
      'policy_decision',
      'proposal',
      'review_outcome',
    ];
    for (const text of [...names.map((name) => `gemini_cli.${name}`), 'private prompt'])
      expect(posts.join()).toContain(text);
  });

  test('reaches a gRPC collector', async () => {
    const received = [];
    const collector = createServer(async (request, response) => {
      received.push(`${request.url} ${String(await buffer(request))}`);
      response.setHeader('content-type', 'application/grpc');
      response.addTrailers({ 'grpc-status': '0' });
      response.end(Buffer.alloc(5));
    });
    await once(collector.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void collector.close());
    await audited({
      enabled: true,
      target: 'gcp',
      otlpEndpoint: `http://127.0.0.1:${collector.address().port}`,
    });
    expect(received.join()).toMatch(/LogsService\/Export[^]*gemini_cli.tool_call/);
  });

  test('goes to a file, without any text when logPrompts is false', async () => {
    const { p } = await audited({ enabled: true, outfile: '~/audit.jsonl', logPrompts: false });
    const records = p
      .read('~/audit.jsonl')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).attributes);
    expect(records).toContainEqual(
      expect.objectContaining({ function_name: 'run_shell_command', decision: 'deny' }),
    );
    expect(p.read('~/audit.jsonl')).not.toContain('private');
  });

  test('a collector that never answers does not hold up the turn or the exit', async () => {
    const { code, stdout, stderr } = await audited({
      enabled: true,
      otlpProtocol: 'http',
      otlpEndpoint: await serve(() => {}),
    });
    expect(code).toBe(0);
    expect(stdout).toContain('Done.');
    expect(stderr).toContain('Audit events are not reaching');
  });
});
