import fc from 'fast-check';
import { expect, test } from 'vitest';
import { planDecisions } from '../proposals/review/choice.ts';
import { compare } from '../proposals/review/hunks.ts';
import { reviewAgainst } from '../proposals/review/review.ts';
import { fuzz, makeProject } from './support/project.ts';
import { startService } from './support/service.ts';

const TEXT = Array.from({ length: 40 }, (_, i) => `line ${i}.\n`).join('');

async function propose() {
  const p = await makeProject({ a: TEXT });
  const use = p.tools();
  const edit = (old_string, new_string) =>
    use('replace', { file_path: 'a', old_string, new_string });
  for (const number of [1, 3, 20, 35]) await edit(`line ${number}.`, `new ${number}.`);
  return { p, edit };
}

test('a second round shows what is new, after a restart too', async () => {
  const { p, edit } = await propose();
  const first = startService(p);
  const marks = async (service) =>
    (await service.review('a')).hunks.map(
      ({ isNew, isSeen }) => `${isNew ? 'new' : ''}${isSeen ? 'seen' : ''}`,
    );
  expect(await marks(first)).toEqual(['', '', '']);
  await first.ask('look', { ids: (await first.review('a')).ids });
  await first.decide('a', 'reject', { hunk: 2 });
  await edit('new 20.', 'newer 20.');
  p.write('a', `mine\n${TEXT}`);

  const second = startService(p);
  expect(await marks(second)).toEqual(['seen', 'new']);
  await second.ask('look', { ids: (await second.review('a')).ids });
  expect(await marks(second)).toEqual(['seen', 'newseen']);
  const { diff } = await second.ask('sinceLastRound');
  expect(diff.match(/^[-+]\w.*/gm)).toEqual(['-new 20.', '+newer 20.']);
});

test('a remark is stored at its hunk, also when that is split', async () => {
  const { p } = await propose();
  const first = startService(p);
  const { ids } = await first.review('a');
  await first.ask('remark', { name: 'a', ids: [ids[1]], text: 'Why?' });
  const second = startService(p);
  const { hunks } = await second.review('a', { split: [ids[0]] });
  expect(hunks.map(({ remarks }) => remarks)).toEqual([[], ['Why?'], [], []]);
  await second.decide('a', 'accept', { lines: hunks[1].spans[0] });
  expect(p.read('a')).toBe(TEXT.replace('line 3.', 'new 3.'));
  const [{ remarks }] = (await second.ask('remarks')).tasks;
  await second.ask('dropRemarks', { ids: [remarks[0].id] });
  expect(await second.ask('remarks')).toEqual({ tasks: [] });
});

test('any lines can be taken or dropped, and no other line changes', async () => {
  const workspace = (await makeProject()).workspace();
  const text = (name) =>
    fc
      .tuple(fc.array(fc.boolean(), { minLength: 1, maxLength: 8 }), fc.constantFrom('\n', ''))
      .map(([own, end]) => own.map((isOwn, i) => (isOwn ? name : 'same') + i).join('\n') + end);
  const range = fc.tuple(fc.nat(8), fc.nat(8));
  fc.assert(
    fc.property(
      text('old'),
      text('new'),
      range,
      range,
      (old, fresh, [start, end], [newStart, newEnd]) => {
        const [base, proposed] = [Buffer.from(old), Buffer.from(fresh)];
        const review = reviewAgainst(base, { path: '/none', revision: 1, base, proposed });
        const changes = compare(review).hunks.flatMap(({ spans }) => spans);
        const split = (one) => one.toString().split('\n').filter(Boolean);
        const pick = (one, from, to, keys) =>
          split(one).filter(
            (_, i) =>
              i >= from &&
              i < to &&
              changes.some((span) => i >= span[keys[0]] && i < span[keys[1]]),
          );
        const [removed, added] = [
          pick(old, start, end, ['start', 'end']),
          pick(fresh, newStart, newEnd, ['newStart', 'newEnd']),
        ];
        fc.pre(removed.length + added.length > 0);
        const plan = (verdict) =>
          planDecisions(workspace, review, {
            path: '/none',
            verdict,
            lines: { start, end, newStart, newEnd },
          })[0];
        const swap = (one, out, into) =>
          [...split(one).filter((line) => !out.includes(line)), ...into].map(String).toSorted();
        expect(split(plan('accept').after).toSorted()).toEqual(swap(old, removed, added));
        const { after, remaining = after } = plan('reject');
        expect(split(remaining).toSorted()).toEqual(swap(fresh, added, removed));
      },
    ),
    fuzz(300),
  );
});
