import { expect, test } from 'vitest';
import { LIMITS } from '../base/limits.ts';
import { sortChanges } from '../proposals/preview/sort.ts';

const at = (path, is, more = {}) => ({
  path: `/p/${path}`,
  is,
  existed: is === 'nothing',
  ...more,
});
const IGNORED = { isIgnored: true };
const LARGE = { size: LIMITS.fileBytes + 1 };
const many = (more) =>
  Array.from({ length: LIMITS.filesPerCommand + 1 }, (_, i) => at(i, 'file', more));

test.each([
  [
    'a file, a link and a deletion',
    [at('a', 'file'), at('b', 'link'), at('c', 'nothing')],
    ['propose', 'propose', 'propose'],
  ],
  [
    'ignored files of any size',
    [at('a', 'file', { ...IGNORED, ...LARGE }), at('b', 'nothing', IGNORED)],
    ['keep', 'keep'],
  ],
  ['any number of ignored files', many(IGNORED), many().map(() => 'keep')],
  ['a new socket', [at('a', 'special')], ['keep']],
  ['a folder', [at('a', 'folder')], ['folder']],
  [
    "version control's data",
    [at('.git/index', 'file', { vcs: 'private' }), at('.hg/x', 'file', { vcs: 'other' })],
    ['keep', 'drop'],
  ],
  [
    'an ignored file in a folder that becomes a file',
    [at('a/x.log', 'nothing', IGNORED), at('a', 'file')],
    ['propose', 'propose'],
  ],
  [
    'an ignored file that becomes a folder',
    [at('a', 'nothing', IGNORED), at('a/x', 'file')],
    ['propose', 'propose'],
  ],
])('sorts %s', (_, changes, actions) => {
  expect(sortChanges(changes)).toEqual({ actions });
});

test.each([
  ['too large', [at('b', 'file', LARGE)]],
  ['too large', [at('b', 'nothing', LARGE)]],
  ['special file', [at('b', 'special', { existed: true })]],
  ['stash or a change of branch', [at('.git/HEAD', 'file', { vcs: 'head' })]],
  ['removing a repository', [at('.git', 'folder', { vcs: 'repository' })]],
  ['only the case', [at('Lib', 'folder', { isRecased: true })]],
  ['can be reviewed', many()],
])('refuses a whole command for one part: %s', (words, changes) => {
  expect(sortChanges([at('a', 'nothing'), ...changes])).toEqual({
    refusal: expect.stringContaining(words),
    paths: expect.arrayContaining([changes[0].path]),
  });
});
