import { readdirSync } from 'node:fs';
import { emacs, ensureEmacs, installAndBuild, run } from './setup.mjs';

installAndBuild();
if (!(await ensureEmacs())) process.exit(1);

// The ERT suite runs the fake endpoint as a program, and Node 20 cannot run TypeScript.
const { build } = await import('esbuild');
await build({
  entryPoints: ['test/support/serve.ts'],
  bundle: true,
  platform: 'node',
  format: 'esm',
  outfile: 'build/fake-gemini.js',
});

const only = process.argv[2];
if (only !== 'elisp') run('node_modules/.bin/vitest', ['run']);
if (only !== 'node') {
  const suites = readdirSync('test-elisp').filter((name) => name.endsWith('-test.el'));
  run('node_modules/.bin/eask', ['test', 'ert', ...suites.map((name) => `test-elisp/${name}`)], {
    EASK_EMACS: emacs,
  });
}
