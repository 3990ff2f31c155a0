import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, realpathSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { removeTree } from '../../../base/disk.ts';
import { locateProject } from '../../../base/project.ts';
import { noteHasTasks } from '../../../proposals/tasks/status.ts';
import { commitSample, makeSample } from './sample.ts';
import {
  MEAN_COMMAND,
  REQUEST,
  SECOND_REQUEST,
  startScriptedModel,
  TEST_COMMAND,
} from './scripted-model.ts';

/** Runs the real product on a sample project, against a script in place of the model. */
export async function demo({ serve }: { serve?: boolean }): Promise<void> {
  const program = realpathSync(process.argv[1] ?? '');
  if (!serve && openInEmacs(program)) return;
  const { folder, project } = makeSample();
  commitSample(project);
  mkdirSync(join(folder, '.gemini'));
  writeFileSync(
    join(folder, '.gemini/settings.json'),
    // The rules are for a machine that cannot confine commands.
    JSON.stringify({
      geminiEmacs: { approvalMode: 'confined', check: TEST_COMMAND },
      tools: {
        allowed: [TEST_COMMAND, MEAN_COMMAND].map((command) => `run_shell_command(${command})`),
      },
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
  const node = async (...args: string[]): Promise<number | null> => {
    const child = spawn(process.execPath, args, {
      cwd: project,
      env,
      stdio: ['ignore', 'inherit', 'inherit'],
    });
    await once(child, 'close');
    return child.exitCode;
  };

  console.log("This is a demo: the model's turns are scripted, and all the rest is real.");
  try {
    console.log(`\n> ${REQUEST}`);
    process.exitCode = (await node(program, '-p', REQUEST)) ?? 1;
    console.log(`\n> ${SECOND_REQUEST} (as a second task)`);
    await node(program, '--task', 'mean', '-p', SECOND_REQUEST);
    console.log('\nTwo tasks in one checkout, each with its check:');
    await node(program, 'tasks', 'list');
    console.log("\nThe first one's proposal:");
    await node(program, 'proposals', 'diff');
    console.log(`\nThe file on disk is unchanged, so ${TEST_COMMAND} still gives:`);
    await node('test.js');
    console.log('\nIn a terminal with Emacs, this demo goes on to the review and the commit.');
  } finally {
    removeTree(folder);
  }
}

/** Runs `gemini-demo` in a new Emacs, if there is one and a terminal for it. Gives whether it did. */
function openInEmacs(program: string): boolean {
  if (!process.stdin.isTTY || !process.stdout.isTTY) return false;
  const lisp = ['../elisp', '..'].map((path) => join(dirname(program), path)).find(existsSync);
  const args = ['-Q', '-L', lisp ?? '', '-l', 'gemini', '-f', 'gemini-demo'];
  return !spawnSync(process.env.EMACS || 'emacs', args, { stdio: 'inherit' }).error;
}

/** For an Emacs that is running already: tells it where the sample is, and stays until it has gone. */
async function serveToEmacs(
  folder: string,
  project: string,
  variables: Record<string, string>,
): Promise<void> {
  const located = locateProject(project, process.env);
  const env = Object.entries(variables).map(([name, value]) => `${name}=${value}`);
  console.log(JSON.stringify({ file: join(project, 'stats.js'), request: REQUEST, env }));
  await new Promise((resolve) => {
    process.stdin.on('end', resolve).resume();
    for (const signal of ['SIGTERM', 'SIGHUP']) process.once(signal, resolve);
  });
  noteHasTasks(located, false);
  for (const path of [folder, located.state]) removeTree(path);
}
