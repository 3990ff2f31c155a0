// esbuild makes a chunk for each set of commands that shares a file, and loading them all makes
// the start half as long again, which breaks its bound in docs/performance.md. This plugin makes
// fewer, by having whoever uses a part import all of it.
import { readdirSync } from 'node:fs';
import { resolve } from 'node:path';

/** What nearly every command needs. */
const CORE = [
  ...['base', 'proposals', 'proposals/text', 'proposals/spool', 'proposals/review'].flatMap(
    (folder) => readdirSync(folder).map((name) => `${folder}/${name}`),
  ),
  'server/cli/proposal-io.ts',
  'server/frontends/wire.ts',
  'server/frontends/text/screen.ts',
].filter((file) => file.endsWith('.ts'));

/** What must start without waiting for the session's code. */
const WITHOUT_SESSION = /\/(proposals|editor-calls|review\/serve|screen|mistyped|demo)\.ts$/;

/** Has all that is loaded on demand import the core, the session and the files that are `first`. */
export function fewChunks(first = []) {
  return {
    name: 'few-chunks',
    setup({ onLoad, onResolve }) {
      onResolve({ filter: /^\..*\.ts$/ }, ({ kind, path, resolveDir }) =>
        kind === 'dynamic-import'
          ? { path: resolve(resolveDir, path), namespace: 'on-demand' }
          : undefined,
      );
      onLoad({ filter: /./, namespace: 'on-demand' }, ({ path }) => {
        const session = WITHOUT_SESSION.test(path) ? [] : ['server/session/session.ts'];
        const imports = [...first, ...CORE, ...session].map((file) => `import './${file}';`);
        return {
          contents: `${imports.join('')} export * from ${JSON.stringify(path)};`,
          resolveDir: '.',
        };
      });
    },
  };
}
