import { execFileSync, spawnSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BACKENDS } from './support/preview.ts';
import { fuzz, makeProject } from './support/project.ts';

const folder = fc.constantFrom('a', 'b', 'a/c', 'b/c', 'build', 'build/c');
const file = fc
  .tuple(fc.option(folder, { nil: '.' }), fc.constantFrom('x', 'y', 'z.log'))
  .map((parts) => parts.join('/'));
const step = fc.oneof(
  fc.tuple(file, fc.nat(99)).map(([name, text]) => `echo ${text} > ${name}`),
  fc.tuple(file, fc.nat(99)).map(([name, text]) => `echo ${text} >> ${name}`),
  file.map((name) => `rm ${name}`),
  file.map((name) => `chmod +x ${name}`),
  folder.map((name) => `rm -r ${name}`),
  folder.map((name) => `rmdir ${name}`),
  folder.map((name) => `mkdir -p ${name}`),
  fc.tuple(file, file).map(([from, to]) => `mv ${from} ${to}`),
  fc.tuple(folder, folder).map(([from, to]) => `mv ${from} ${to}`),
  fc.tuple(folder, folder).map(([from, to]) => `perl -e 'rename "${from}", "${to}"'`),
);
const command = fc
  .array(step, { minLength: 2, maxLength: 6, size: 'max' })
  .map((steps) => steps.join('; '));
const FILES = {
  '.gitignore': 'build/\n*.log\n',
  x: 'x\n',
  'a/x': 'ax\n',
  'a/c/y': 'acy\n',
  'b/y': 'by\n',
};
const IGNORED = { 'a/z.log': 'log\n', 'build/x': 'built\n' };
const LIST = `find . -name .git -prune -o -type d -print -o -printf '%p %m ' -exec md5sum {} ';' | sort`;
const SOURCES = `find . '(' -name .git -o -name build ')' -prune -o -type f ! -name '*.log' -printf '%m ' -exec md5sum {} ';' | sort`;

test.each(
  BACKENDS.flatMap((backend) => [
    [backend, 'true'],
    [backend, '(cd a; sleep 300) &'],
  ]),
)(
  'random commands do in the %s preview, after %s, what they do in a real folder',
  async (backend, first) => {
    const check = async (commands) => {
      const env = { GEMINI_EMACS_PREVIEW: backend };
      const p = await makeProject({ ...FILES, ...IGNORED }, { env });
      const twin = `${p.base}/twin`;
      execFileSync('cp', ['-a', p.root, twin]);
      const inFolder = (cwd, line) =>
        spawnSync('bash', ['-c', line], { cwd, encoding: 'utf8' }).stdout;
      const { sh, session } = p.tools({ approvalMode: 'yolo' });
      await sh(first);
      for (const line of commands) {
        await sh(line);
        inFolder(twin, line);
        expect(await sh(LIST)).toBe(`Output: ${inFolder(twin, LIST)}Exit Code: 0`);
      }
      await session.close();
      expect(p.agent().proposals.apply().failed).toEqual([]);
      expect(inFolder(p.root, SOURCES)).toBe(inFolder(twin, SOURCES));
    };
    await fc.assert(fc.asyncProperty(fc.array(command, { minLength: 3, maxLength: 6 }), check), {
      ...fuzz(5),
      endOnFailure: true,
    });
  },
  600_000,
);
