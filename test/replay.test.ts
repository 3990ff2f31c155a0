import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decide } from '../proposals/review/decide.ts';
import { compare } from '../proposals/review/hunks.ts';
import { pendingReviews } from '../proposals/review/review.ts';
import { splitLines } from '../proposals/text/lines.ts';
import { mergeText } from '../proposals/text/merge-lines.ts';
import { choiceFor, fuzz, makeProject, temporaryFolder } from './support/project.ts';

/** This project's own source, whose braces, blank lines and idioms repeat as in any real code. */
const SOURCES = ['proposals', 'server', 'elisp']
  .flatMap((folder) =>
    fs
      .readdirSync(folder, { recursive: true, encoding: 'utf8' })
      .map((name) => `${folder}/${name}`),
  )
  .filter((path) => /\.(ts|el)$/.test(path))
  .toSorted((a, b) => a.localeCompare(b))
  .map((path) => splitLines(fs.readFileSync(path, 'utf8')))
  .filter((lines) => lines.length > 80);

/** Edits as people make them: a block is removed, reworded, or modelled on the one beside it. */
const EDITS = {
  remove: () => [],
  reword: (block, tag) => block.map((line) => line.replace(/[a-z]+/, `$&${tag}`)),
  imitate: (block, tag) => [
    ...block.map((line, i) => (i % 3 ? line : line.replace(/\w+/, `$&${tag}`))),
    ...block,
  ],
};
const SLOT = 12;

/** A source with an edit in some of its slots of lines. Each is the agent's, taken or not, or the user's. */
const commit = fc
  .record({
    source: fc.nat(),
    slots: fc.array(
      fc.record({
        who: fc.constantFrom('nobody', 'agent', 'agent', 'taken', 'taken', 'user'),
        how: fc.constantFrom(...Object.keys(EDITS)),
        start: fc.nat(3),
        length: fc.integer({ min: 1, max: 6 }),
      }),
      { minLength: 6, maxLength: 20 },
    ),
  })
  .map(({ source, slots }) => {
    const lines = SOURCES[source % SOURCES.length];
    const withEdits = (...authors) => {
      const text = [...lines];
      for (const [i, { who, how, start, length }] of [...slots.entries()].toReversed()) {
        const at = i * SLOT + start;
        if (authors.includes(who))
          text.splice(at, length, ...EDITS[how](lines.slice(at, at + length), i));
      }
      return text.join('');
    };
    return {
      base: withEdits(),
      proposed: withEdits('agent', 'taken'),
      mine: withEdits('taken', 'user'),
      wanted: withEdits('agent', 'taken', 'user'),
    };
  });

test('a merge is right wherever git merge-file is, and is never wrong where git sees a conflict', () => {
  const folder = temporaryFolder();
  fc.assert(
    fc.property(commit, ({ base, proposed, mine, wanted }) => {
      const files = Object.entries({ mine, base, proposed });
      for (const [name, text] of files) fs.writeFileSync(`${folder}/${name}`, text);
      const args = ['merge-file', '-pq', ...files.map(([name]) => name)];
      const git = spawnSync('git', args, { cwd: folder, encoding: 'utf8' });
      const { result, conflict } = mergeText(base, mine, proposed);
      if (git.stdout === wanted || (git.status !== 0 && !conflict)) expect(result).toBe(wanted);
    }),
    fuzz(300),
  );
}, 0);

test('commits go from a command to a proposal, to a half-edited file, and back by undo', async () => {
  const commits = fc
    .sample(commit, fuzz(25))
    .filter(({ base, mine, proposed }) => !mergeText(base, mine, proposed).conflict);
  const named = (prefix, key) =>
    Object.fromEntries(commits.map((one, i) => [`${prefix}${'f'.repeat(i % 2)}${i}`, one[key]]));
  const p = await makeProject({ ...named('', 'base'), ...named('../new/', 'proposed') });
  const expectFiles = (key) => {
    for (const [name, text] of Object.entries(named('', key)))
      expect(p.read(name), name).toBe(text);
  };
  await p.tools({ approvalMode: 'yolo' }).sh(`cp ${p.base}/new/* .`);
  expectFiles('base');
  for (const [name, text] of Object.entries(named('', 'mine'))) p.write(name, text);
  expect((await p.run(['proposals', 'apply', '--all'])).code).toBe(0);
  expectFiles('wanted');
  expect((await p.run(['proposals', 'undo'])).code).toBe(0);
  expectFiles('mine');
  expect(commits.length).toBeGreaterThan(20);
});

test('accepting hunk by hunk, in any order, gives the proposal', async () => {
  const p = await makeProject();
  const workspace = p.workspace();
  fc.assert(
    fc.property(commit, fc.infiniteStream(fc.nat()), ({ base, proposed }, picks) => {
      p.write('a', base);
      workspace.propose(p.path('a'), { content: Buffer.from(proposed) });
      for (let review; ([review] = pendingReviews(workspace)).length > 0;) {
        const hunk = picks.next().value % compare(review).hunks.length;
        expect(decide(workspace, [{ ...choiceFor(review, 'accept'), hunk }]).failed).toEqual([]);
      }
      expect(p.read('a')).toBe(proposed);
    }),
    fuzz(30),
  );
}, 0);
