import { spawn, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, realpathSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { removeTree } from '../../../base/disk.ts';
import { locateProject } from '../../../base/paths.ts';
import { makeSample } from './sample.ts';
import { startScriptedModel, TEST_COMMAND } from './scripted-model.ts';

const REQUEST = 'Make the tests pass.';

/** Runs the real product on a sample project, against a script in place of the model. */
export async function demo({ serve }: { serve?: boolean }): Promise<void> {
  const { folder, project } = makeSample();
  const program = realpathSync(process.argv[1] ?? '');
  mkdirSync(join(folder, '.gemini'));
  writeFileSync(
    join(folder, '.gemini/settings.json'),
    // The rule is for a machine that cannot confine commands.
    JSON.stringify({
      geminiEmacs: { approvalMode: 'confined' },
      tools: { allowed: [`run_shell_command(${TEST_COMMAND})`] },
    }),
  );
  const variables = {
    GEMINI_CLI_HOME: folder,
    GEMINI_API_KEY: 'demo',
    GEMINI_MODEL: 'scripted-demo',
    GOOGLE_GENAI_USE_VERTEXAI: 'false',
    GOOGLE_GEMINI_BASE_URL: await startScriptedModel(),
  };
  if (serve) return serveToEmacs(folder, project, variables);
  const env = { ...process.env, ...variables, XDG_STATE_HOME: join(folder, 'state') };
  const run = (
    command: string,
    args: string[],
    stdin: 'inherit' | 'ignore' = 'ignore',
  ): Promise<number | null> =>
    new Promise((resolve, reject) => {
      spawn(command, args, { cwd: project, env, stdio: [stdin, 'inherit', 'inherit'] })
        .on('close', resolve)
        .on('error', reject);
    });
  const emacs = process.env.EMACS || 'emacs';

  console.log("This is a demo: the model's turns are scripted, and all the rest is real.");
  try {
    if (
      process.stdin.isTTY &&
      process.stdout.isTTY &&
      spawnSync(emacs, ['--version']).status === 0
    ) {
      const start = `(progn (setq gemini-program ${JSON.stringify(program)}) (gemini-bridge-mode) (gemini-focus-on-buffer ${JSON.stringify(REQUEST)}))`;
      await run(
        emacs,
        [
          '-Q',
          '-L',
          [join(dirname(program), '../elisp'), join(dirname(program), '..')].find(existsSync) ?? '',
          '-l',
          'gemini',
          'stats.js',
          '--eval',
          start,
        ],
        'inherit',
      );
      return;
    }
    console.log(`\n> ${REQUEST}`);
    process.exitCode = (await run(process.execPath, [program, '-p', REQUEST])) ?? 1;
    console.log('\nThe proposal, and the last command that ran on it:');
    await run(process.execPath, [program, 'proposals', 'list']);
    await run(process.execPath, [program, 'proposals', 'diff']);
    console.log(`\nThe file on disk is unchanged, so ${TEST_COMMAND} still gives:`);
    await run(process.execPath, ['test.js']);
  } finally {
    removeTree(folder);
  }
}

/** For an Emacs that is running already: tells it where the sample is, and stays until it has gone. */
async function serveToEmacs(
  folder: string,
  project: string,
  variables: Record<string, string>,
): Promise<void> {
  const { state } = locateProject(project, process.env);
  const env = Object.entries(variables).map(([name, value]) => `${name}=${value}`);
  console.log(JSON.stringify({ file: join(project, 'stats.js'), request: REQUEST, env }));
  await new Promise((resolve) => {
    process.stdin.on('end', resolve).resume();
    for (const signal of ['SIGTERM', 'SIGHUP']) process.once(signal, resolve);
  });
  for (const path of [folder, state]) removeTree(path);
}
