import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { apply } from '../proposals/review/decide.ts';
import { recoverSteps } from '../proposals/review/recover.ts';
import { undo } from '../proposals/review/undo.ts';
import { withFault } from './support/faults.ts';
import { BACKENDS } from './support/preview.ts';
import { fuzz, makeProject } from './support/project.ts';

/** Every file with its mode and text, and every link with its target. */
function readTree(root, folder = '') {
  return fs.readdirSync(root + folder).flatMap((name) => {
    const [path, stat] = [`${folder}/${name}`, fs.lstatSync(`${root}${folder}/${name}`)];
    if (stat.isDirectory()) return name === '.git' ? [] : readTree(root, path);
    if (stat.isSymbolicLink()) return `${path} -> ${fs.readlinkSync(root + path)}`;
    return `${path} ${stat.mode & 0o100 ? 'x' : '-'} ${fs.readFileSync(root + path, 'utf8')}`;
  });
}

const name = fc.constantFrom('a', 'b', 'd', 'l', 'n', 'a/x', 'd/x', 'd/y', 'd/e/z', 'l/x', 'n/x');
const clear = (path) => `rm -rf ${path}; mkdir -p $(dirname ${path})`;
const command = fc.oneof(
  fc.tuple(name, fc.nat(9)).map(([path, n]) => `echo ${n} >> ${path}`),
  fc.tuple(name, fc.nat(9)).map(([path, n]) => `${clear(path)}; echo ${n} > ${path}`),
  name.map((path) => `rm -rf ${path.split('/')[0]}; ${clear(path)}; echo new > ${path}`),
  fc
    .tuple(name, name)
    .map(([from, to]) => `mv ${from} moving && { ${clear(to)}; mv moving ${to}; }`),
  fc.tuple(name, name).map(([to, path]) => `${clear(path)}; ln -s ${to} ${path}`),
  fc
    .tuple(name, fc.constantFrom('+', '-'))
    .map(([path, sign]) => `test -f ${path} && chmod ${sign}x ${path}`),
  name.map((path) => `rm -rf ${path}`),
);

async function start(backend) {
  const files = { a: 'a\n', b: 'b\n', 'd/x': 'dx\n', 'd/e/z': 'dz\n' };
  const p = await makeProject(files, { env: { GEMINI_EMACS_PREVIEW: backend } });
  fs.symlinkSync('d', p.path('l'));
  fs.chmodSync(p.path('b'), 0o755);
  return p;
}

describe.each(BACKENDS)('in the %s preview', (backend) => {
  const sequences = fc.sample(fc.array(command, { minLength: 2, maxLength: 6 }), fuzz(12));

  sequences.push(['rm -r d; echo 1 > d', 'echo 2 >> d']);

  test.each(sequences.map((commands) => [commands]))(
    'accepting gives what real files would, and undo the first tree: %j',
    async (commands) => {
      const p = await start(backend);
      const [twin, first] = [p.path('../twin'), readTree(p.root)];
      execFileSync('cp', ['-a', p.root, twin]);
      const { sh, session } = p.tools({ approvalMode: 'yolo' });
      for (const line of commands) {
        spawnSync('bash', ['-c', line], { cwd: twin });
        expect(await sh(line)).not.toMatch(/^Error|dropped/m);
      }
      await session.close();
      expect(readTree(p.root)).toEqual(first);

      const patched = p.path('../patched');
      execFileSync('cp', ['-a', p.root, patched]);
      const { stdout: input } = await p.run(['proposals', 'diff']);
      const { applied, failed } = apply(p.workspace());
      expect(failed).toEqual([]);
      expect(readTree(p.root)).toEqual(readTree(twin));
      // Git writes nothing below a link that the same patch removes.
      const { stderr } = spawnSync('git', ['apply', '--allow-empty'], { cwd: patched, input });
      if (!stderr.includes('beyond a symbolic link'))
        expect(readTree(patched), input + stderr).toEqual(readTree(twin));
      if (applied.length > 0) undo(p.workspace());
      expect(readTree(p.root)).toEqual(first);
    },
  );
});

/** Syncs take most of the time, and matter only in a power cut. `withFault` still fails each. */
function skipSyncs() {
  const { fsyncSync } = fs;
  const use = (sync) => {
    fs.fsyncSync = sync;
    syncBuiltinESMExports();
  };
  use(() => {});
  onTestFinished(() => use(fsyncSync));
}

describe.each([
  ['a full disk', false],
  ['a kill', true],
])('with %s at any one write', (_, isFatal) => {
  const SWAPS =
    'mv d/x t; rm -r d; mv t d; rm a l; mkdir -p a/deep l; echo 1 > a/deep/x; echo 2 > l/x; echo 3 >> b; ln -s b n';
  const [random] = fc.sample(fc.array(command, { minLength: 5, maxLength: 5 }), fuzz(1));

  test.each([SWAPS, `echo 1 > first; ${random.join('; ')}`])(
    'an accept and an undo are whole: %s',
    async (line) => {
      skipSyncs();
      const p = await start('copy');
      await p.tools({ approvalMode: 'yolo' }).sh(line);
      const look = () => ({ tree: readTree(p.root), pending: p.pending() });
      const before = look();
      apply(p.workspace());
      const after = look();
      expect(after.tree).not.toEqual(before.tree);

      for (const [step, back, from, to] of [
        [undo, apply, after, before],
        [apply, undo, before, after],
      ]) {
        for (let at = 1; withFault(at, isFatal, () => step(p.workspace())); at++) {
          const notices = recoverSteps(p.workspace());
          const now = look();
          const isDone = now.tree.join() === to.tree.join();
          expect(now, `write ${at}`).toEqual(isDone ? to : from);
          for (const notice of notices)
            expect(notice).toContain(isDone ? 'finished' : 'taken back');
          expect(p.exists(`${p.workspace().project.state}/spool/step`)).toBe(false);
          if (isDone) back(p.workspace());
        }
        expect(look()).toEqual(to);
      }
    },
    120_000,
  );
});
