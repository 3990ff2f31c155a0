import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { expect, onTestFinished, vi } from 'vitest';
import { locateProject } from '../../base/project.ts';
import { digestReview } from '../../proposals/review/review.ts';
import { findTask } from '../../proposals/tasks/tasks.ts';
import { Workspace } from '../../proposals/workspace.ts';
import { GeminiAgent } from '../../server/sdk.ts';
import { call, followScript, KEY, startFakeGemini } from './fake-gemini.ts';
import { startFakeVendor } from './fake-vendors.ts';

export const CLI = resolve('dist/cli.js');
const PATIENCE = Number(process.env.PATIENCE ?? 30_000);
export const eventually = (check) => vi.waitFor(check, { timeout: PATIENCE, interval: 20 });

/** Waits for `stream` to bring what makes `isThere` true. The caller checks that it did. */
export async function awaitData(stream, isThere) {
  const signal = AbortSignal.timeout(PATIENCE);
  while (!isThere() && !signal.aborted) await once(stream, 'data', { signal }).catch(() => {});
}

/** Seeded, and quick unless FUZZ_RUNS multiplies it. FUZZ_SEED tries other inputs. */
export const fuzz = (runs) => ({
  seed: Number(process.env.FUZZ_SEED ?? 1),
  numRuns: runs * Number(process.env.FUZZ_RUNS ?? 1),
});

export function temporaryFolder() {
  const folder = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'gemini-test-')));
  // A closed jail's size is still being noted in the background, so the first try can fail.
  const remove =
    'chmod -R u+rwx "$0" 2>/dev/null; rm -rf "$0" 2>/dev/null || { sleep 1; rm -rf "$0"; }';
  onTestFinished(() => void execFileSync('sh', ['-c', remove, folder]));
  return folder;
}

/**
 * A git project with a home folder and a fake endpoint of its own. In `files`, `~/` is the home
 * folder, `../etc/` holds the system's settings, and an object is written as JSON.
 */
