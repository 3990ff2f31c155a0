import fc from 'fast-check';
import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import { decodeName, encodeName } from '../base/names.ts';
import { decode, encode } from '../base/encoding.ts';
import { withLf } from '../proposals/text/format.ts';
import { diffLines, distance, splitLines } from '../proposals/text/lines.ts';
import { mergeText } from '../proposals/text/merge-lines.ts';
import { hasMarkers, merge } from '../proposals/text/merge.ts';
import { revise } from '../proposals/text/revise.ts';
import { fuzz, SAVED_AS } from './support/project.ts';

const lines = fc.array(fc.constantFrom('a\n', 'b\n', 'c\n', '}\n', '\n'), { maxLength: 14 });
const text = lines.map((all) => all.join(''));

describe('encodings', () => {
  test("any bytes of a path come back from its string, and each name's are decoded alike", () => {
    const piece = fc.constantFrom('61', 'e9', 'c3', 'a9', 'c3a9', 'eda080', 'c080', 'f48fbba9');
    const name = fc.array(piece).map((all) => Buffer.from(all.join(''), 'hex'));
    fc.assert(
      fc.property(name, name, (folder, file) => {
        const bytes = Buffer.concat([folder, Buffer.from('/'), file]);
        const path = decodeName(bytes);
        expect(encodeName(JSON.parse(Buffer.from(JSON.stringify(path)).toString()))).toEqual(bytes);
        expect(path).toBe(`${decodeName(folder)}/${decodeName(file)}`);
      }),
      fuzz(300),
    );
  });

  test('whatever decodes encodes back to the same bytes', () => {
    const starts = fc.constantFrom('', 'efbbbf', 'fffe', 'feff', 'c3a9', '82a082a2', 'eda080');
    fc.assert(
      fc.property(
        starts,
        fc.uint8Array({ maxLength: 30 }),
        fc.constantFrom(undefined, 'utf-8', 'shift_jis', 'utf-16le', 'nonsense'),
        (start, rest, hint) => {
          const bytes = Buffer.concat([Buffer.from(start, 'hex'), rest]);
          const decoded = decode(bytes, hint);
          if (decoded) expect(encode(decoded.text, decoded)).toEqual(bytes);
          else expect(bytes).toContain(0);
        },
      ),
      fuzz(1000),
    );
  });

  test.each([
    ['shift_jis', 'こんにちは\n'],
    ['euc-jp', 'こんにちは\n'],
    ['windows-1252', 'año “café”\n'],
    ['utf-16le', 'no mark\n'],
    ['utf-16be', 'no mark\n'],
    ['koi8-r', '# -*- coding: koi8-r -*-\nпривет\n'],
  ])('%s is recognised', (charset, words) => {
    expect(decode(iconv.encode(words, charset))).toEqual({ charset, text: words, bom: false });
  });

  test('text that the charset cannot hold is refused, not replaced', () => {
    expect(() => encode('añoか', { charset: 'windows-1252', bom: false })).toThrow(
      'cannot hold "か"',
    );
  });
});

describe('revising', () => {
  test('changing one line leaves the bytes of the others, whatever their endings', () => {
    fc.assert(
      fc.property(
        fc.array(fc.constantFrom('\n', '\r\n'), { minLength: 1 }),
        fc.nat(),
        (endings, pick) => {
          const original = endings.map((ending, i) => `line ${i}.${ending}`).join('');
          const change = (whole) => whole.replace(`line ${pick % endings.length}.`, 'new');
          expect(revise(decode(Buffer.from(original)), change(withLf(original))).toString()).toBe(
            change(original),
          );
        },
      ),
      fuzz(200),
    );
  });

  test.each(['\r\n', '\r'])('a line added to a file of %j ends like the rest', (eol) => {
    expect(revise(decode(Buffer.from(`a${eol}b`)), 'a\nb\nc\n').toString()).toBe(
      `a${eol}b${eol}c${eol}`,
    );
  });

  test.each(['a\nb\n', 'a\r\nb\r\n', 'a\nb\r\n'])(
    'a stray CR after %j is not taken for the ending of new lines',
    (start) => {
      const eol = /\r?\n$/.exec(start)[0];
      expect(revise(decode(Buffer.from(`${start}c\r`)), 'a\nb\nd\ne\n').toString()).toBe(
        `${start}d${eol}e${eol}`,
      );
    },
  );

  test('an invalid byte is never replaced by U+FFFD', () => {
    const original = decode(Buffer.from('c3a9ff0a620a', 'hex'));
    expect(revise(original, 'é\ufffd\nc\n').toString('hex')).toBe('c3a9ff0a630a');
    expect(() => revise(original, 'é\ufffd!\nb\n')).toThrow('would lose a byte');
  });
});

