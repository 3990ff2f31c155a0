import { chmodSync, rmSync } from 'node:fs';
import { build } from 'esbuild';
import { run } from './setup.mjs';

/** Everything is bundled, and split so that a command loads only what it uses. */
const shared = {
  bundle: true,
  platform: 'node',
  target: 'node20',
  minify: true,
  mainFields: ['module', 'main'],
  external: ['#iconv', '@lydell/node-pty'],
  logLevel: 'warning',
};
const modules = {
  ...shared,
  format: 'esm',
  splitting: true,
  outdir: 'dist',
  banner: {
    js: "import{createRequire as __require}from'node:module';const require=__require(import.meta.url);",
  },
};

rmSync('dist', { recursive: true, force: true });
await Promise.all([
  build({
    ...modules,
    entryPoints: { cli: 'server/cli/main.ts' },
    chunkNames: 'cli-[name]-[hash]',
  }),
  // The SDK exports all of zod, which the command should not have to load, so they share nothing.
  build({
    ...modules,
    entryPoints: { sdk: 'server/sdk.ts', acp: 'server/acp.ts' },
    chunkNames: 'sdk-[name]-[hash]',
  }),
  build({ ...shared, entryPoints: ['iconv-lite'], outfile: 'dist/iconv.cjs' }),
]);
chmodSync('dist/cli.js', 0o755);
run('node_modules/.bin/tsc', []);
