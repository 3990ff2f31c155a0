// Usage: npm test -- [node | elisp | FILE…] [-t PATTERN]
import { readdirSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { bundle, emacs, ensureEmacs, installAndBuild, runSideBySide, start } from './setup.mjs';

const options = { test: { type: 'string', short: 't' } };
const { values, positionals: chosen } = parseArgs({ options, allowPositionals: true });
const listFiles = (kind, folder, ending) =>
  chosen.length === 0 || chosen.includes(kind)
    ? readdirSync(folder).flatMap((name) => (name.endsWith(ending) ? `${folder}/${name}` : []))
    : chosen.filter((path) => path.endsWith(ending));
const nodeFiles = listFiles('node', 'test', '.test.ts');
const lispFiles = listFiles('elisp', 'test-elisp', '-test.el');
if (nodeFiles.length + lispFiles.length === 0)
  throw new Error(`${chosen.join(' ')}: is no file of tests.`);

installAndBuild();
if (!(await ensureEmacs())) process.exit(1);
await bundle('test/support/serve.ts', 'build/fake-gemini.js');

// The tests need no more than loopback, and Node would spend 70 ms of each start on reading these.
delete process.env.NODE_EXTRA_CA_CERTS;

const pattern = values.test ?? '';
const flags = ['-Q', '--batch', '-L', 'elisp', '-L', 'test-elisp'];
const runTests = `(ert-run-tests-batch-and-exit ${JSON.stringify(pattern)})`;
const ert = (file) => [emacs, ...flags, '-l', file, '--eval', runTests];
const results = await Promise.all([
  nodeFiles.length === 0 || start(['node_modules/.bin/vitest', 'run', ...nodeFiles, '-t', pattern]),
  runSideBySide(lispFiles.map(ert)),
]);
if (results.includes(false)) {
  console.error('Some tests failed: see above.');
  process.exitCode = 1;
}