describe('diffing', () => {
  const patched = (before, after) =>
    diffLines(before, after).reduceRight(
      (all, hunk) => [
        ...all.slice(0, hunk.start),
        ...after.slice(hunk.newStart, hunk.newEnd),
        ...all.slice(hunk.end),
      ],
      before,
    );

  test('the hunks turn one text into the other', () => {
    fc.assert(
      fc.property(lines, lines, (a, b) => void expect(patched(a, b)).toEqual(b)),
      fuzz(500),
    );
  });

  test('a change among repeated lines is in the same place, whatever else has changed', () => {
    const [before, after] = ['x\n}\n\nf\n}\n\ny\n', 'x\n}\n\nf\n}\n\nf\n}\n\ny\n'];
    const [alone] = diffLines(splitLines(before), splitLines(after));
    const among = diffLines(splitLines(before), splitLines(after.replace(/[xy]/g, 'z')));
    expect(alone).toEqual({ start: 6, end: 6, newStart: 6, newEnd: 9 });
    expect(among.at(-1).start).toBe(6);
  });

  test('texts with thousands of moved lines still get small hunks', () => {
    const before = Array.from({ length: 9000 }, (_, i) => `${i}\n`);
    const after = before.map((line, i) => before[i + ([1, -1][i % 4] ?? 0)]);
    expect(distance(before, after)).toBe(4500);
    expect(patched(before, after)).toEqual(after);
  });

  test('texts with thousands of changes still get small hunks', () => {
    const before = Array.from({ length: 6000 }, (_, i) => `${i}\n`);
    const after = before.map((line, i) => (i % 3 ? line : `x${line}`));
    expect(diffLines(before, after)).toHaveLength(2000);
    expect(patched(before, after)).toEqual(after);
  });
});

