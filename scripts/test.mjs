import { readdirSync } from 'node:fs';
import { bundle, ensureEmacs, installAndBuild, run } from './setup.mjs';

installAndBuild();
if (!(await ensureEmacs())) process.exit(1);

await bundle('test/support/serve.ts', 'build/fake-gemini.js');

const only = process.argv[2];
if (only !== 'elisp') run('node_modules/.bin/vitest', ['run']);
if (only !== 'node') {
  const suites = readdirSync('test-elisp').filter((name) => name.endsWith('-test.el'));
  run('node_modules/.bin/eask', ['test', 'ert', ...suites.map((name) => `test-elisp/${name}`)]);
}
