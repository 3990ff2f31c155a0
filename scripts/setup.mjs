// Gets a fresh clone ready. It runs before anything is installed, so it uses Node alone.
import { spawn, spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { createInterface } from 'node:readline/promises';

export const emacs = process.env.EMACS || 'emacs';

const INSTALLERS = {
  'apt-get': 'apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install -y emacs-nox',
  dnf: 'dnf install -y emacs-nox diffutils',
  pacman: 'pacman -S --noconfirm emacs-nox diffutils',
  zypper: 'zypper install -y emacs-nox',
  apk: 'apk add emacs-nox bash diffutils',
  brew: 'brew install emacs',
};

/** Runs a command, and ends this process if it fails. */
export function run(program, args) {
  const { status, error } = spawnSync(program, args, { stdio: 'inherit' });
  if (error) console.error(`${program}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}

/** Runs a command, and gives whether it passed. `onOutput` takes its output in place of the terminal. */
export function start([program, ...args], onOutput) {
  const output = onOutput ? 'pipe' : 'inherit';
  const child = spawn(program, args, { stdio: ['ignore', output, output] });
  for (const stream of [child.stdout, child.stderr]) stream?.on('data', onOutput);
  return new Promise((resolve, reject) =>
    child.on('error', reject).on('close', (status) => resolve(status === 0)),
  );
}

/** Runs commands, one on each core, and gives whether all passed. Each one's output stays together. */
export async function runSideBySide(commands) {
  const waiting = [...commands];
  let hasPassed = true;
  const work = async () => {
    while (waiting.length > 0) {
      const chunks = [];
      if (!(await start(waiting.shift(), (chunk) => chunks.push(chunk)))) hasPassed = false;
      process.stdout.write(Buffer.concat(chunks));
    }
  };
  await Promise.all(Array.from({ length: availableParallelism() }, work));
  return hasPassed;
}

function has(program) {
  return spawnSync('sh', ['-c', 'command -v "$0"', program]).status === 0;
}

export function installAndBuild() {
  const time = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (time('node_modules/.package-lock.json') < time('package-lock.json')) {
    run('npm', ['ci', '--global=false', '--prefix=.', '--include=dev', '--ignore-scripts']);
  }
  run(process.execPath, ['scripts/build.mjs']);
}

/** Bundles a program of the tests or the benchmarks, since Node 20 cannot run TypeScript. */
export async function bundle(source, outfile) {
  const { build } = await import('esbuild');
  await build({ entryPoints: [source], bundle: true, platform: 'node', format: 'esm', outfile });
}

/** Installs Emacs if it is missing: as root, or after asking. Gives whether there is one. */
export async function ensureEmacs() {
  if (has(emacs)) return true;
  const manager = Object.keys(INSTALLERS).find(has);
  if (!manager) {
    console.error(
      'Emacs is missing. Install Emacs 28.1 or later: https://www.gnu.org/software/emacs/',
    );
    return false;
  }
  const isRoot = process.getuid() === 0;
  const command =
    isRoot || manager === 'brew' ? INSTALLERS[manager] : `sudo sh -c '${INSTALLERS[manager]}'`;
  console.error(`Emacs is missing. This installs it:\n\n  ${command}\n`);
  if (isRoot || (process.stdin.isTTY && (await confirm('Run it now? [y/N] '))))
    run('sh', ['-c', command]);
  return has(emacs);
}

async function confirm(question) {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await terminal.question(question);
  terminal.close();
  return /^y/i.test(answer);
}
