import { installAndBuild, run } from './setup.mjs';

installAndBuild();
const { build } = await import('esbuild');
await build({
  entryPoints: ['bench/main.ts'],
  bundle: true,
  platform: 'node',
  format: 'esm',
  outfile: 'build/bench.js',
});
run(process.execPath, ['build/bench.js', ...process.argv.slice(2)]);
