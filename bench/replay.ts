import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { call } from '../test/support/fake-gemini.ts';
import { makeProject, measureEmacs, printTable } from './harness.ts';

/** The last commits that change from 1 to 30 plain files, each as `{ name, before, after }`. */
function* readCommits(gitDir, count) {
  const git = (...args) =>
    execFileSync('git', ['--git-dir', gitDir, ...args], { maxBuffer: Infinity, stdio: 'pipe' });
  const read = (id) => (/^0+$/.test(id) ? null : git('cat-file', 'blob', id));
  for (const id of git('rev-list', '--no-merges', 'HEAD').toString().split('\n')) {
    if (count === 0 || !id) return;
    const rows = git('diff-tree', '-r', '-z', '--no-commit-id', id).toString();
    const changes = [...rows.matchAll(/:(?:100644|0+) (?:100644|0+) (\w+) (\w+) \w\0([^\0]+)/g)];
    // Files whose names start with a dot may set up git or the agent itself.
    const plain = changes.filter(([, , , name]) => !/(^|\/)\./.test(name));
    if (plain.length === 0 || plain.length > 30) continue;
    count--;
    yield { id, files: plain.map(([, a, b, name]) => ({ name, before: read(a), after: read(b) })) };
  }
}

/** What is wrong with a file after the review, in which `typed` was added to some of its lines. */
function findFault(root, { name, after }, typed) {
  const path = join(root, name);
  if (!after) return fs.existsSync(path) && 'was not deleted';
  const text = fs.readFileSync(path, 'latin1');
  const lost = typed.find((line) => line.name === name && text.split(line.mark).length !== 2);
  if (lost) return `has lost or doubled${lost.mark}`;
  return text.replaceAll(/ TYPED\d+;/g, '') !== after.toString('latin1') && 'has a wrong byte';
}

/** Proposes a repository's commits, and accepts them in Emacs hunk by hunk, typing in between. */
export async function replay(gitDir, count = 10) {
  const totals = { commits: 0, files: 0, hunks: 0, typed: 0, conflicts: 0, faults: 0 };
  for (const { id, files } of readCommits(gitDir, Number(count))) {
    const present = (key, prefix) =>
      files.filter((file) => file[key]).map((file) => [prefix + file.name, file[key]]);
    const gone = files.flatMap(({ name, after }) => (after ? [] : `${name}\0`)).join('');
    const project = makeProject({
      ...Object.fromEntries([...present('before', ''), ...present('after', '../new/')]),
      '../gone': gone,
      '../seed': id,
    });
    const command = 'xargs -0 rm -f < ~/gone; mkdir -p ~/new; cp -R ~/new/. .';
    const { hunks, typed, conflicts } = await measureEmacs('gemini-bench-replay', project, [
      call('run_shell_command', { command }),
    ]);
    const faults = files.flatMap((file) => {
      const fault = findFault(project.root, file, typed);
      return fault ? [`${id.slice(0, 8)}: ${file.name} ${fault}`] : [];
    });
    for (const fault of faults) console.log(fault);
    const counts = { commits: 1, files: files.length, hunks, typed: typed.length, conflicts };
    for (const [key, more] of Object.entries({ ...counts, faults: faults.length }))
      totals[key] += more;
  }
  printTable(`Replayed through Emacs: ${gitDir}`, [
    Object.keys(totals),
    Object.values(totals).map(String),
  ]);
  if (totals.faults > 0) process.exitCode = 1;
}
