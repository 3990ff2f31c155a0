import { spawnSync } from 'node:child_process';
import { errorMessage } from '../../base/errors.ts';
import { locateProject } from '../../base/project.ts';
import { Preview } from '../../proposals/preview/preview.ts';
import { countPending } from '../../proposals/review/review.ts';
import { Workspace } from '../../proposals/workspace.ts';
import { type Config, loadConfig } from '../config/config.ts';
import { Finder } from '../files/finder.ts';
import { findRipgrep, ripgrep } from '../files/ripgrep.ts';
import { findGuest, parseGuest } from '../guest/known.ts';
import { findCredentials } from '../model/gemini/credentials.ts';
import { describeModel } from '../model/describe.ts';
import { MissingKey } from '../model/errors.ts';
import { Models } from '../model/models.ts';
import { tryToolCall } from '../model/trial.ts';
import { loadPolicies } from '../policy/files.ts';
import { createCommandRunner } from '../session/command-runner.ts';
import { chooseMode } from '../session/mode.ts';
import { loadPty } from '../shell/process.ts';
import { checkSandbox, chooseSandbox } from '../shell/sandbox.ts';
import { EMACS_PROTOCOL, PROTOCOL, VERSION } from '../version.ts';

interface Finding {
  name: string;
  status: 'ok' | 'warning' | 'error';
  detail: string;
  /** The host whose key is missing, which Emacs may have. */
  keyHost?: string;
}

interface Options {
  json?: boolean;
  model?: string;
  live?: boolean;
}

/** Checks the set-up. It makes no request to the model, unless `live`. */
export async function doctor({ json, model, live }: Options): Promise<void> {
  const findings: Finding[] = [];
  const check = async (
    name: string,
    test: (warn: (detail: string) => void) => string | undefined | Promise<string | undefined>,
  ): Promise<void> => {
    try {
      const detail = await test((text) => findings.push({ name, status: 'warning', detail: text }));
      if (detail !== undefined) findings.push({ name, status: 'ok', detail });
    } catch (error) {
      const keyHost = error instanceof MissingKey ? error.host : undefined;
      findings.push({ name, status: 'error', detail: errorMessage(error), keyHost });
    }
  };
  const cwd = process.cwd();
  const workspace = new Workspace(locateProject(cwd, process.env));
  let config: Config | undefined;

  // launcher.js has already refused a Node that is too old.
  await check('node', () => `${process.version}, ${process.execPath}`);
  await check(
    'program',
    () => `${VERSION}, protocol ${PROTOCOL} or ${EMACS_PROTOCOL}, ${process.argv[1]}`,
  );
  await check('settings', (warn) => {
    config = loadConfig({ cwd, env: process.env }, warn);
    const files = [...config.layers, ...loadPolicies(config, warn)].map(({ source }) => source);
    return `${[...new Set(files)].join(', ') || 'no files'}; this folder is ${config.trusted ? '' : 'not '}trusted`;
  });
  const models = config && new Models(config);
  const name = model ?? models?.defaultName ?? '';
  const guest = parseGuest(name);
  if (config && guest !== undefined) {
    await check('guest', () => config && findGuest(guest, config).argv.join(' '));
  } else if (!models || models.isGemini(name)) {
    await check('credentials', () =>
      checkGemini(name, config, models).then((found) =>
        live ? found : `${found} (not tried, to spare your quota: --live does)`,
      ),
    );
  } else {
    await check('model', (warn) => checkModel(name, models, warn));
  }
  if (live) {
    await check('request', async (warn) => {
      if (guest !== undefined) warn('None was sent: a guest makes its own.');
      else if (!config || !models || findings.at(-1)?.status === 'error')
        warn('None was sent, because of the error above.');
      else return tryToolCall(await models.open(name), config.settings);
      return undefined;
    });
  }
  await check('spool', () => `${countPending(workspace)} pending, in ${workspace.project.state}`);
  await check('search', async (warn) => {
    let version = '';
    for await (const lines of ripgrep(['--version'], cwd, '\n')) version ||= lines[0] ?? '';
    if (findRipgrep().length === 1) return version;
    warn(`${version}, in WebAssembly, which is slower. Install ripgrep (rg).`);
    return undefined;
  });
  await check('preview', async () => {
    if (spawnSync('bash', ['-c', ':']).status !== 0)
      throw new Error('bash does not run. Install it, or add it to PATH.');
    const preview = await Preview.create(workspace, { env: config?.env ?? process.env });
    await preview.close();
    return preview.kind;
  });
  await check('confinement', async (warn) => {
    if (!config) return undefined;
    const finder = new Finder(workspace, [], config.settings.context?.fileFiltering);
    const runner = createCommandRunner(config, finder, {
      isConfinedMode: () => true,
      onUnconfined: (why) => warn(`Commands cannot be confined, so they need approval. ${why}`),
      resultChars: () => Infinity,
    });
    try {
      const shell = await runner.shell();
      if (!(await shell.confines({}))) return undefined;
      const mode = chooseMode(config, { usualMode: 'confined' }, warn);
      return `its limits held in a trial, by ${shell.confinement?.kind}${mode === 'confined' ? '' : `, but your settings make the mode ${mode}`}`;
    } finally {
      await runner.close();
    }
  });
  const sandbox = config && chooseSandbox(config);
  if (sandbox) {
    await check('sandbox', () => {
      checkSandbox(sandbox, process.env);
      return sandbox.program;
    });
  }
  if (config?.settings.tools?.shell?.enableInteractiveShell) {
    await check('terminal', async () => {
      if (await loadPty()) return 'node-pty';
      throw new Error(
        'node-pty is missing, so commands get pipes. The install through npm has it.',
      );
    });
  }

  workspace.kept.close();
  const lines = findings.map(
    ({ name, status, detail }) => `${status.padEnd(8)}${name.padEnd(13)}${detail}`,
  );
  console.log(
    json ? JSON.stringify({ protocol: PROTOCOL, version: VERSION, findings }) : lines.join('\n'),
  );
  if (findings.some(({ status }) => status === 'error')) process.exitCode = 1;
}

async function checkGemini(name: string, config?: Config, models?: Models): Promise<string> {
  const gemini = await models?.open(name);
  const missing = gemini?.credentialsError instanceof MissingKey && gemini.credentialsError;
  const other = missing && (await models?.suggest(() => false));
  if (other) {
    const advice = `Or use -m ${other.name}, which is there already.`;
    throw new MissingKey(`${missing.message} ${advice}`, missing.host);
  }
  const { type, apiKey } = findCredentials(
    config?.env ?? process.env,
    config?.settings.security?.auth,
  );
  return `${type}, with ${apiKey ? 'a key' : 'default credentials'}`;
}

async function checkModel(
  name: string,
  models: Models,
  warn: (detail: string) => void,
): Promise<string | undefined> {
  const model = await models.open(name);
  if (model.problem) throw model.credentialsError ?? new Error(model.problem);
  if (!model.warning) return describeModel(model, model.thinking);
  warn(`${model.name}: ${model.warning}`);
  return undefined;
}
