import { spawnSync } from 'node:child_process';
import { resolve } from 'node:path';
import { emacs, ensureEmacs, installAndBuild, run } from './setup.mjs';

/** The agent's own verdict on credentials, unless auth-source has a key. */
function missingCredentials() {
  const { stdout } = spawnSync(process.execPath, ['dist/cli.js', 'doctor', '--json'], {
    encoding: 'utf8',
  });
  const finding = JSON.parse(stdout).findings.find(({ name }) => name === 'credentials');
  // There is none if the user has chosen another vendor's model.
  if (finding?.status !== 'error') return undefined;
  const lookUp = [
    '-Q',
    '--batch',
    '-L',
    'elisp',
    '-l',
    'gemini-agent',
    '--eval',
    '(kill-emacs (if (gemini--api-key) 0 1))',
  ];
  return spawnSync(emacs, lookUp).status === 0 ? undefined : finding.detail;
}

installAndBuild();
const hasTerminal = process.stdin.isTTY && process.stdout.isTTY;
const hasEmacs = hasTerminal && (await ensureEmacs());
const missing = missingCredentials();
if (missing) console.log(`${missing}\n`);
if (missing || !hasTerminal) run(process.execPath, ['dist/cli.js', 'demo']);
else if (hasEmacs)
  run(emacs, ['-L', resolve('elisp'), '-l', 'gemini', '-f', 'gemini-bridge-mode', '-f', 'gemini']);
else process.exitCode = 1;
