import fc from 'fast-check';
import { expect, test } from 'vitest';
import { detectRepeatedText } from '../server/model/repeated-text.ts';
import { fuzz, makeProject } from './support/project.ts';

const CALL = `${JSON.stringify({ name: 'read_file', arguments: { file_path: 'a' } })}\n`;
const words = fc.array(fc.stringMatching(/^[a-z]{3,9}$/), { minLength: 4, maxLength: 20 });
const sentences = fc.array(
  words.map((all) => `${all.join(' ')}. `),
  { minLength: 1, maxLength: 30, size: 'max' },
);

/** How much of `text` is read, in pieces of `size`, until a loop is seen. */
function readUntilLoop(text, size) {
  const isLooping = detectRepeatedText();
  for (let at = 0; at < text.length; at += size)
    if (isLooping(text.slice(at, at + size))) return at;
  return undefined;
}

test('a passage of any length is seen to loop soon after its fifth round', () => {
  fc.assert(
    fc.property(sentences, fc.integer({ min: 1, max: 40 }), (all, size) => {
      // The same words before each sentence hide where the passage begins.
      const passage = all.map((one) => `${'and so it goes on '.repeat(3)}${one}`).join('');
      const read = readUntilLoop(`First. ${passage.repeat(50)}`, size);
      expect(read).toBeLessThan(Math.max(1000 + passage.length, 5 * passage.length) + 300);
    }),
    fuzz(100),
  );
});

test.each([
  [
    'a paragraph that is quoted four times',
    `${'Here it is. '.repeat(2)}${'x'.repeat(400)}`.repeat(4),
  ],
  ['a hundred equal rows', '[0, 0, 0, 0, 0, 0, 0, 0, 0, 0],\n'.repeat(100)],
  ['numbered lines', Array.from({ length: 900 }, (_, i) => `This is line ${i} of it. `).join('')],
  ['padding', '-'.repeat(50_000)],
])('no loop is seen in %s', (_what, text) => expect(readUntilLoop(text, 7)).toBeUndefined());

test.each([
  ['calls written as text', Array(200).fill(CALL)],
  ['words after such a call', [CALL, ...Array(200).fill('I will read it now. ')]],
])('a loop of %s is stopped, though it was not being shown', async (_what, pieces) => {
  const p = await makeProject();
  const v = await p.vendor('ollama');
  v.reply([...pieces, 'THE END']);
  let shown = '';
  const run = async () => {
    for await (const event of p.session({ model: v.model }).sendStream('Go.'))
      if (event.type === 'text') shown += event.text;
  };
  await expect(run()).rejects.toThrow('repeating itself');
  expect(shown).toContain(CALL);
  expect(shown).not.toContain('THE END');
});
