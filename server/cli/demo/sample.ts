import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, realpathSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const FILES = {
  'package.json': '{ "name": "statistics", "type": "module", "private": true }\n',
  'stats.js': `/** The middle value of a list of numbers. */
export function median(values) {
  const sorted = [...values].sort();
  const middle = Math.floor(sorted.length / 2);
  if (sorted.length % 2 === 1) return sorted[middle];
  return (sorted[middle - 1] + sorted[middle]) / 2;
}

/** The distance from the least value to the greatest. */
export function range(values) {
  const least = Math.min(...values);
  const greatest = Math.max(...values);
  return least - greatest;
}
`,
  'test.js': `import { median, range } from './stats.js';

function check(name, actual, expected) {
  if (actual === expected) return console.log(\`ok    \${name}\`);
  console.log(\`FAIL  \${name}: expected \${expected}, got \${actual}\`);
  process.exitCode = 1;
}

check('median', median([10, 2, 9]), 9);
check('range', range([10, 2, 9]), 8);
`,
};

/** Makes a temporary folder that holds `project`, a sample with failing tests. */
export function makeSample(): { folder: string; project: string } {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'gemini-emacs-demo-')));
  const project = join(folder, 'statistics');
  mkdirSync(project);
  for (const [name, text] of Object.entries(FILES)) {
    writeFileSync(join(project, name), text);
  }
  return { folder, project };
}

/** With these, a commit needs no identity or signing key of the user's, and runs no hook of theirs. */
const GIT_CONFIG = {
  'user.name': 'Demo',
  'user.email': 'demo@example.invalid',
  'commit.gpgSign': 'false',
  'core.hooksPath': '.git/hooks',
};

/** Makes the sample a repository with one commit. Without git, it stays a plain folder. */
export function commitSample(project: string): void {
  // A variable such as GIT_DIR would lead these commands to another repository.
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !name.startsWith('GIT_')),
  );
  const commands = [
    ['init', '--template='],
    ...Object.entries(GIT_CONFIG).map((setting) => ['config', ...setting]),
    ['add', '--force', '.'],
    ['commit', '--message', 'Add median and range'],
  ];
  for (const args of commands) {
    if (spawnSync('git', args, { cwd: project, env, stdio: 'ignore' }).status !== 0) return;
  }
}
