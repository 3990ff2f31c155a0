import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { FsEventsWatcher } from '../proposals/preview/fsevents.ts';
import { InotifyWatcher } from '../proposals/preview/inotify.ts';
import { Tracker } from '../proposals/preview/tracker.ts';
import { temporaryFolder } from './support/project.ts';

// On Linux, Node does the recursive watching of the second by itself, so FSEvents is not tried.
const WATCHERS = [
  ['inotify', () => new InotifyWatcher()],
  ['one recursive watch', (top) => new FsEventsWatcher(top)],
].slice(process.platform === 'linux' ? 0 : 1);

async function start(makeWatcher) {
  const top = temporaryFolder();
  const sh = (line) => execFileSync('bash', ['-c', line], { cwd: top });
  sh('mkdir d{1..250}; touch d{1..250}/f');
  const watcher = makeWatcher(top);
  const tracker = new Tracker(top, { watcher });
  onTestFinished(() => tracker.close());
  const changes = async () =>
    (await tracker.changes())
      .map(({ path, is }) => `${path.slice(top.length + 1)} ${is ?? 'gone'}`)
      .toSorted();
  expect(await changes()).toHaveLength(500);
  expect(await changes()).toEqual([]);
  return { top, sh, watcher, changes };
}

test.each(WATCHERS)(
  'with %s, a file that was saved a moment ago is heard of',
  async (_, makeWatcher) => {
    const { top, watcher } = await start(makeWatcher);
    fs.writeFileSync(`${top}/d7/f`, 'saved');
    expect(await watcher.take()).toEqual([`${top}/d7/f`]);
  },
);

test('no change is lost in a flood', async () => {
  const { sh, changes } = await start(WATCHERS[0][1]);
  sh('touch d1/{1..9000}; echo last > d2/f');
  const found = await changes();
  expect(found).toHaveLength(9001);
  expect(found).toContain('d2/f file');
});

test.runIf(process.platform === 'linux')(
  'a folder that is moved, or made again, is still followed',
  async () => {
    const { sh, changes } = await start(() => new InotifyWatcher());
    sh('mv d1 moved; rm -r d2; mkdir d2');
    expect(await changes()).toEqual([
      'd1 gone',
      'd1/f gone',
      'd2/f gone',
      'moved folder',
      'moved/f file',
    ]);
    sh('touch d2/g moved/g');
    expect(await changes()).toEqual(['d2/g file', 'moved/g file']);
  },
);
