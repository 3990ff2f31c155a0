import { execFileSync } from 'node:child_process';
import { call } from '../test/support/fake-gemini.ts';
import {
  boundRow,
  makeProject,
  measureEmacs,
  measureTurn,
  median,
  OURS,
  printTable,
} from './harness.ts';

const SOURCE = Array.from({ length: 200 }, (_, i) => `int name_${i} = ${i};\n`).join('');
/** Makes three hunks in each file. */
export const EDIT = "sed -i 's/= \\(20\\|100\\|180\\);/= 0;/' *.c";

export function makeCommitted(count) {
  const files = Array.from({ length: count }, (_, i) => [`f${i}.c`, `// ${i}\n${SOURCE}`]);
  const project = makeProject(Object.fromEntries(files));
  const commit = 'git add . && git -c user.name=B -c user.email=b@example.com commit -qm Start';
  execFileSync('sh', ['-c', commit], { cwd: project.root });
  return project;
}

async function makeProposed(count) {
  const project = makeCommitted(count);
  const steps = [EDIT, 'sh /dev/null'].map((command) =>
    call('run_shell_command', { command, check: command !== EDIT }),
  );
  await measureTurn(OURS, project, steps, { expected: 'Proposed' });
  return project;
}

function timeApply({ root, env }) {
  const started = performance.now();
  execFileSync(process.execPath, [OURS, 'proposals', 'apply', '--all'], { cwd: root, env });
  return performance.now() - started;
}

export async function review() {
  const edited = makeCommitted(100);
  execFileSync('sh', ['-c', EDIT], { cwd: edited.root });
  const measure = async (name, count) => measureEmacs(name, await makeProposed(count), []);
  const magit = median(await measureEmacs('gemini-bench-magit', edited, []));
  const hunk = median(await measure('gemini-bench-hunks', 100));
  const visited = median(await measure('gemini-bench-visited-hunks', 100));
  const [applies, accepts] = [[], []];
  for (let round = 0; round < 5; round++) {
    applies.push(timeApply(await makeProposed(300)));
    accepts.push(await measure('gemini-bench-accept-all', 300));
  }
  printTable('Reviewing, with a passing run on the proposals (ms)', [
    ['', 'Yardstick', 'Emacs', 'Ratio', 'Bound'],
    boundRow('A hunk of 100 files, against Magit', magit, hunk, 3),
    boundRow('The same, with its file in a buffer', magit, visited, 3),
    ['300 files, against apply --all', median(applies), median(accepts), '', ''],
  ]);
}
