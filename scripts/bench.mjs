import { bundle, installAndBuild, run } from './setup.mjs';

installAndBuild();
await bundle('bench/main.ts', 'build/bench.js');
run(process.execPath, ['build/bench.js', ...process.argv.slice(2)]);
