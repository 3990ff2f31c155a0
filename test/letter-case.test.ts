import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { can } from './support/machine.ts';
import { makeProject, temporaryFolder } from './support/project.ts';

/** Mounts an exFAT on `folder`. It ignores case and keeps it, as macOS's file system does. */
function mountCaseless(folder) {
  const image = `${temporaryFolder()}/image`;
  fs.mkdirSync(folder, { recursive: true });
  const script = 'truncate -s 8M "$0" && mkfs.exfat "$0" && mount -t exfat-fuse -o loop "$0" "$1"';
  execFileSync('sh', ['-c', script, image, folder], { stdio: 'pipe' });
  onTestFinished(() => void execFileSync('umount', ['-l', folder]));
}

describe.runIf(can('exfat'))('where case is ignored', () => {
  async function start() {
    const p = await makeProject({}, { env: { GEMINI_EMACS_PREVIEW: 'copy' } });
    fs.rmSync(p.path('.git'), { recursive: true });
    mountCaseless(p.root);
    p.git('init', '-q');
    mountCaseless(`${p.workspace().project.state}/previews/copy-0/tree`);
    p.write('lib/foo.ts', 'one\ntwo\nthree\n');
    const use = p.tools({ approvalMode: 'yolo' });
    return { p, use, names: () => fs.readdirSync(p.path('lib')) };
  }

  test('a rename that changes only case is proposed, edited, accepted and undone', async () => {
    const { p, use, names } = await start();
    expect(await use.sh('mv lib/foo.ts x; mv x lib/Foo.ts')).toContain(
      'lib/Foo.ts (moved from lib/foo.ts)',
    );
    await use('replace', { file_path: 'lib/Foo.ts', old_string: 'two', new_string: '2' });
    expect(await use.sh('ls lib; cat lib/*')).toBe('Output: Foo.ts\none\n2\nthree\nExit Code: 0');
    expect(p.agent().proposals.apply().failed).toEqual([]);
    expect([names(), p.read('lib/Foo.ts')]).toEqual([['Foo.ts'], 'one\n2\nthree\n']);
    await p.run(['proposals', 'undo']);
    expect([names(), p.read('lib/foo.ts')]).toEqual([['foo.ts'], 'one\ntwo\nthree\n']);
    p.agent().proposals.reject();
    expect(await use.sh('ls lib')).toBe('Output: foo.ts\nExit Code: 0');
  });

  test('a file in another case never overwrites one that is not deleted', async () => {
    const { p, use } = await start();
    await use.sh('rm lib/foo.ts; echo other > lib/FOO.ts');
    p.agent().proposals.reject(['lib/foo.ts']);
    expect(p.agent().proposals.apply().failed[0].error).toContain('differs only in case');
    expect(p.read('lib/foo.ts')).toBe('one\ntwo\nthree\n');
  });

  test("a file tool's other spelling means the file that is there", async () => {
    const { p, use } = await start();
    await use('replace', { file_path: 'lib/FOO.TS', old_string: 'two', new_string: '2' });
    expect(Object.keys(p.pending())).toEqual(['lib/foo.ts']);
  });

  test('the same rename of a folder is refused whole', async () => {
    const { p, use } = await start();
    expect(await use.sh('mv lib x; mv x Lib')).toContain('needs in_place');
    expect(p.pending()).toEqual({});
    expect(await use.sh('ls . lib')).toBe('Output: .:\nlib\n\nlib:\nfoo.ts\nExit Code: 0');
  });
});
