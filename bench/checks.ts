import { execFileSync } from 'node:child_process';
import { call } from '../test/support/fake-gemini.ts';
import { boundRow, measureEmacs, measureTurn, median, OURS, printTable } from './harness.ts';
import { EDIT, makeCommitted } from './review.ts';

/** It keeps one core busy for a few seconds, and prints when it began. */
const CHECK = `date +%s%3N; awk 'BEGIN { for (i = 0; i < 6e7; i++) sum += i }'`;

/** The check that runs again after a choice, on a change of 100 files. */
export async function checks() {
  const project = makeCommitted(100);
  project.write('check.sh', CHECK);
  const steps = [EDIT, 'sh check.sh'].map((command) =>
    call('run_shell_command', { command, check: command !== EDIT }),
  );
  await measureTurn(OURS, project, steps, { expected: 'Proposed', mode: 'confined' });
  const timeBare = () => {
    const started = performance.now();
    execFileSync('sh', ['check.sh'], { cwd: project.root });
    return performance.now() - started;
  };
  const before = [timeBare(), timeBare(), timeBare()];
  const { starts, runs, keys, quietKeys } = await measureEmacs('gemini-bench-checks', project, []);
  const bare = median([...before, timeBare(), timeBare(), timeBare()]);
  printTable('The check after a dropped hunk (ms)', [
    ['', 'Yardstick', 'Emacs', 'Ratio', 'Bound'],
    boundRow('From the key until it runs', 300, median(starts), 1),
    boundRow(
      'Until its result shows, against 1.2 times the bare command',
      1.2 * bare,
      median(runs),
      1,
    ),
    ['Accept a hunk while it runs, against with none', median(quietKeys), median(keys), '', ''],
  ]);
}
