import {
  chmodSync,
  cpSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { build } from 'esbuild';
import { fewChunks } from './chunks.mjs';
import { run } from './setup.mjs';

/** Everything is bundled, and split so that a command loads only what it uses. */
const shared = {
  bundle: true,
  platform: 'node',
  target: 'node20',
  minify: true,
  mainFields: ['module', 'main'],
  external: ['#chardet', '#iconv', '@lydell/node-pty'],
  metafile: true,
  logLevel: 'warning',
};

const modules = {
  ...shared,
  format: 'esm',
  splitting: true,
  outdir: 'dist',
  banner: {
    js: "import{createRequire as makeRequire}from'node:module';const require=makeRequire(import.meta.url);",
  },
};

rmSync('dist', { recursive: true, force: true });
const results = await Promise.all([
  build({
    ...modules,
    plugins: [fewChunks(['server/cli/agent.ts', 'server/version.ts'])],
    entryPoints: { 'cli-main': 'server/cli/main.ts' },
    chunkNames: 'cli-[name]-[hash]',
  }),
  // The SDK exports all of zod, which the command should not have to load, so they share nothing.
  build({
    ...modules,
    plugins: [fewChunks()],
    entryPoints: { sdk: 'server/sdk.ts', acp: 'server/acp.ts' },
    chunkNames: 'sdk-[name]-[hash]',
  }),
  build({
    ...modules,
    splitting: false,
    entryPoints: { rg: 'server/files/ripgrep-wasm.ts' },
  }),
  build({
    ...shared,
    entryPoints: ['server/shell/confine/inside.ts'],
    outfile: 'dist/inside.cjs',
  }),
  build({ ...shared, entryPoints: ['chardet'], outfile: 'dist/chardet.cjs' }),
  build({ ...shared, entryPoints: ['iconv-lite'], outfile: 'dist/iconv.cjs' }),
]);
cpSync('server/cli/launcher.js', 'dist/cli.js');
chmodSync('dist/cli.js', 0o755);

const inputs = results.flatMap(({ metafile }) => Object.keys(metafile.inputs));
const packages = new Set(
  inputs.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
);
const notices = [...packages].map((folder) => {
  const { name, license } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file));
  return [
    `${name} (${license})`,
    ...files.map((file) => readFileSync(`${folder}/${file}`, 'utf8')),
  ].join('\n\n');
});
writeFileSync('dist/THIRD-PARTY-NOTICES', notices.join('\n\n----\n\n'));

run('node_modules/.bin/tsc', []);
// Our types refer to these, and the package can have no dependency: see prepare.mjs.
cpSync(
  'node_modules/@google/genai/dist/web/web.d.ts',
  'dist/types/node_modules/@google/genai/index.d.ts',
);
for (const name of ['zod', '@agentclientprotocol/sdk']) {
  const isWanted = (path) =>
    statSync(path).isDirectory()
      ? !/\/(src|v2|v3|examples)$/.test(path)
      : /(package\.json|\.d\.c?ts)$/.test(path);
  cpSync(`node_modules/${name}`, `dist/types/node_modules/${name}`, {
    recursive: true,
    filter: isWanted,
  });
}