export async function makeProject(
  files = {},
  { name = 'project', trusted = true, settings, env: more } = {},
) {
  const base = temporaryFolder();
  const [root, home] = [join(base, name), join(base, 'home')];
  const path = (file) => (file.startsWith('~/') ? join(home, file.slice(2)) : resolve(root, file));
  const write = (file, content) => {
    fs.mkdirSync(dirname(path(file)), { recursive: true });
    fs.writeFileSync(
      path(file),
      typeof content === 'string' || Buffer.isBuffer(content)
        ? content
        : JSON.stringify(content, null, 2),
    );
  };
  for (const folder of [home, root]) fs.mkdirSync(folder);
  for (const [file, content] of Object.entries(files)) write(file, content);
  if (settings) write('~/.gemini/settings.json', settings);

  const [replies, requests] = [[], []];
  const endpoint = await startFakeGemini((request) => {
    requests.push(request);
    const reply = replies.shift() ?? followScript(request) ?? 'Done.';
    return typeof reply === 'function' ? reply(request) : reply;
  });
  onTestFinished(endpoint.close);
  const env = {
    PATH: process.env.PATH,
    HOME: home,
    GEMINI_API_KEY: KEY,
    GOOGLE_GEMINI_BASE_URL: endpoint.url,
    // Without a key, and for /model, the agent looks for Ollama. It must not find a real one.
    OLLAMA_HOST: endpoint.url,
    GEMINI_CLI_SYSTEM_SETTINGS_PATH: join(base, 'etc/settings.json'),
    ...(trusted && { GEMINI_CLI_TRUST_WORKSPACE: 'true' }),
    ...more,
  };
  const git = (...args) =>
    execFileSync('git', ['-c', 'user.name=Test', '-c', 'user.email=test@example.com', ...args], {
      cwd: root,
      env,
      encoding: 'utf8',
      stdio: 'pipe',
    });
  git('init', '-q');

  const start = (args, options = {}) => {
    const [command, ...first] = options.command
      ? [options.command]
      : [process.execPath, options.program ?? CLI];
    const child = spawn(command, [...first, ...args], {
      cwd: root,
      ...options,
      env: { ...env, ...options.env },
    });
    const [out, err] = [[], []];
    child.stdin.on('error', () => {});
    child.stdout.on('data', (data) => out.push(data));
    child.stderr.on('data', (data) => err.push(data));
    onTestFinished(() => void child.kill('SIGKILL'));
    const output = () => Buffer.concat(out).toString();
    const ended = new Promise((done) => {
      child.on('close', (code) =>
        done({
          code,
          stdout: output(),
          bytes: Buffer.concat(out),
          stderr: Buffer.concat(err).toString(),
        }),
      );
    });
    return {
      child,
      ended,
      output,
      type: (line) => child.stdin.write(`${line}\n`),
      sees: async (text) => {
        await awaitData(child.stdout, () => output().includes(text));
        expect(output()).toContain(text);
      },
    };
  };
  const agent = (options = {}) => new GeminiAgent({ cwd: root, env, ...options });
  const session = (options = {}) => {
    const opened = agent(options).session();
    onTestFinished(() => opened.close());
    return opened;
  };
  /** What the tools gave in the last request. */
  const results = () =>
    requests
      .at(-1)
      .contents.findLast(({ parts }) => parts[0].functionResponse)
      .parts.map((part) => part.functionResponse.response);

  const project = {
    base,
    root,
    home,
    env,
    path,
    write,
    git,
    start,
    agent,
    session,
    requests,
    results,
    /** Starts a fake of another vendor, which later agents are pointed at. */
    vendor: async (vendorName, options) => {
      const [waiting, heard] = [[], []];
      const next = (request) => {
        heard.push(request);
        const reply = waiting.shift() ?? 'Done.';
        return typeof reply === 'function' ? reply(request) : reply;
      };
      const fake = await startFakeVendor(vendorName, next, options);
      onTestFinished(fake.close);
      Object.assign(env, fake.env);
      const endpoints = { [vendorName]: fake.endpoint };
      if (fake.endpoint) write('../etc/system-defaults.json', { geminiEmacs: { endpoints } });
      return {
        ...fake,
        requests: heard,
        reply: (...more) => void waiting.push(...more),
        /** All the messages of the last request, as JSON. */
        history: () => JSON.stringify(heard.at(-1).messages ?? heard.at(-1).input),
      };
    },
    read: (file, encoding = 'utf8') => fs.readFileSync(path(file), encoding),
    exists: (file) => fs.existsSync(path(file)),
    workspace: () => new Workspace(locateProject(root, env)),
    reply: (...next) => void replies.push(...next),
    /** All the text of the last request's last message, but for the map of the project. */
    told: () =>
      requests
        .at(-1)
        .contents.at(-1)
        .parts.map((part) => part.text)
        .filter((text) => !text?.startsWith('<project>'))
        .join('\n'),
    system: () => requests.at(-1).systemInstruction.parts[0].text,
    offered: () => requests.at(-1).tools?.[0].functionDeclarations.map((tool) => tool.name) ?? [],
    /** The pending proposals of a task, as text by name. */
    pending: (task?) =>
      Object.fromEntries(
        findTask(project.workspace(), task)
          .spool.list()
          .map((one) => [one.path.slice(root.length + 1), one.proposed?.toString() ?? null]),
      ),
    run: (args, { input = '', ...options } = {}) => {
      const { child, ended } = start(args, options);
      child.stdin.end(input);
      return ended;
    },
    /** Gives a function that has the model call a tool, and gives its output, or `Error: …`. */
    tools: (options = {}) => {
      const opened = session(options);
      const use = async (tool, args) => {
        replies.push(call(tool, args), 'Done.');
        await opened.send('Go.');
        const [{ output, error }] = results();
        return output ?? `Error: ${error}`;
      };
      return Object.assign(use, {
        session: opened,
        sh: (command, args = {}) => use('run_shell_command', { command, ...args }),
      });
    },
  };
  return project;
}

/** A choice on `review`. With `sides`, it is that of an editor which has had the review open. */
export function choiceFor(review, verdict, sides) {
  const opened = { revision: review.proposal.revision, opened: review.current };
  return {
    path: review.path,
    digest: digestReview(review),
    verdict,
    sides: sides && { ...opened, ...sides },
  };
}

export async function collect(events) {
  const all = [];
  for await (const event of events) all.push(event);
  return all;
}

/** A command's output, or a turn's warnings, as text. */
export async function shown(session, prompt) {
  const events = await collect(session.sendStream(prompt));
  return events
    .filter(({ type }) => type === 'info' || type === 'warning')
    .map(({ text }) => text)
    .join('\n');
}

export function isAlive(pid) {
  try {
    return !execFileSync('ps', ['-o', 'stat=', '-p', String(pid)], { encoding: 'utf8' }).startsWith(
      'Z',
    );
  } catch {
    return false;
  }
}

/** The ways that people's editors save a text. */
export const SAVED_AS = {
  clean: (text) => Buffer.from(text),
  'a BOM': (text) => Buffer.from(`\ufeff${text}`),
  CRLF: (text) => Buffer.from(text.replaceAll('\n', '\r\n')),
  'UTF-16LE': (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
};