describe('merging', () => {
  const mergeStrings = (...texts) => {
    const [base, current, proposed] = texts.map((one) => Buffer.from(one));
    return merge({ base, proposed }, current).result.toString();
  };

  test('a side that did nothing, or the same, changes nothing', () => {
    fc.assert(
      fc.property(text, text, (base, other) => {
        for (const [mine, theirs] of [
          [base, other],
          [other, base],
          [other, other],
        ]) {
          expect(mergeText(base, mine, theirs)).toEqual({ result: other, conflict: false });
        }
      }),
      fuzz(300),
    );
  });

  test('every line that either side wrote is in the result, and none that the user deleted returns unmarked', () => {
    const edits = fc.array(fc.constantFrom('keep', 'keep', 'keep', 'change', 'drop', 'add'), {
      minLength: 10,
      maxLength: 10,
    });
    const edit = (who, actions) =>
      actions
        .map(
          (action, i) =>
            ({ keep: `${i}\n`, change: `${who}${i}\n`, drop: '', add: `${i}\n${who}${i}\n` })[
              action
            ],
        )
        .join('');
    fc.assert(
      fc.property(edits, edits, (a, b) => {
        const [base, mine, theirs] = [edit('', Array(10).fill('keep')), edit('u', a), edit('m', b)];
        const { result, conflict } = mergeText(base, mine, theirs);
        const written = splitLines(mine + theirs).filter((line) => /^[um]/.test(line));
        expect(splitLines(result)).toEqual(expect.arrayContaining(written));
        expect(conflict).toBe(result.includes('<<<<<<<'));
        const deleted = splitLines(base).filter((line) => !splitLines(mine).includes(line));
        if (!conflict)
          expect(splitLines(result).filter((line) => deleted.includes(line))).toEqual([]);
      }),
      fuzz(500),
    );
  });

  test('edits of neighbouring lines merge, and edits of one line are marked', () => {
    expect(mergeText('a\nb\n', 'A\nb\n', 'a\nB\n').result).toBe('A\nB\n');
    expect(mergeText('a\n', 'mine\n', 'theirs\n').result).toBe(
      '<<<<<<< yours\nmine\n=======\ntheirs\n>>>>>>> proposal\n',
    );
  });

  test.each(Object.keys(SAVED_AS))('markers are found at any offset in a file with %s', (form) => {
    for (const offset of [0, 1]) {
      const slice = (words) =>
        Buffer.concat([Buffer.alloc(offset), SAVED_AS[form](words)]).subarray(offset);
      expect(hasMarkers(slice('if (a < b && b <  c) return old; // and more\n'))).toBe(false);
      expect(hasMarkers(slice('a\n<<<<<<< yours\nb\n'))).toBe(true);
    }
  });

  test('a file that the user has converted to CRLF takes the proposal in CRLF', () => {
    expect(mergeStrings('a\nb\n', 'a\r\nb\r\n', 'a\nB\n')).toBe('a\r\nB\r\n');
  });

  test("a proposal that converts the endings or adds a BOM converts the user's edits too", () => {
    expect(mergeStrings('a\r\nb\r\n', 'A\r\nb\r\n', 'a\nB\n')).toBe('A\nB\n');
    expect(mergeStrings('a\nb\n', 'A\nb\n', '\ufeffa\nB\n')).toBe('\ufeffA\nB\n');
  });

  test('an inserted block that the user has taken lands once, wherever the diffs put it', () => {
    const block = (name) => `test('${name}', () => {\n  ${name}();\n});\n\n`;
    const file = (first, blocks, last) => `${first}\n\n${blocks.map(block).join('')}${last}\n`;
    const proposed = file('b', ['one', 'added', 'two'], 'finish');
    const [base, mine] = [
      file('a', ['one', 'two'], 'end'),
      file('b', ['one', 'added', 'two'], 'end'),
    ];
    expect(mergeStrings(base, mine, proposed)).toBe(proposed);
  });

  test('like code that each side adds in a place of its own is all kept', () => {
    const guard = (name) => `if (!${name})\n{\nreturn;\n}\n`;
    const file = (first, second) => `${first}use(a);\n${second}use(b);\n`;
    for (const [a, b] of [
      [guard('a'), guard('b')],
      [guard('x'), guard('x')],
    ]) {
      expect(mergeStrings(file('', ''), file(a, ''), file('', b))).toBe(file(a, b));
    }
  });

  test('a line that the user deleted from a hunk which they took by hand is not put back', () => {
    expect(mergeStrings('x\ny\n', 'x\na\nc\ny\n', 'x\na\nb\nc\ny\n')).toContain('<<<<<<<');
  });

  test('a hunk that is known to be taken can be edited, or thrown away', () => {
    const [base, taken, proposed] = ['a\n\nb\n', 'one\n\nb\n', 'one\n\ntwo\n'].map((one) =>
      Buffer.from(one),
    );
    const merged = (current) =>
      merge({ base, taken, proposed }, Buffer.from(current)).result.toString();
    expect(merged('one\nmore\n\nb\n')).toBe('one\nmore\n\ntwo\n');
    expect(merged('one!\n\nb\n')).toBe('one!\n\ntwo\n');
    expect(merged('a\n\nb\nend\n')).toMatch(/^one\n/);
  });

  test('an edit of a file that the other side deleted is a conflict', () => {
    const [base, edited] = [Buffer.from('a\n'), Buffer.from('b\n')];
    expect(merge({ base, proposed: null }, edited).conflict).toBe(true);
    expect(merge({ base, proposed: edited }, null).conflict).toBe(true);
  });
});

test('where both sides add blocks that look alike, no old line is lost', () => {
  const block = (name) => `/**\n * About ${name}.\n */\n${name}();\n\n`;
  const gaps = fc.array(fc.constantFrom([0, 0], [1, 0], [0, 1], [2, 0], [0, 2]), { maxLength: 5 });
  const check = (counts) => {
    const text = (...sides) =>
      counts
        .flatMap((count, i) => [
          ...sides.flatMap((side) => ['a', 'b'].slice(0, count[side]).map((one) => one + side + i)),
          `old${i}`,
        ])
        .map(block)
        .join('');
    expect(mergeText(text(), text(0), text(1))).toEqual({ result: text(0, 1), conflict: false });
  };
  fc.assert(fc.property(gaps, check), fuzz(300));
});
