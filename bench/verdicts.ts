import { execFileSync, spawnSync } from 'node:child_process';
import { resolve } from 'node:path';
import { makeProject, OURS, printTable } from './harness.ts';

const FIX = String.raw`\b(fix(e[sd])?|bugs?)\b`;

/**
 * Proposes a repository's last `count` fixes that change both tests and code, and cross-examines
 * each. The judge is `command` on the same three trees, as git checks them out. `tests` is a pathspec
 * for the test files, and `{}` in `command` stands for those that a commit changes.
 */
export function verdicts(source, tests, command, count = '10') {
  if (!command) throw new Error('Usage: npm run bench -- verdicts GIT_DIR TESTS COMMAND [COUNT]');
  const { root, env: own } = makeProject({});
  const env = { ...process.env, XDG_STATE_HOME: `${own.HOME}/state`, GEMINI_CLI_HOME: own.HOME };
  const git = (...args) => execFileSync('git', args, { cwd: root, encoding: 'utf8' }).trim();
  const lines = (...args) =>
    git(...args)
      .split('\n')
      .filter(Boolean);
  const proposals = (...args) =>
    spawnSync(process.execPath, [OURS, 'proposals', ...args], { cwd: root, env });
  const checkOut = (commit) => {
    git('checkout', '-qf', '--detach', commit);
    git('clean', '-qxdf');
  };
  git('fetch', '-q', resolve(source), 'HEAD');
  const rows = [];
  const search = ['--no-merges', '-i', '-E', `--grep=${FIX}`];
  for (const commit of lines('log', '--format=%h', ...search, 'FETCH_HEAD', '--', tests)) {
    const diff = ['diff', '--no-renames', `${commit}^`, commit];
    const changed = (...args) => lines(...diff, '--name-only', ...args);
    const added = changed('--diff-filter=AM', '--', tests);
    const code = changed('--', `:!${tests}`).filter((name) =>
      /\.(c|h|go|java|js|py|rs)$/.test(name),
    );
    if (added.length === 0 || code.length === 0) continue;
    const check = command.replace('{}', () => added.join(' '));
    const byHand = (pathspec) => {
      checkOut(`${commit}^`);
      execFileSync('git', ['apply'], {
        cwd: root,
        input: execFileSync('git', [...diff, '--binary', '--', pathspec], { cwd: root }),
      });
      return spawnSync('bash', ['-c', check], { cwd: root, env, stdio: 'ignore' }).status;
    };
    // An old commit may not pass with today's tools, and then there is nothing to cross-examine.
    if (byHand('.') !== 0) continue;
    const expected = [0, byHand(tests), byHand(`:!${tests}`)].join(' ');
    checkOut(`${commit}^`);
    proposals('test', `git ${diff.join(' ')} --binary | git apply`);
    proposals('test', '--cross', check);
    const [{ lastRun = {} } = {}] = JSON.parse(proposals('list', '--json').stdout);
    const found = [lastRun, lastRun.testsAlone, lastRun.codeAlone]
      .map((run) => run?.exitCode)
      .join(' ');
    proposals('reject', '--all');
    if (found !== expected) process.exitCode = 1;
    if (
      rows.push([commit, expected, found, found === expected ? 'agree' : 'DIFFER']) >= Number(count)
    )
      break;
  }
  printTable('Exit codes of the whole change, the tests alone and the code alone', [
    ['Commit', 'By hand', 'gemini-emacs', ''],
    ...rows,
  ]);
}
