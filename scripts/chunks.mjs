// esbuild makes a chunk for each set of commands that shares a file, and Node takes half a
// millisecond to load one. These plugins make fewer, by having whoever uses a part import all of it.
import { readdirSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';

const CORE = ['base', 'proposals', 'proposals/text', 'proposals/spool', 'proposals/review'];

/** Nearly every command needs the core. */
export const oneCoreChunk = {
  name: 'one-core-chunk',
  setup({ onLoad, onResolve }) {
    const files = CORE.flatMap((folder) =>
      readdirSync(folder).flatMap((name) => (name.endsWith('.ts') ? `./${folder}/${name}` : [])),
    );
    onResolve({ filter: /^core:$/ }, () => ({ path: 'core', namespace: 'core' }));
    onLoad({ filter: /./, namespace: 'core' }, () => ({
      contents: files.map((file) => `import '${file}';`).join(''),
      resolveDir: '.',
    }));
    onLoad({ filter: /\/(server|proposals\/preview)\/.*\.ts$/ }, ({ path }) => {
      const source = readFileSync(path, 'utf8');
      const usesCore = /\/(base\/(?!errors)|proposals\/)/.test(source);
      return { contents: usesCore ? `import 'core:';${source}` : source, loader: 'ts' };
    });
  },
};

/** What must start without waiting for the session's code. */
const WITHOUT_SESSION = /\/(proposals|editor-calls|review\/serve|screen|slips|demo)\.ts$/;

/** All else that is loaded on demand shares files with the session. */
export const oneSessionChunk = {
  name: 'one-session-chunk',
  setup({ onLoad, onResolve }) {
    onResolve({ filter: /^\..*\.ts$/ }, ({ kind, path, resolveDir }) =>
      kind === 'dynamic-import' && !WITHOUT_SESSION.test(path)
        ? { path: resolve(resolveDir, path), namespace: 'with-session' }
        : undefined,
    );
    onLoad({ filter: /./, namespace: 'with-session' }, ({ path }) => ({
      contents: `import './server/session/session.ts'; export * from ${JSON.stringify(path)};`,
      resolveDir: '.',
    }));
  },
};
